"""Weighted and clustered sums, against plain loops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.numerics.units import Units, among
from kbias.scales.difference import Difference
from kbias.scores.effects import estimate_of


@given(seed=st.integers(0, 10**6), weighted=st.booleans(), clustered=st.booleans())
def test_a_mean_has_the_sandwich_error(seed, weighted, clustered):
    rng = np.random.default_rng(seed)
    values, rows = rng.normal(3, 1, 60), rng.random(60) < 0.7
    weight = rng.uniform(0.2, 3, 60) if weighted else np.ones(60)
    cluster = rng.integers(0, 12, 60) if clustered else np.arange(60)
    units = Units(weight if weighted else None, cluster if clustered else None)

    mean = np.average(values[rows], weights=weight[rows])
    parts = [(weight * (values - mean))[rows & (cluster == c)].sum() for c in set(cluster[rows])]
    se = np.sqrt(np.sum(np.square(parts)) * len(parts) / (len(parts) - 1)) / weight[rows].sum()

    [totals] = units.totals([values, np.ones(60)], [among(rows)], np.zeros(60, dtype=int))
    direct = units.take(rows).mean(units.weigh(values)[rows], np.ones(rows.sum(), dtype=bool))
    for found in (estimate_of(Difference(), totals), direct):
        assert (found.estimate, found.se) == pytest.approx((mean, se))
    assert totals.df == len(parts) - 1
