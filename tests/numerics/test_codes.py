"""A large study's covariates take half the memory only where no row could cross a cut."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.data import load
from kbias.numerics.codes import narrowed
from tests.support import pair, record_of, settings_of

NORMAL = np.random.default_rng(0).normal(size=4000)


@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        (np.round(60 + 10 * NORMAL), np.float32),
        (np.where(NORMAL > 1, np.nan, NORMAL), np.float32),
        (np.maximum(NORMAL, 0), np.float32),
        (np.maximum(NORMAL, 0.1), np.float64),
        (np.round(25 + NORMAL, 1), np.float64),
        (1.7e9 + 1000 * NORMAL, np.float64),
        (1e200 * NORMAL, np.float64),
        (1e-60 * NORMAL, np.float64),
    ],
)
def test_which_columns_are_narrowed(values, dtype):
    assert narrowed(values).dtype == dtype


@given(st.integers(0, 12), st.integers(-3, 9), st.integers(0, 3999))
def test_a_cut_keeps_its_rows(decimals, power, row):
    values = np.round(10.0**power + 10 * NORMAL, decimals)
    cut = round(values[row], 1)
    moved = (narrowed(values).astype(np.float64) <= cut) != (values <= cut)
    assert moved.sum() <= 1


def test_the_answer_is_that_of_double_precision(monkeypatch):
    studies = pair(bias=1.5)
    full = record_of(*studies, test="scan", group="x > 0.3")
    monkeypatch.setattr(load, "MOST_IN_FULL", 100)
    assert load.load_study(settings_of(*studies)).covariates["x"].to_numpy().dtype == np.float32
    single = record_of(*studies, test="scan", group="x > 0.3")
    assert single["lower_bound"] == pytest.approx(full["lower_bound"], rel=0.01)
    assert single["corrected"]["estimate"] == pytest.approx(full["corrected"]["estimate"], abs=0.01)
    for key in ("subgroups", "forest", "regions"):
        assert [(each["rule"], each["obs_rows"]) for each in single[key]] == [
            (each["rule"], each["obs_rows"]) for each in full[key]
        ]
