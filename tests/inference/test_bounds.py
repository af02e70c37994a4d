"""The critical value and the upper bound, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kbias
from kbias.components.tolerances.checked import Reach
from kbias.estimation.effects.bounds import Shifted
from kbias.estimation.effects.claim import Claim
from kbias.estimation.effects.forest import Forest
from kbias.estimation.scales.known import SCALES
from kbias.estimation.types import ForestRow
from kbias.inference.bounds import critical_value, upper_bound
from kbias.numerics.units import Estimate
from tests.support import pair, record_of

REACH = Reach(null=0.0, step=0.5, limit=1000.0)
QUICK = {"learner": "linear", "test": "ate"}


def claim_of(bounds, se=0.1):
    return Claim(effect=None, at=lambda strength: [Estimate(end, se) for end in bounds(strength)])


@given(effect=st.floats(-500, 500))
def test_the_critical_value_of_a_constant_tolerance_is_the_size_of_the_effect(effect):
    claim = claim_of(lambda delta: (effect - delta, effect + delta))
    assert critical_value(claim, REACH) == pytest.approx(abs(effect), abs=1e-6)
    assert critical_value(claim, REACH, 2) == pytest.approx(max(abs(effect) - 0.2, 0), abs=1e-6)


def test_an_effect_that_no_strength_explains_has_no_critical_value():
    assert critical_value(claim_of(lambda strength: (1 + 1 / (1 + strength), 3)), REACH) == math.inf


def forest_of(biases, name):
    scale = SCALES[name]
    effects = [scale.effect(Estimate(*bias), None, 0.05) for bias in biases]
    rows = [ForestRow(rule="", rct_rows=1, obs_rows=1, rct=e, obs=e, bias=e) for e in effects]
    tolerance = kbias.Constant().on_ratios() if scale.logarithmic else kbias.Constant()
    reach = Reach(tolerance.null_strength, 0.5, 1000.0)
    return Forest(rows, [Shifted(Estimate(*bias), tolerance) for bias in biases]), reach


@given(st.lists(st.tuples(st.floats(-2, 2), st.floats(0.01, 1)), min_size=1, max_size=6))
def test_the_upper_bound_is_that_of_the_worst_row(biases):
    worst = max(abs(bias) + 1.6448536 * se for bias, se in biases)
    assert upper_bound(*forest_of(biases, "difference"), 0.05)[0] == pytest.approx(worst, rel=1e-5)
    assert upper_bound(*forest_of(biases, "ratio"), 0.05)[0] == pytest.approx(
        np.exp(worst), rel=1e-5
    )


def test_a_row_with_no_ratio_leaves_no_upper_bound():
    assert upper_bound(*forest_of([(0.1, 0.1), (np.nan, np.nan)], "ratio"), 0.05)[0] == math.inf


def test_any_tolerance_is_bounded_as_the_constant_one_is():
    studies = pair(bias=0.5)
    constant = record_of(*studies, **QUICK)
    doubled = record_of(*studies, tolerance="column:width=2", **QUICK)
    assert doubled["upper_bound"] == pytest.approx(constant["upper_bound"] / 2, rel=1e-4)
    low, high = constant["critical"]["effect"]["interval"]
    widened = [low - constant["upper_bound"], high + constant["upper_bound"]]
    assert constant["critical"]["adjusted"] == pytest.approx(widened)
    assert doubled["critical"]["adjusted"] == pytest.approx(widened, rel=1e-3)


def test_a_subclass_with_other_bounds_inherits_no_fixed_width():
    class Wider(kbias.Constant):
        def fit(self, estimates):
            return lambda delta: kbias.Bounds.around(estimates, 2 * delta)

    assert Wider().fixed_width(1.0) is None
    assert Wider().on_ratios() is None
