"""Sampling weights, delayed entry and competing events, on one study alone."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibration.worlds.awkward import Refusers
from kbias.components.learners.crossfit import CrossFitter
from kbias.components.learners.linear import Linear
from kbias.data.load import load_study
from kbias.data.study import Study
from kbias.errors import DataError
from kbias.estimation.scores.folds import fitting_pool, make_fitters
from kbias.estimation.survival.horizon import outcome_at_horizon
from kbias.estimation.survival.transform import censoring_unbiased
from kbias.numerics.kaplan_meier import kaplan_meier
from tests.support import settings_of

HORIZON = 2.0


def rates(x, competing):
    return 0.3 * np.exp(1.5 * x), competing * 0.6 * np.exp(-x)


def truth(x, competing, estimand):
    own, other = rates(x, competing)
    total = own + other
    ended = 1 - np.exp(-total * HORIZON)
    if estimand == "risk":
        return own / total * ended
    return HORIZON - own / total * (HORIZON - ended / total)


def cohort(rows, *, entry=None, competing=False, weights=False, seed=0):
    """The sick enter later and are lost sooner. Only those alive at entry are in the table."""
    rng = np.random.default_rng(seed)
    x = rng.random(rows)
    own, other = rates(x, competing)
    end, is_own = rng.exponential(1 / (own + other)), rng.random(rows) < own / (own + other)
    start = np.zeros(rows) if entry is None else entry(rng, x)
    lost = start + rng.exponential(1 / (0.1 * np.exp(2 * x)))
    event = is_own & (end <= lost)
    weight = np.where(event | (not weights), 1.0, 4.0)
    kept = (end > start) & (rng.random(rows) * weight < 1)
    none = np.zeros(kept.sum(), dtype=bool)
    return Study(
        covariates=pl.DataFrame({"x": x[kept]}),
        by=(),
        in_trial=none,
        treated=none,
        outcome=np.minimum(end, lost)[kept],
        outside=none,
        beyond_trial=none,
        group=~none,
        event=event[kept],
        entry=None if entry is None else start[kept],
        competing=(~is_own & (end <= lost))[kept] if competing else None,
        weight=weight[kept] / weight[kept].mean() if weights else None,
    )


def staggered(rng, x):
    return rng.uniform(0, 1 + 1.5 * x) * (rng.random(len(x)) < 0.5 + 0.35 * x)


def outcome_of(study, estimand="risk"):
    x, order = study.covariates.to_numpy(), np.arange(len(study.outcome))
    with ThreadPoolExecutor(1) as pool:
        fitter = CrossFitter(
            features=(x - x.mean()) / x.std(),
            fold=order % 3,
            order=order,
            learner=Linear(),
            seed=0,
            most_rows=5_000,
            pool=pool,
            weight=study.weight,
        )
        return outcome_at_horizon(study, HORIZON, estimand, fitter)


DESIGNS = {
    "weights": {"weights": True},
    "entry": {"entry": staggered},
    "competing": {"competing": True},
    "all": {"weights": True, "entry": staggered, "competing": True},
}


@pytest.mark.parametrize("estimand", ["risk", "rmst"])
@pytest.mark.parametrize("design", DESIGNS)
def test_the_mean_given_the_covariate_is_the_closed_form(design, estimand):
    study = cohort(60_000, **DESIGNS[design])
    outcome, x = outcome_of(study, estimand), study.covariates["x"].to_numpy()
    right = truth(x, study.competing is not None, estimand)
    assert outcome.censored
    assert not outcome.notices
    for rows in (x < 0.3, (x >= 0.3) & (x < 0.7), x >= 0.7):
        error = study.units.mean(study.units.weigh((outcome.values - right) * rows), 2 * ~rows)
        assert error.se < 0.02
        assert abs(error.estimate) < 3 * error.se
    assert abs(study.units.average(outcome.observed - right, x >= 0.7)) > 0.05


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.filterwarnings("ignore")
def test_with_no_covariate_the_mean_agrees_with_lifelines(design):
    lifelines = pytest.importorskip("lifelines")
    study = cohort(6_000, **DESIGNS[design])
    rows = {"entry": study.entry, "weights": study.weight}
    grid = np.linspace(0, HORIZON, 2001)
    if study.competing is None:
        risks = 1 - lifelines.KaplanMeierFitter().fit(study.outcome, study.event, **rows).predict(
            grid
        )
    else:
        fitter = lifelines.AalenJohansenFitter(calculate_variance=False)
        risks = fitter.fit(study.outcome, study.event + 2 * study.competing, 1, **rows).predict(
            grid
        )
    in_time = study.outcome <= HORIZON
    competing = in_time & (False if study.competing is None else study.competing)
    event = study.event & in_time
    for risk, expected in ((True, risks.iloc[-1]), (False, HORIZON * (1 - risks.mean()))):
        values, _ = censoring_unbiased(
            np.minimum(study.outcome, HORIZON),
            event,
            in_time & ~event & ~competing,
            np.zeros((len(event), 2)),
            HORIZON,
            risk=risk,
            competing=competing,
            entry=None if study.entry is None else np.minimum(study.entry, HORIZON),
            weight=study.weight,
        )
        assert np.average(values, weights=study.weight) == pytest.approx(expected, abs=0.003)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.integers(0, 4), st.integers(1, 5), st.integers(0, 2), st.integers(1, 3)),
        min_size=1,
        max_size=25,
    )
)
def test_on_whole_days_the_mean_is_exactly_the_product_limit_estimate(people):
    entry, stay, status, weight = np.array([*people, (0, 9, 0, 1)], dtype=float).T
    time = entry + stay
    event, competing = ((status == code) & (time <= 6) for code in (1, 2))
    design = {"weight": weight, "entry": entry, "competing": competing}
    censored, indices = (status == 0) & (time < 6), np.zeros((len(time), 2))
    values, _ = censoring_unbiased(
        np.minimum(time, 6), event, censored, indices, 6, risk=True, **design
    )
    survival = np.r_[1, kaplan_meier(time, event, **design)[2]][-1]
    assert np.average(values, weights=weight) == pytest.approx(1 - survival, abs=1e-9)


def test_a_competing_event_is_not_censoring():
    study = cohort(500, competing=True)
    study = replace(study, competing=~study.event)
    for estimand, expected in (
        ("risk", study.event & (study.outcome <= HORIZON)),
        ("rmst", np.where(study.event, np.minimum(study.outcome, HORIZON), HORIZON)),
    ):
        outcome = outcome_of(study, estimand)
        assert (outcome.censored, outcome.binary) == (False, estimand == "risk")
        assert outcome.values.tolist() == outcome.observed.tolist() == expected.tolist()


def test_an_arm_that_no_one_enters_early_is_refused():
    with pytest.raises(DataError, match=r"none of the observational study's controls .* 25%"):
        outcome_of(cohort(3_000, entry=lambda rng, x: rng.uniform(0.5, 1, len(x))))


def test_an_arm_that_few_enter_early_draws_a_decisive_warning():
    def late(rng, x):
        return rng.uniform(0.5, 1, len(x)) * (np.arange(len(x)) >= 8)

    notices = {notice.code: notice for notice in outcome_of(cohort(3_000, entry=late)).notices}
    assert notices["small-sample"].decisive


def test_refusers_who_leave_early_do_not_bias_their_arms_risk():
    world = Refusers(n_rct=20_000, n_obs=1_000)
    rct, obs = world.draw(0)
    keywords = {"treatment": "treated", "event": "event", "received": "took"}
    study = load_study(
        settings_of(rct, obs, covariates=world.covariates, horizon=3, **keywords), ()
    )
    with fitting_pool() as pool:
        arms = [~study.in_trial & (study.treated == arm) for arm in (0, 1)]
        fitter = make_fitters(study, arms, Linear(), 2, 0, pool).full
        values = outcome_at_horizon(study, 3.0, "risk", fitter).values
    hazard = 0.3 * np.exp(0.04 * (study.covariates["age"].to_numpy() - 60) - 1.4 * study.received)
    assigned = study.in_trial & study.treated
    assert values[assigned].mean() == pytest.approx(
        1 - np.exp(-3 * hazard[assigned]).mean(), abs=0.018
    )


def test_refusers_may_enter_late_like_anyone_else():
    study = cohort(10_000, entry=staggered)
    refused = np.arange(len(study.outcome)) % 4 == 0
    with_refusers = outcome_of(replace(study, received=study.treated ^ refused))
    # Here refusal is unrelated to the outcome, so modelling it apart changes next to nothing.
    assert with_refusers.values.mean() == pytest.approx(outcome_of(study).values.mean(), abs=0.01)
