"""Time to event, clusters, unequal randomisation and external controls."""

import warnings

import numpy as np
import polars as pl
import pytest

from kbias.estimation.survival.transform import censoring_unbiased
from tests.support import claimed, codes, comparison_of, pair, record_of, study

SURVIVAL = {"scale": "difference", "outcome": "time", "event": "event", "horizon": 2.0}

pytestmark = pytest.mark.usefixtures("one_split")


def cohort(rng, rows, censoring):
    x, t = rng.random(rows), rng.integers(0, 2, rows)
    time = rng.exponential(1 / (0.3 * np.exp(1.5 * x - 0.5 * t)))
    lost = rng.exponential(1, rows) / np.maximum(censoring(x, t), 1e-12)
    return pl.DataFrame(
        {"x": x, "t": t, "time": np.minimum(time, lost), "event": 1 * (time <= lost)}
    )


def cohorts(censoring, rows=4000):
    rng = np.random.default_rng(0)
    return cohort(rng, rows, censoring), cohort(rng, 2 * rows, censoring)


def test_with_no_censoring_the_risk_is_the_binary_analysis():
    rct, obs = cohorts(lambda x, t: 0 * x, rows=1000)
    obs = obs.with_columns(pl.col("time") / (1 + 4 * pl.col("t")))
    timed = record_of(rct, obs, **SURVIVAL)
    tables = (frame.select("x", "t", y=pl.col("time") <= 2) for frame in (rct, obs))
    binary = record_of(*tables, scale="difference")
    assert timed["lower_bound"] > 0
    for key in ("lower_bound", "tests", "average", "critical", "subgroups"):
        assert timed[key] == binary[key]


@pytest.mark.parametrize("estimand", ["risk", "rmst"])
def test_with_independent_censoring_each_arm_agrees_with_lifelines(estimand):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        lifelines = pytest.importorskip("lifelines")
    rct, obs = cohorts(lambda x, t: 0.2 + 0.4 * t)

    def reference(arm):
        curve = lifelines.KaplanMeierFitter().fit(arm["time"].to_numpy(), arm["event"].to_numpy())
        if estimand == "risk":
            return 1 - curve.predict(2.0)
        return 2 * curve.predict(np.linspace(0, 2, 4001)).mean()

    for arm in rct.partition_by("t"):
        time, event = arm["time"].to_numpy(), arm["event"].to_numpy() == 1
        seen = (np.minimum(time, 2), event & (time <= 2), ~event & (time < 2))
        values, _ = censoring_unbiased(*seen, np.zeros((len(time), 2)), 2, risk=estimand == "risk")
        assert values.mean() == pytest.approx(reference(arm), abs=0.002)

    average = record_of(rct, obs, estimand=estimand, test="ate", **SURVIVAL)["average"]
    for name, frame in (("rct", rct), ("obs", obs)):
        treated, control = (reference(frame.filter(t=t)) for t in (1, 0))
        found = average[name]
        assert found["estimate"] == pytest.approx(treated - control, abs=found["se"])


def test_censoring_that_depends_on_a_covariate_is_corrected():
    rct, obs = cohorts(lambda x, t: 0.03 * np.exp(4 * x * t), rows=15_000)
    x = np.linspace(0, 1, 1001)
    risks = [np.mean(1 - np.exp(-0.6 * np.exp(1.5 * x - 0.5 * t))) for t in (0, 1)]
    average = record_of(rct, obs, test="ate", **SURVIVAL)["average"]
    for found in (average["rct"], average["obs"]):
        assert found["se"] < 0.015
        assert found["estimate"] == pytest.approx(risks[1] - risks[0], abs=3 * found["se"])


def test_censoring_does_not_widen_the_sensitivity_bounds_on_a_risk():
    keywords = {"tolerance": "msm", "learner": "linear", **SURVIVAL}
    whole, censored = (
        comparison_of(*cohorts(lambda x, t, rate=rate: rate + 0 * x, 10_000), **keywords).claim
        for rate in (0.0, 0.4)
    )
    assert claimed(censored, 2.0) == pytest.approx(claimed(whole, 2.0), abs=0.025)


def test_heavy_censoring_in_a_small_trial_alone_draws_a_warning():
    rng = np.random.default_rng(1)
    rct, obs = cohort(rng, 400, lambda x, t: 3.5 * x), cohort(rng, 20_000, lambda x, t: 0 * x)
    keywords = {"test": "ate", "learner": "linear", **SURVIVAL}
    assert "limited-follow-up" in codes(record_of(rct, obs, **keywords))


