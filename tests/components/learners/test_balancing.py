"""The tilt that makes weights balance, and what it does for a whole analysis."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from kbias.components.learners.balancing import tilted
from kbias.numerics.units import Units, effective_rows
from tests.support import comparison_of, record_of, study

ROWS = 4000
EVERYONE, FLAT = np.ones(ROWS, dtype=bool), np.full(ROWS, 0.5)


def members(columns, slope, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(ROWS, columns)).astype(np.float32)
    return x, rng.random(ROWS) < expit(slope * x.sum(axis=1) / np.sqrt(columns) - 0.5)


def test_two_levels_get_the_odds_of_their_weighted_counts():
    rng = np.random.default_rng(0)
    level, weight = rng.random(ROWS) < 0.4, rng.choice([1.0, 3.0], ROWS)
    member = rng.random(ROWS) < np.where(level, 0.6, 0.2)
    propensity = tilted(FLAT, member, EVERYONE, 1.0 * level[:, None], [], Units(weight))
    for rows in (level, ~level):
        share = np.average(member[rows], weights=weight[rows])
        assert propensity[rows] == pytest.approx(share, abs=0.02)


def test_inverse_propensities_balance_many_weak_confounders_in_the_population_that_counts():
    x, member = members(100, 1.0)
    counts, risk = np.exp(0.3 * x[:, 0]), x.sum(axis=1) / 10
    propensity = tilted(FLAT, member, EVERYONE, x, [], Units(), counts)
    weight = counts / np.where(member, propensity, 1 - propensity)
    gap = [np.average(risk[side], weights=weight[side]) for side in (member, ~member)]
    assert risk[member].mean() - risk[~member].mean() > 0.7
    assert abs(gap[0] - gap[1]) < 0.03


def test_useless_columns_hardly_spread_the_weights():
    x, member = members(400, 0.0)
    propensity = tilted(FLAT, member, EVERYONE, x, [], Units())[~member]
    # Balancing them exactly would leave about 0.6.
    assert effective_rows(propensity / (1 - propensity)) > 0.93 * len(propensity)


def test_a_pocket_that_the_study_hardly_has_keeps_its_weight():
    rng = np.random.default_rng(0)
    rct, obs = study(rng, 400, trial=True), study(rng, 3000, trial=False)
    rct, obs = (
        frame.with_columns(frail=pl.Series(1 * (np.arange(frame.height) < count)))
        for frame, count in ((rct, 100), (obs.with_columns(t=0), 12))
    )
    found = comparison_of(rct, obs, contrast="control", covariates=["x", "sex", "frail"]).scored
    odds = found.nuisances.odds[400:]
    assert found.sides.rows.all()
    assert [odds.sum(), np.sort(odds)[-12:].sum()] == pytest.approx([400, 100], rel=0.1)


def weakly_confounded(rng, rows, trial, bias):
    x = rng.normal(size=(rows, 150))
    risk = x.sum(axis=1) / np.sqrt(150)
    treated = rng.random(rows) < (0.5 if trial else expit(1.2 * risk))
    y = risk + treated * (0.3 + bias) + rng.normal(size=rows)
    return pl.DataFrame(x).with_columns(t=pl.Series(1 * treated), y=pl.Series(y))


def test_many_weak_confounders_leave_no_bias_and_hide_none(one_split):
    rng, errors = np.random.default_rng(0), []
    for bias in (0, 0, 0, 0, 0.5, 0.5):
        rct, obs = weakly_confounded(rng, 2000, True, 0), weakly_confounded(rng, 1500, False, bias)
        record = record_of(rct, obs, covariates=rct.columns[:-2], test="ate", delta=0)
        errors.append(record["average"]["bias"]["estimate"] - bias)
        assert record["rejected"] or not bias
    assert abs(np.mean(errors)) < 0.09


def test_lalonde_is_steady_over_seeds(shared_data):
    people = ["age", "education", "black", "hispanic", "married", "nodegree"]
    found = [
        record_of(
            shared_data / "lalonde/nsw_dw.dta",
            shared_data / "lalonde/cps_controls.dta",
            treatment="treat",
            outcome="re78",
            contrast="control",
            covariates=[*people, "re74", "re75"],
            test="ate",
            seed=seed,
        )["average"]["bias"]
        for seed in range(3)
    ]
    assert np.mean([bias["se"] for bias in found]) <= 600
    assert np.ptp([bias["estimate"] for bias in found]) <= 300


def test_shapes_of_what_drives_membership_are_balanced():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, 30)).astype(np.float32)
    risk = np.sin(1.5 * x[:, 0]) * np.tanh(2 * x[:, 1])
    member = rng.random(ROWS) < expit(risk)

    def gap(shapes):
        propensity = tilted(FLAT, member, EVERYONE, x, [], Units(), np.ones(ROWS), shapes=shapes)
        return np.mean(risk * np.where(member, 1 / propensity, -1 / (1 - propensity)))

    assert gap(False) > 0.25
    assert abs(gap(True)) < 0.03
