"""The pool of several studies, against their stacked rows, a regression and a known truth."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from sklearn.linear_model import PoissonRegressor

import kbias
from kbias.inference.pooled.few_events import _Events, _moves
from kbias.numerics.units import Estimate
from tests.support import record_of, study

pytestmark = pytest.mark.usefixtures("one_split")
QUICK = {"covariates": "x", "learner": "linear", "test": "ate"}


def risks(rng, rows, base, *, trial=False):
    """A risk ratio of 0.6."""
    x = rng.normal(size=rows)
    treated = rng.random(rows) < (0.5 if trial else expit(0.4 * x))
    sick = rng.random(rows) < base * np.exp(0.2 * x) * 0.6**treated
    return pl.DataFrame({"x": x, "t": treated.astype(int), "y": sick.astype(int)})


def test_one_small_database_leaves_the_pool_as_it_was():
    rng = np.random.default_rng(1)
    trial, large = risks(rng, 4000, 0.05, trial=True), {k: risks(rng, 6000, 0.05) for k in "ab"}
    records = [
        record_of(trial, large | more, **QUICK) for more in ({}, {"c": risks(rng, 200, 0.05)})
    ]
    without, beside = (each["critical"]["effect"] for each in records)
    assert records[1]["studies"][2]["critical"]["effect"]["df"] < 20
    assert beside["df"] > 200
    assert beside["interval"] == pytest.approx(without["interval"], abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_with_few_events_in_each_the_pool_agrees_with_the_stacked_rows(seed):
    rng = np.random.default_rng(seed)
    trial, sites = risks(rng, 4000, 0.02, trial=True), [risks(rng, 800, 0.02) for _ in range(12)]
    sites = [each for each in sites if each.filter(y=1)["t"].n_unique() == 2]
    pool, stacked = (
        record_of(trial, obs, **QUICK)["critical"]["effect"] for obs in (sites, pl.concat(sites))
    )
    assert abs(np.log(pool["estimate"] / stacked["estimate"])) < stacked["se"] / 2
    assert pool["se"] == pytest.approx(stacked["se"], rel=0.1)


def test_linearised_studies_average_to_a_poisson_regression_with_a_term_for_each():
    events = np.array([[2, 9], [5, 4], [1, 6], [12, 30], [3, 3]], dtype=float)  # treated, control
    people = np.array([[400, 600], [500, 500], [200, 700], [900, 1100], [300, 100]])
    values = np.log(events / people) @ [1, -1]
    errors = np.sqrt((1 / events + 2 / events**2 * (events < 10)).sum(axis=1))
    behind = {
        place: _Events.behind(Estimate(value, se), offset, has_allowance=True)
        for place, (value, se, offset) in enumerate(np.c_[values, errors, np.log(people) @ [1, -1]])
    }
    assert [each.total for each in behind.values()] == pytest.approx(events.sum(axis=1))
    moves = _moves(behind).values()
    working, variances = (
        np.array([values, errors**2]) + np.array([[m.shift, m.variance] for m in moves]).T
    )

    design = np.c_[np.tile([1, 0], 5), np.repeat(np.eye(5), 2, axis=0)]
    model = PoissonRegressor(alpha=0, fit_intercept=False, solver="newton-cholesky", tol=1e-10)
    model.fit(design, (events / people).ravel(), people.ravel())
    expected = model.predict(design) * people.ravel()
    variance = np.linalg.inv(design.T * expected @ design)[0, 0]
    assert np.average(working, weights=1 / variances) == pytest.approx(model.coef_[0], abs=0.005)
    assert 1 / (1 / variances).sum() == pytest.approx(variance, rel=0.02)


def test_the_trials_error_is_counted_once_and_the_studies_average_out():
    rng = np.random.default_rng(0)
    trial, sites = study(rng, 500, trial=True), [study(rng, 1500, trial=False) for _ in range(4)]
    pool, stacked = (record_of(trial, obs, **QUICK) for obs in (sites, pl.concat(sites)))
    for path in ("average.rct", "average.obs", "average.bias", "corrected", "critical.effect"):
        ours, theirs = pool, stacked
        for key in path.split("."):
            ours, theirs = ours[key], theirs[key]
        assert ours["se"] == pytest.approx(theirs["se"], rel=0.07), path
        assert abs(ours["estimate"] - theirs["estimate"]) < theirs["se"] / 2, path


def test_a_study_whose_treated_events_are_all_outside_the_trial_stops_the_pool():
    rng = np.random.default_rng(0)
    trial = risks(rng, 3000, 0.05, trial=True).filter(pl.col("x") < 0.5)
    sound, other = (risks(rng, 3000, 0.05) for _ in range(2))
    other = other.with_columns(y=pl.col("y") * ((pl.col("t") == 0) | (pl.col("x") > 1.2)))
    assert other.filter(t=1)["y"].sum() > 5
    studies = {"sound": sound, "other": other}
    with pytest.raises(kbias.DataError, match=r"'other' cannot be .* an arm has no event"):
        record_of(trial, studies, **QUICK)
    pool = record_of(trial, studies, scale="difference", **QUICK)
    assert all(each["weight"] > 0.1 for each in pool["studies"])