def test_a_censored_restricted_mean_under_msm_says_that_its_bounds_are_wide():
    rct, obs = cohorts(lambda x, t: 0.3 + 0 * x, rows=500)
    keywords = {"tolerance": "msm", "test": "ate", **SURVIVAL}
    assert "limited-follow-up" in codes(record_of(rct, obs, estimand="rmst", **keywords))
    assert "limited-follow-up" not in codes(record_of(rct, obs, **keywords))


def test_one_row_per_cluster_agrees_with_the_plain_analysis():
    rct, obs = (frame.with_row_index("unit") for frame in pair(bias=2.0))
    obs = obs.with_columns(pl.col("unit") + 10_000)
    plain = record_of(rct, obs, covariates=["x", "sex"])
    clustered = record_of(rct, obs, covariates=["x", "sex"], cluster="unit")
    for key, value in plain["average"]["bias"].items():
        # CR2 corrects each study by its own number of rows, and the plain variance by the trial's.
        assert clustered["average"]["bias"][key] == pytest.approx(value, rel=1e-3)
    for name, test in plain["tests"].items():
        assert clustered["tests"][name]["lower_bound"] == pytest.approx(
            test["lower_bound"], rel=0.02
        )


def test_copies_of_a_row_add_no_precision_once_they_are_clustered():
    rct, obs = (frame.with_row_index("unit") for frame in pair(n_rct=500, n_obs=1500))
    obs = obs.with_columns(pl.col("unit") + 10_000)
    keywords = {"covariates": ["x", "sex"], "test": "ate", "learner": "linear"}
    copies = [pl.concat([frame] * 4) for frame in (rct, obs)]
    once = record_of(rct, obs, **keywords)["average"]["bias"]["se"]
    clustered = record_of(*copies, cluster="unit", **keywords)["average"]["bias"]["se"]
    assert clustered == pytest.approx(once, rel=0.05)


@pytest.mark.parametrize("design", [{"strata": "site"}, {"propensity": "chance"}])
def test_unequal_randomisation_is_undone(design):
    rng = np.random.default_rng(0)
    site = rng.integers(0, 2, 4000)
    chance = 0.2 + 0.6 * site
    t = rng.random(4000) < chance
    y = 3 * site + t + rng.normal(size=4000)
    rct = pl.DataFrame({"x": rng.random(4000), "site": site, "chance": chance, "t": 1 * t, "y": y})
    obs = study(rng, 3000, trial=False).drop("sex")
    assert record_of(rct, obs, test="ate", accept="imbalance")["average"]["rct"]["estimate"] > 2.5
    found = record_of(rct, obs, test="ate", **design)["average"]["rct"]
    assert found["estimate"] == pytest.approx(1, abs=3 * found["se"])


def test_external_controls_that_score_higher_have_a_positive_bias_and_a_smaller_claim():
    rct, obs = pair(n_rct=2000, n_obs=6000)
    controls = obs.filter(t=0).drop("t").with_columns(pl.col("y") + 1)
    record = record_of(rct, controls, contrast="control", test="scan")
    assert record["average"]["bias"]["estimate"] == pytest.approx(1, abs=0.12)
    assert record["average"]["rct_effect"]["estimate"] == pytest.approx(1.5, abs=0.15)
    assert record["critical"]["value"] == pytest.approx(0.5, abs=0.15)
    assert 0.75 < record["lower_bound"] < 1
    assert record["critical"]["discard"]


def test_external_controls_under_msm_have_the_closed_form_width():
    rct, obs = pair(n_rct=2000, n_obs=20_000)
    claim = comparison_of(rct, obs.filter(t=0), contrast="control", tolerance="msm").claim
    low, high = claimed(claim, 3.0)
    assert (high - low) / 2 == pytest.approx((3 - 1 / 3) * 0.3178, rel=0.04)  # pdf at the quartile


@pytest.fixture
def lalonde(shared_data):
    def run(survey, *earnings):
        return record_of(
            shared_data / "lalonde/nsw_dw.dta",
            shared_data / f"lalonde/{survey}_controls.dta",
            treatment="treat",
            outcome="re78",
            contrast="control",
            covariates=["age", "education", "black", "hispanic", "married", "nodegree", *earnings],
        )

    return run


def test_lalonde_cps_is_biased_until_earnings_are_adjusted_for(lalonde):
    demographics = lalonde("cps")
    assert 3500 < demographics["average"]["bias"]["estimate"] < 6500
    assert demographics["lower_bound"] > 1794
    bias = lalonde("cps", "re74", "re75")["average"]["bias"]
    assert abs(bias["estimate"]) < 2 * bias["se"]


@pytest.mark.parametrize("earnings", [(), ("re74", "re75")])
def test_lalonde_psid_overlaps_weakly(lalonde, earnings):
    assert "weak-overlap" in codes(lalonde("psid", *earnings))
