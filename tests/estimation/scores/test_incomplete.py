"""Gaps in confounders, and in columns that do no harm."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import kbias
from tests.support import codes, doubts_of, record_of, result_of

QUICK = {"test": "ate", "learner": "linear"}


def studies(lost=(0.2, 0.2), harmless=0, shape=lambda value: value):
    rng = np.random.default_rng(2)

    def study(rows, trial):
        base = rng.normal(size=rows)
        t = rng.random(rows) < (0.5 if trial else expit(shape(base)))
        columns = {"base": (base, lost[not trial])}
        columns |= {f"lab{j}": (rng.normal(size=rows), 0.05) for j in range(harmless)}
        gappy = {k: np.where(rng.random(rows) < p, np.nan, v) for k, (v, p) in columns.items()}
        y = 2 * shape(base) + t + rng.normal(size=rows)
        return pl.DataFrame(gappy | {"t": 1 * t, "y": y}, nan_to_null=True)

    return study(1500, True), study(5000, False)


def z_of(record):
    return record["average"]["bias"]["estimate"] / record["average"]["bias"]["se"]


def test_only_a_confounders_gaps_cost_rows_and_they_are_counted():
    rct, obs = studies(harmless=30)
    record = record_of(rct, obs, **QUICK)
    assert abs(z_of(record)) < 2.5
    for role, frame in (("rct", rct), ("obs", obs)):
        rows = record["data"][role]
        arms = frame.filter(pl.col("base").is_null())["t"]
        lost = {"reason": "a confounder is missing: 'base'", "rows": len(arms)}
        lost |= {"treated": arms.sum(), "control": len(arms) - arms.sum()}
        assert lost in rows["left_out"]
        assert rows["rows_used"] + sum(each["rows"] for each in rows["left_out"]) == frame.height
        assert rows["rows_used"] > 0.75 * frame.height


def test_check_shows_the_rows_that_a_run_would_set_aside(cli):
    for name, frame in zip(("rct", "obs"), studies(), strict=True):
        frame.write_csv(f"{name}.csv")
    done = cli("check --rct rct.csv --obs obs.csv --treatment t --outcome y --covariates '*'")
    assert "a confounder is missing: 'base'" in " ".join(done.stdout.split())


def test_the_indicator_keeps_the_rows_and_their_confounding():
    record = record_of(*studies(), missing="indicator", **QUICK)
    assert record["data"]["obs"]["rows_used"] > 4950
    assert z_of(record) > 3


def test_a_confounder_with_no_trend_is_seen_too():
    record = record_of(*studies(shape=lambda value: 1.5 * np.abs(value) - 1), test="ate")
    assert abs(z_of(record)) < 2.5
    assert record["data"]["obs"]["rows_used"] < 4200


def test_a_confounder_that_acts_only_through_a_product_is_seen_too():
    rng = np.random.default_rng(8)

    def study(rows, trial):
        a, b = rng.normal(size=(2, rows))
        t = rng.random(rows) < (0.5 if trial else expit(a * b))
        y = a * b + t + rng.normal(size=rows)
        a[rng.random(rows) < 0.2] = np.nan
        return pl.DataFrame({"a": a, "b": b, "t": 1 * t, "y": y}, nan_to_null=True)

    record = record_of(study(1500, True), study(5000, False), test="ate")
    assert record["data"]["obs"]["left_out"][0]["reason"] == "a confounder is missing: 'a'"
    assert abs(z_of(record)) < 2.5


def test_a_trial_that_mostly_lacks_it_keeps_its_rows_and_says_how():
    record = record_of(*studies(lost=(0.7, 0.2)), **QUICK)
    assert record["data"]["rct"]["rows_used"] > 1450
    assert "missing-values" in codes(record)
    assert abs(z_of(record)) < 2.5


def untested(seed, *, bias=0.0, seen=True, risks=False):
    """A third lack a confounder, which the prescriber saw or not. Any bias is among them."""
    rng = np.random.default_rng(seed)

    def study(rows, trial):
        x, lab, lacks = rng.normal(size=rows), rng.normal(size=rows), rng.random(rows) < 0.33
        t = rng.random(rows) < (0.5 if trial else expit(lab * (seen | ~lacks)))
        y = x + lab + t * (1 + bias * lacks * (not trial)) + rng.normal(size=rows)
        if risks:  # The same ratio in all, on four times the risk among the untested.
            y = rng.random(rows) < (0.2 + 0.6 * lacks) * (0.75 + 0.25 * np.sign(lab)) * 0.3**t
        columns = {"x": x, "lab": np.where(lacks, np.nan, lab), "t": 1 * t, "y": 1.0 * y}
        return pl.DataFrame(columns, nan_to_null=True)

    return study(1500, True), study(12_000 if risks else 4000, False)


@pytest.mark.parametrize("world", [{}, {"seen": False}, {"risks": True}])
def test_incomplete_rows_of_a_sound_study_are_set_aside_with_no_stop(world):
    assert not any(doubts_of(*untested(seed, **world)) for seed in range(3))


def test_a_bias_among_the_incomplete_rows_is_never_left_unseen():
    tables = untested(0, bias=2.0)
    assert doubts_of(*tables) == {("incomplete-rows", "lab")}
    assert not doubts_of(*tables, missing="complete")
    record = record_of(*tables, missing="indicator", test="scan", learner="linear")
    assert record["subgroups"][0]["rule"] == "lab IS NULL"


def test_gaps_that_follow_the_event_are_shown_by_arm():
    rng = np.random.default_rng(1)

    def study(rows, trial):
        lab = rng.normal(size=rows)
        t = rng.random(rows) < (0.5 if trial else expit(lab))
        y = rng.random(rows) < expit(lab - 1)
        lab[y & ~t & (rng.random(rows) < 0.4 * (not trial))] = np.nan
        return pl.DataFrame({"lab": lab, "t": 1 * t, "y": 1 * y}, nan_to_null=True)

    rct, obs = study(1500, True), study(4000, False)
    result = result_of(rct, obs, **QUICK)
    screen = " ".join(result.to_text(verbose=True).split())
    assert f"'lab' (0 treated, {obs['lab'].null_count()} control)" in screen
    assert "Every one of them had the event" in screen


def test_too_few_complete_rows_are_refused():
    rct, obs = studies(lost=(0.2, 0.9))
    few = obs.filter(pl.col("base").is_null() | (pl.col("t") == 0) | (pl.col("base") > 1.5))
    with pytest.raises(kbias.DataError, match=r"too few complete rows.*--missing indicator"):
        record_of(rct.filter(pl.col("base") > 1.5), few, **QUICK)
