"""The random-effects model, against the values that metafor and EmpiricalCalibration print."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kbias.estimation.random_effects import fit_random_effects
from kbias.numerics.units import Estimate


def test_the_bcg_trials_give_metafors_figures(shared_data):
    trials = pl.read_csv(shared_data / "meta_analysis" / "bcg.csv")
    a, b, c, d = trials.select("tpos", "tneg", "cpos", "cneg").to_numpy().T
    log_ratio = np.log(a / (a + b) * (c + d) / c)
    fit = fit_random_effects(log_ratio, 1 / a - 1 / (a + b) + 1 / c - 1 / (c + d))
    found = fit.mean, fit.se, fit.tau**2, fit.knapp_hartung_se
    assert found == pytest.approx((-0.7145, 0.1798, 0.3132, 0.1808), abs=5e-5)
    assert fit.q == pytest.approx(152.233, abs=5e-4)


def test_the_sccs_controls_give_ohdsis_null(shared_data):
    drugs = pl.read_csv(shared_data / "negative_controls" / "sccs.csv")
    controls, [claim] = (drugs.filter(groundTruth=truth)[:, 2:].to_numpy() for truth in (0, 1))
    null = fit_random_effects(controls[:, 0], controls[:, 1] ** 2, restricted=False)
    p_value = 2 * stats.norm.sf(abs(claim[0] - null.mean) / np.hypot(null.tau, claim[1]))
    assert (null.mean, null.tau, p_value) == pytest.approx((0.7922, 0.2834, 0.8389), abs=1e-3)


def test_calibration_is_a_little_wider_than_the_plug_in_with_49_controls(shared_data):
    rows = pl.read_csv(shared_data / "negative_controls" / "southworth.csv")
    y, se = rows.filter(trueLogRr=0)[:, 2:].to_numpy().T
    plug_in = fit_random_effects(y, se**2, restricted=False)
    assert (plug_in.mean, plug_in.tau) == pytest.approx((-0.085, 0.188), abs=5e-4)
    claim = Estimate(*rows.filter(pl.col("trueLogRr").is_null()).row(0)[2:])
    found, df = fit_random_effects(y, se**2).calibrated(claim)
    low, value, high = np.exp(found.estimate + stats.t.ppf([0.025, 0.5, 0.975], df) * found.se)
    assert value == pytest.approx(0.76, abs=0.005)
    assert 0.49 < low < 0.52
    assert 1.13 < high < 1.18


def test_calibration_covers_with_five_controls():
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        se = rng.uniform(0.05, 0.15, 5)
        *controls, claim = rng.normal(0.2, np.hypot(0.3, [*se, 0.05]))
        found, df = fit_random_effects(np.array(controls), se**2).calibrated(Estimate(claim, 0.05))
        covered.append(abs(found.estimate) < stats.t.ppf(0.975, df) * found.se)
    assert 0.915 < np.mean(covered) < 0.985  # 95%, give or take three standard errors


@given(st.lists(st.floats(-5, 5), min_size=2, max_size=12), st.floats(0.01, 4))
def test_with_equal_variances_reml_has_a_closed_form(values, variance):
    fit = fit_random_effects(np.array(values), np.full(len(values), variance))
    assert fit.mean == pytest.approx(np.mean(values), abs=1e-9)
    assert fit.tau**2 == pytest.approx(max(np.var(values, ddof=1) - variance, 0), abs=1e-5)
