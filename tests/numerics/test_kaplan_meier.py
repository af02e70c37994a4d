"""The Kaplan-Meier estimate and its hazards, against lifelines."""

import numpy as np
import pytest
from lifelines import AalenJohansenFitter, KaplanMeierFitter, NelsonAalenFitter

from kbias.numerics.kaplan_meier import hazards, kaplan_meier


def cohort():
    rng = np.random.default_rng(0)
    time, status = np.ceil(rng.exponential(8, 300)), rng.integers(0, 3, 300)
    entry = np.where(rng.random(300) < 0.5, 0, time * rng.random(300))
    return time, status, entry, rng.integers(1, 5, 300).astype(float)


def test_the_curve_with_ties_weights_and_delayed_entry():
    time, status, entry, weight = cohort()
    times, _, curve = kaplan_meier(time, status > 0, weight=weight, entry=entry)
    expected = KaplanMeierFitter().fit(time, status > 0, entry=entry, weights=weight)
    assert curve == pytest.approx(expected.predict(times).to_numpy())


def test_the_cumulative_hazard():
    time, status, *_ = cohort()
    times, hazard = hazards(time, status > 0)
    expected = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(time, status > 0)
    assert hazard.cumsum() == pytest.approx(expected.predict(times).to_numpy())


def test_the_cumulative_incidence():
    time, status, *_ = cohort()
    time += np.linspace(0, 0.5, 300)  # lifelines would break the ties at random.
    times, _, curve = kaplan_meier(time, status == 1, competing=status == 2)
    expected = AalenJohansenFitter(calculate_variance=False).fit(time, status, 1)
    assert 1 - curve == pytest.approx(expected.predict(times).to_numpy())
