"""The same rows get the same estimate, error and degrees of freedom wherever they appear."""

import numpy as np
import polars as pl
import pytest

from kbias.estimation.scores import hidden_variance
from tests.support import comparison_of, pair, record_of


def simulated(seed=0):
    rng = np.random.default_rng(seed)
    return [
        table.with_columns(
            rare=rng.random(table.height) < 0.08,
            clinic=rng.integers(0, 30, table.height),
            w=rng.uniform(0.5, 2, table.height),
            took=table["t"] * (rng.random(table.height) < (0.8 if is_trial else 1)),
            large=table["y"] + 1e9,
        )
        for table, is_trial in zip(pair(seed, 600, 1000), (True, False), strict=True)
    ]


def only(tables, keywords):
    named = {"x", "sex", "t", *({"outcome": "y"} | keywords).values()}
    rct, obs = (table.select(name for name in table.columns if name in named) for table in tables)
    return rct, obs.filter(pl.col("t") == 0) if "contrast" in keywords else obs


def figures(*effects):
    return np.array([(each.estimate, each.se, each.df) for each in effects], dtype=float)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"outcome": "large"},
        {"outcome": "rare", "scale": "ratio"},
        {"outcome": "rare", "scale": "difference"},
        {"cluster": "clinic"},
        {"weights": "w"},
        {"received": "took"},
        {"contrast": "control"},
    ],
    ids=str,
)
def test_groups_summed_together_have_the_effects_of_each_group_alone(
    keywords, one_split, monkeypatch
):
    # A missed tail widens the bias alone, and has a test of its own.
    monkeypatch.setattr(hidden_variance, "SHAKY", 0)
    found = comparison_of(*only(simulated(), keywords), learner="linear", **keywords)
    forest, scale = found.forest, found.plan.scale
    assert len(forest.rows) == 6
    for row in forest.rows:
        rct, obs = forest.effects(row.rule)
        alone = figures(*(each.shown(scale, 0.05) for each in (rct, obs, obs - rct)))
        assert figures(row.rct, row.obs, row.bias) == pytest.approx(alone, rel=1e-5, nan_ok=True)
        assert (row.rct_rows, row.obs_rows) == (rct.rows, obs.rows)


@pytest.mark.parametrize("keywords", [{}, {"cluster": "clinic"}], ids=str)
def test_the_average_the_forest_and_the_region_agree_on_the_trials_people(keywords, one_split):
    """With external controls the claim is about the trial's people, as the forest is."""
    keywords |= {"contrast": "control", "scale": "difference"}
    record = record_of(*only(simulated(), keywords), learner="linear", test="ate", **keywords)
    [region], average = record["regions"], record["average"]["bias"]
    assert record["forest"][0]["bias"] == record["critical"]["bias"] == average
    # Controls who fare too well understate the effect.
    assert (-region["bias"]["estimate"], region["bias"]["se"], region["bias"]["df"]) == (
        pytest.approx((average["estimate"], average["se"], average["df"]))
    )
    for key in ("estimate", "se", "df"):
        assert region["corrected"][key] == pytest.approx(record["critical"]["rct"][key])
        assert region["obs"][key] == pytest.approx(record["critical"]["effect"][key])


def test_with_no_covariates_the_claim_is_the_forests_row_and_both_allow_for_few_events(one_split):
    rct, obs = (
        pl.DataFrame({"t": np.arange(rows) % 2, "y": np.arange(rows) < events})
        for rows, events in ((4000, 400), (2000, 8))
    )
    found = comparison_of(rct, obs, covariates=(), scale="ratio")
    row, claim = found.forest.rows[0].obs, found.claim.effect
    # Each arm has 4 events, and the variance of 2 more.
    assert (row.se, claim.se) == pytest.approx([np.sqrt(2 * (4 + 2) / 4**2)] * 2, rel=0.02)
    assert (row.estimate, row.df) == pytest.approx((claim.estimate, claim.df), rel=0.02)
    shares = found.forest.allowance[found.forest.rows[0].rule], found.claim.allowance
    assert shares == pytest.approx([1 / 3] * 2, rel=0.02)
