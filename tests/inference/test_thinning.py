"""The short cuts that a huge observational study takes, against the long way round."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kbias
from kbias.inference import thinning
from kbias.inference.kernel.encoder import UnitEncoder
from kbias.inference.scan.rules import bin_column
from tests.support import context, scores_of

VALUES = st.lists(st.none() | st.floats(-1e6, 1e6, width=32), min_size=4, max_size=150)


def misfitted(rows=40_000, trial_rows=500):
    """The study's model is off by `x`, which the study's own rows make up for: there is no bias."""
    rng = np.random.default_rng(0)
    x, trial = rng.random(rows), np.arange(rows) < trial_rows
    odds = trial_rows / (rows - trial_rows)
    gap = np.where(trial, 1, -odds) * (x + rng.normal(size=rows))
    return scores_of({"x": x}, gap, rng.random(rows) < 0.5, trial)


def test_a_thinned_study_keeps_the_trial_and_the_mean_score(monkeypatch):
    monkeypatch.setattr(thinning, "KEPT_ROWS", 4000)
    scores = misfitted()
    samples = [thinning.thinned(scores, seed) for seed in range(100)]
    totals = [scores.gap[sample.rows] @ sample.factor for sample in samples]
    assert all((sample.rows[:500] == np.arange(500)).all() for sample in samples)
    assert np.mean([len(sample.rows) for sample in samples]) == pytest.approx(4500, rel=0.01)
    assert np.mean(totals) == pytest.approx(scores.gap.sum(), abs=0.3 * np.std(totals))


def test_the_kernel_test_of_a_thinned_study_still_cancels_the_error_of_its_model(monkeypatch):
    monkeypatch.setattr(thinning, "KEPT_ROWS", 4000)
    scores = misfitted()
    uncorrected = scores_of(
        scores.by, scores.gap * scores.in_trial, scores.treated, scores.in_trial
    )
    sound, biased = (
        kbias.KernelTest().prepare(each, context()).evaluate(0.0).statistic
        for each in (scores, uncorrected)
    )
    assert sound < 2.5 < 5 < biased


@given(values=VALUES)
def test_the_ranks_that_g_sees_are_a_plain_interpolation(values):
    column = pl.Series("x", [0.0, 1.0, *values])
    trial, x = np.arange(len(column)) < 60, column.to_numpy()
    known = x[trial & ~np.isnan(x)]
    knots = np.unique(np.quantile(known, np.linspace(0, 1, 101), method="nearest"))
    expected = np.nan_to_num(np.interp(x, knots, np.linspace(0, 1, len(knots))), nan=0.5)
    found = UnitEncoder(column.to_frame(), trial, ranks=True)(np.arange(len(x)))
    assert found[:, 0] == pytest.approx(expected, abs=1e-7)


@given(values=VALUES, cuts=st.sampled_from([1, 4, 70]))
def test_the_rows_within_some_bins_are_those_with_their_codes(values, cuts):
    column = pl.Series("x", [0.0, *values])
    binning = bin_column(column, np.arange(len(column)) < 100, cuts)
    missing = len(binning.labels) - 1
    for first, last in [(0, 0), (missing, missing), (missing // 2, missing - 1)]:
        expected = (binning.codes >= first) & (binning.codes <= last)
        assert (binning.within(first, last) == expected).all()
