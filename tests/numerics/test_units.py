"""Weighted and clustered sums, against plain loops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.estimation.scales.difference import Difference
from kbias.estimation.scores.effects import estimate_of
from kbias.numerics.units import Units, among


@given(seed=st.integers(0, 10**6), weighted=st.booleans(), clustered=st.booleans())
def test_a_mean_has_the_sandwich_error(seed, weighted, clustered):
    rng = np.random.default_rng(seed)
    values, rows = rng.normal(3, 1, 60), rng.random(60) < 0.7
    weight = rng.uniform(0.2, 3, 60) if weighted else np.ones(60)
    cluster = rng.integers(0, 12, 60) if clustered else np.arange(60)
    units = Units(weight if weighted else None, cluster if clustered else None)

    mean = np.average(values[rows], weights=weight[rows])
    # CR2 and its degrees of freedom by the matrix formulas, on rows scaled by root weights.
    root, ids = np.sqrt(weight[rows]), cluster[rows]
    rest = np.eye(len(root)) - np.outer(root, root) / (root @ root)
    columns = []
    for members in (ids == c for c in set(ids)):
        sizes, basis = np.linalg.eigh(rest[np.ix_(members, members)])
        columns.append(rest[:, members] @ (basis / np.sqrt(sizes)) @ basis.T @ root[members])
    parts = np.array(columns) / (root @ root)
    se = np.linalg.norm(parts @ (root * values[rows]))
    sizes = np.linalg.eigvalsh(parts @ parts.T)
    df = np.ceil(sizes.sum() ** 2 / (sizes @ sizes))
    if not clustered:
        se = np.linalg.norm((weight * (values - mean))[rows]) / weight[rows].sum()
        se, df = se * np.sqrt(len(ids) / (len(ids) - 1)), len(ids) - 1

    [totals] = units.totals([values, np.ones(60)], [among(rows)], np.zeros(60, dtype=int))
    direct = units.take(rows).mean(units.weigh(values)[rows], np.ones(rows.sum(), dtype=bool))
    for found in (estimate_of(Difference(), totals), direct):
        assert (found.estimate, found.se) == pytest.approx((mean, se))
    assert totals.df == df
    influence = rows * weight * (values - mean) / weight[rows].sum()
    assert units.variance(influence, np.zeros(60, dtype=int)) == pytest.approx((se**2, df))


def test_the_variances_of_two_studies_add():
    first, second = np.split(np.random.default_rng(0).normal(size=50), [20])
    influence = np.r_[(first - first.mean()) / 20, (second.mean() - second) / 30]
    welch = first.var(ddof=1) / 20 + second.var(ddof=1) / 30
    for units in (Units(), Units(cluster=np.arange(50))):
        assert units.variance(influence, np.repeat([0, 2], [20, 30])) == pytest.approx((welch, 19))
