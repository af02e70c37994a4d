"""The ratio scale, against closed forms and simulated truths."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import kbias
from tests.support import claimed, codes, comparison_of, record_of

RATIO = {"scale": "ratio", "learner": "linear", "test": "scan"}

pytestmark = pytest.mark.usefixtures("one_split")


def study(rng, rows, *, trial, health=1.0, factor=1.0):
    """The risk ratio is 0.6, times `factor` where old = 1."""
    x, old = rng.normal(size=rows), rng.integers(0, 2, rows)
    t = rng.random(rows) < (0.5 if trial else expit(0.7 * x))
    risk = health * 0.7 * expit(0.6 * x + 0.4 * old) * (0.6 * factor**old) ** t
    return pl.DataFrame({"x": x, "old": old, "t": 1 * t, "y": 1 * (rng.random(rows) < risk)})


def studies(health=1.0, factor=1.0):
    rng = np.random.default_rng(1)
    return study(rng, 8000, trial=True, health=health), study(
        rng, 16_000, trial=False, factor=factor
    )


def test_with_no_covariates_each_ratio_has_the_textbook_error():
    frames = studies()
    average = record_of(*frames, covariates=[], **RATIO)["average"]
    for key, frame in zip(("rct", "obs"), frames, strict=True):
        control, treated = (frame.filter(t=arm)["y"] for arm in (0, 1))
        se = np.sqrt(sum(1 / arm.sum() - 1 / len(arm) for arm in (control, treated)))
        ratio = treated.mean() / control.mean()
        assert average[key]["estimate"] == pytest.approx(ratio, rel=0.002)
        assert average[key]["se"] == pytest.approx(se, rel=0.01)
        assert average[key]["interval"] == pytest.approx(
            ratio * np.exp([-1.96 * se, 1.96 * se]), 0.003
        )
    assert average["bias"]["se"] == pytest.approx(
        np.hypot(average["rct"]["se"], average["obs"]["se"]), 0.01
    )


def test_a_healthier_trial_agrees_in_ratios_and_the_differences_say_so():
    frames = studies(health=0.4)
    assert record_of(*frames, **RATIO)["lower_bound"] == 1
    differences = record_of(*frames, **RATIO | {"scale": "difference"})
    assert differences["lower_bound"] > 0
    assert "scale-dependent" in codes(differences)


def test_a_halved_ratio_is_bounded_from_both_sides_and_named():
    frames = studies(factor=0.5)
    record = record_of(*frames, **RATIO)
    assert 1.3 < record["lower_bound"] < 2 < record["upper_bound"] < 2.6
    assert record["subgroups"][0]["rule"] == "old = 1"
    assert record["subgroups"][0]["bias"] == pytest.approx(0.5, abs=0.08)
    assert record["critical"]["value"] == pytest.approx(
        1 / record["critical"]["effect"]["estimate"]
    )
    assert "scale-dependent" not in codes(record_of(*frames, **RATIO | {"scale": "difference"}))


def test_the_kernel_tests_witness_is_a_factor():
    witness = record_of(*studies(factor=0.5), **RATIO | {"test": "kernel"})["witness"]
    young, old = witness["by_covariate"][0]["levels"]
    assert 0.5 < old["witness"] < 0.85 < young["witness"] < 1.2


def test_msm_divides_one_arms_bound_by_the_others():
    rct, obs = studies()
    claim = comparison_of(rct, obs, tolerance="msm", **RATIO).claim
    x, old = obs["x"].to_numpy(), obs["old"].to_numpy()
    p0, e = 0.7 * expit(0.6 * x + 0.4 * old), expit(0.7 * x)

    def ends(p, seen):
        tilted = np.maximum(p / 2, 1 - 2 * (1 - p)), np.minimum(2 * p, 1 - (1 - p) / 2)
        return [np.mean(seen * p + (1 - seen) * end) for end in tilted]

    control, treated = ends(p0, 1 - e), ends(0.6 * p0, e)
    expected = np.log([treated[0] / control[1], treated[1] / control[0]])
    assert claimed(claim, 2.0) == pytest.approx(expected, abs=0.07)


def test_external_controls_at_higher_risk_are_off_by_that_factor():
    rct, obs = studies(health=0.5)
    record = record_of(rct, obs.filter(t=0), contrast="control", **RATIO)
    assert record["average"]["bias"]["estimate"] == pytest.approx(2, rel=0.1)
    assert record["average"]["rct_effect"]["estimate"] == pytest.approx(0.6, rel=0.15)
    assert record["critical"]["effect"]["estimate"] == pytest.approx(0.3, rel=0.15)
    assert 1.5 < record["lower_bound"] < 2 < record["upper_bound"]


def test_a_ratio_of_means_ignores_the_units():
    frames = [
        frame.with_columns(y=pl.col("y") * (2 + pl.col("old"))) for frame in studies(factor=0.5)
    ]
    bounds = [
        record_of(*(frame.with_columns(pl.col("y") * unit) for frame in frames), **RATIO)[
            "lower_bound"
        ]
        for unit in (1, 1e6)
    ]
    assert bounds[0] > 1
    assert bounds[0] == pytest.approx(bounds[1], rel=0.01)


@pytest.mark.parametrize(
    ("outcome", "keywords", "message"),
    [
        (pl.col("y") + pl.col("x"), {}, "cannot be negative"),
        (pl.col("y") * (1 - pl.col("t")), {}, "no events in the .* treated arm"),
        (pl.col("y"), {"delta": 0.8}, "factor"),
        (pl.col("y"), {"tolerance": "column:width=1"}, "differences"),
    ],
)
def test_what_has_no_ratio_is_refused(outcome, keywords, message):
    rct, obs = (frame.head(500) for frame in studies())
    with pytest.raises(kbias.KbiasError, match=message):
        record_of(rct.with_columns(y=outcome), obs.with_columns(y=outcome), **RATIO, **keywords)
