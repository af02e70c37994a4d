"""Which columns must be complete, against the omitted variable's bias in closed form."""

import numpy as np
import polars as pl
import pytest

from kbias.data.load import load_study
from kbias.estimation.designs.two_arms import TwoArms
from kbias.estimation.scores.gaps import costly_gaps
from tests.support import settings_of

TRIAL, STUDY, SLOPE = 2_000, 20_000, 0.4
SE = 2 * np.sqrt(1 / TRIAL + 1 / STUDY)


def required(shares, biases):
    """Each column is lost in a share of rows, which then bias the mean by so many errors."""
    rng, slope = np.random.default_rng(0), SLOPE / len(shares)
    # For uniform x on (-1, 1), P(t) = 1/2 + a x and y = b x, the bias is a b var(x) / var(t).
    variance = 1 / 4 - (len(shares) - 1) * slope**2 / 3
    effects = np.array(biases) * SE / np.array(shares) * variance * 3 / slope

    def study(rows, trial):
        x = rng.uniform(-1, 1, (rows, len(shares)))
        t = rng.random(rows) < 0.5 + (not trial) * slope * x.sum(axis=1)
        y = x @ effects + rng.normal(size=rows)
        x[rng.random(x.shape) < shares] = np.nan
        return pl.DataFrame(x).fill_nan(None).with_columns(t=1 * t, y=y)

    loaded = load_study(settings_of(study(TRIAL, True), study(STUDY, False)), ())
    gaps = {column.name: column.is_null().to_numpy() for column in loaded.covariates}
    exposure = TwoArms().exposures(loaded, loaded.outcome)[0]
    return sorted(int(name[-1]) for name in costly_gaps(loaded, gaps, exposure, loaded.outcome))


@pytest.mark.parametrize(
    ("share", "bias", "columns"),
    [(0.3, 0.37, []), (0.3, 0.65, [0]), (0.05, 0.37, [0]), (0.05, 0.08, []), (0.02, 0.12, [0])],
)
def test_the_bias_that_is_left_grows_with_the_rows_that_it_saves(share, bias, columns):
    assert required([share], [bias]) == columns


def test_small_biases_add_up_and_the_largest_goes_first():
    assert required([0.2, 0.2, 0.2], [0.18, 0.35, 0.18]) == [1]
    assert required([0.2, 0.2, 0.2], [0.18, -0.35, 0.18]) == []
