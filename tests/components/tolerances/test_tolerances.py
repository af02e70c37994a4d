"""The sensitivity bounds against their closed forms, and the column tolerance."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from scipy.stats import norm

import kbias
from tests.support import claimed, comparison_of, pair, record_of

ROWS = 40_000

pytestmark = pytest.mark.usefixtures("one_split")


def simulated(outcome):
    rng = np.random.default_rng(0)
    x = rng.random(ROWS + 500)
    trial = np.arange(len(x)) < 500
    propensity = np.where(trial, 0.5, expit(2 * x - 1.5))
    treated = rng.random(len(x)) < propensity
    frame = pl.DataFrame({"x": x, "t": treated.astype(int), "y": outcome(rng, x, treated)})
    return frame[:500], frame[500:], x[500:], propensity[500:]


@pytest.mark.parametrize("learner", ["lightgbm", "linear"])
def test_gaussian_bounds_match_their_closed_form(learner):
    rct, obs, x, e = simulated(
        lambda rng, x, t: x + t * (1 + x) + np.where(t, 1 + x, 0.7) * rng.normal(size=len(x))
    )
    claim = comparison_of(rct, obs, tolerance="msm", learner=learner).claim
    for gamma in (1.0, 1.5, 3.0, 8.0):
        density = norm.pdf(norm.ppf(gamma / (1 + gamma)))
        width = np.mean((gamma - 1 / gamma) * density * ((1 - e) * (1 + x) + e * 0.7))
        # The sampling error of either bound is under 0.025.
        assert claimed(claim, gamma) == pytest.approx((1.5 - width, 1.5 + width), abs=0.06)


def test_binary_bounds_match_their_closed_form():
    def risk(x, t):
        return 0.1 + 0.5 * x + 0.2 * t

    rct, obs, x, e = simulated(lambda rng, x, t: 1 * (rng.random(len(x)) < risk(x, t)))
    claim = comparison_of(rct, obs, tolerance="msm", scale="difference").claim
    p1, p0 = risk(x, 1), risk(x, 0)
    for gamma in (1.5, 3.0, 50.0):
        up1, up0 = (np.minimum(gamma * p, 1 - (1 - p) / gamma) for p in (p1, p0))
        down1, down0 = (np.maximum(p / gamma, 1 - gamma * (1 - p)) for p in (p1, p0))
        lower = e * p1 + (1 - e) * down1 - ((1 - e) * p0 + e * up0)
        upper = e * p1 + (1 - e) * up1 - ((1 - e) * p0 + e * down0)
        assert claimed(claim, gamma) == pytest.approx((lower.mean(), upper.mean()), abs=0.015)


def test_gamma_one_is_delta_zero():
    rct, obs = pair(bias=0.4)
    msm = record_of(rct, obs, tolerance="msm", gamma=1, no_bound=True)
    constant = record_of(rct, obs, delta=0, no_bound=True)
    assert msm["rejected"] == constant["rejected"]
    for name in ("kernel", "ate"):
        assert msm["tests"][name]["statistic"] == pytest.approx(
            constant["tests"][name]["statistic"], rel=1e-6
        )
    assert msm["tests"]["scan"]["p_value"] == pytest.approx(constant["tests"]["scan"]["p_value"])


def test_a_gap_beyond_any_confounding_is_unbounded():
    rng = np.random.default_rng(0)

    def study(rows, sign):
        t = rng.integers(0, 2, rows)
        y = rng.random(rows) < 0.5 + sign * 0.45 * (2 * t - 1)
        return pl.DataFrame(
            {"x": rng.random(rows), "sex": rng.integers(0, 2, rows), "t": t, "y": y}
        )

    # The two effects really are opposite, which is also how swapped arms look.
    keywords = {"tolerance": "msm", "scale": "difference", "accept": "different-coding:t"}
    record = record_of(study(1000, -1), study(3000, 1), **keywords)
    assert (record["lower_bound"], record["unbounded"]) == (None, True)
    assert record["critical"]["discard"]


def test_a_column_tolerance_measures_the_bias_in_its_own_widths():
    rct, obs = pair(bias=3.0)
    quarter = record_of(rct, obs, tolerance=kbias.Column(width="0.25 * sex"), test="scan")
    # The truth is 12, and the bound lies about three standard errors of 0.6 under its estimate.
    assert 8.5 < quarter["lower_bound"] < 12
    assert quarter["subgroups"][0]["rule"] == "sex = 1"
    elsewhere = record_of(rct, obs, tolerance=kbias.Column(width="1 - sex"), test="scan")
    assert elsewhere["unbounded"]


@pytest.mark.parametrize(
    ("width", "message"),
    [
        ("x - 0.5", "never be negative"),
        ("NULLIF(sex, 1)", "missing or infinite"),
        ("0", "positive"),
    ],
)
def test_a_width_that_is_no_width_is_refused(width, message):
    with pytest.raises(kbias.DataError, match=message):
        comparison_of(*pair(), tolerance=kbias.Column(width=width))
