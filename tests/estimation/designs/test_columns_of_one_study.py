"""Adherence, sampling weights and the study's own confounders, against simulated truths."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from tests.support import record_of

QUICK = {"learner": "linear", "test": "scan"}


def z_of(effect, truth, link=lambda value: value):
    return abs(link(effect["estimate"]) - link(truth)) / effect["se"]


def adherence(bias=0.0):
    """Those who never take it, or always do, are sicker than those who comply."""
    rng = np.random.default_rng(5)

    def study(rows, trial):
        x, kind = rng.normal(size=rows), rng.random(rows) if trial else np.full(rows, 0.5)
        t = rng.random(rows) < (0.5 if trial else expit(0.6 * x))
        never, always = kind < 0.3 * expit(2 * x), kind > 0.85
        took = (t | always) & ~never
        y = 10 + x + 2 * (never | always) + took * (2 + bias * (not trial)) + rng.normal(size=rows)
        return pl.DataFrame({"x": x, "t": 1 * t, "y": y} | ({"took": 1 * took} if trial else {}))

    return study(4000, True), study(6000, False)


def test_the_trials_effect_among_compliers_is_the_wald_estimate():
    rct, obs = adherence()
    record = record_of(rct, obs, received="took", covariates=[], **QUICK)
    means = rct.group_by("t").mean().sort("t")
    uptake, assigned = (means[name].diff()[1] for name in ("took", "y"))
    assert record["uptake"]["estimate"] == pytest.approx(uptake, rel=0.005)
    assert record["average"]["rct"]["estimate"] == pytest.approx(assigned / uptake, rel=0.005)


def test_non_adherence_is_no_bias_once_it_is_declared():
    assert record_of(*adherence(), accept="undeclared-design", **QUICK)["lower_bound"] > 0
    assert record_of(*adherence(), received="took", **QUICK)["lower_bound"] == 0
    biased = record_of(*adherence(1.0), received="took", **QUICK)
    assert 0.4 < biased["lower_bound"] < 1 < biased["upper_bound"]
    ratios = record_of(*adherence(), received="took", scale="ratio", **QUICK)
    assert ratios["lower_bound"] == 1
    assert z_of(ratios["average"]["rct"], 1.2, np.log) < 3


@pytest.mark.parametrize("keywords", [{}, {"scale": "ratio"}, {"tolerance": "msm"}])
def test_a_confounder_that_only_the_study_has_and_that_changes_the_effect(keywords):
    rng = np.random.default_rng(6)

    def study(rows, trial):
        x = rng.normal(0.6 * trial, 1, rows)
        frailty, ward = 0.6 * x + rng.normal(size=rows), rng.integers(0, 3, rows)
        t = rng.random(rows) < (0.5 if trial else expit(0.7 * frailty + 0.6 * (ward - 1)))
        y = 20 + frailty + ward + t * (1 + frailty) + rng.normal(size=rows)
        own = {} if trial else {"frailty": frailty, "ward": np.array([*"abc"])[ward]}
        return pl.DataFrame({"x": x, "t": 1 * t, "y": y} | own)

    frames = study(2500, True), study(6000, False)
    null = 1 if keywords else 0
    assert record_of(*frames, **QUICK, **keywords)["lower_bound"] > null
    record = record_of(*frames, covariates=["x", "frailty", "ward"], **QUICK, **keywords)
    assert record["lower_bound"] == null
    if "scale" not in keywords:
        assert z_of(record["average"]["obs"], 1.36) < 3


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_a_study_that_keeps_all_cases_is_right_once_it_is_weighted(scale):
    rng = np.random.default_rng(7)

    def study(rows, trial):
        x = rng.normal(size=rows)
        t = rng.random(rows) < (0.5 if trial else expit(0.6 * x))
        y = rng.random(rows) < 0.4 * expit(x) * 0.5**t
        return pl.DataFrame({"x": x, "t": 1 * t, "y": 1 * y})

    rct, obs = study(8000, True), study(20_000, False)
    obs = obs.with_columns(w=8 - 7 * pl.col("y"))
    obs = obs.filter(rng.random(20_000) < 1 / obs["w"].to_numpy())
    record = record_of(rct, obs, weights="w", scale=scale, **QUICK)
    truth, link = (0.5, np.log) if scale == "ratio" else (-0.1, lambda value: value)
    assert record["lower_bound"] == record["tolerance"]["null_strength"]
    assert z_of(record["average"]["obs"], truth, link) < 3
    assert z_of(record["critical"]["effect"], truth, link) < 3
    assert (
        z_of(record_of(rct, obs.drop("w"), scale=scale, **QUICK)["average"]["obs"], truth, link) > 4
    )
