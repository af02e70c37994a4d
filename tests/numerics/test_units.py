"""Weighted and clustered sums, against the matrix formulas and plain loops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kbias.numerics import units as module
from kbias.numerics.units import Units, among, sums_in_groups
from tests.support import cr2


@given(seed=st.integers(0, 10**6), weighted=st.booleans())
def test_a_mean_over_clusters_has_the_error_and_degrees_of_freedom_of_cr2(seed, weighted):
    rng = np.random.default_rng(seed)
    values, cluster, cell = rng.normal(3, 1, 60), rng.integers(0, 12, 60), np.zeros(60, dtype=int)
    weight = rng.uniform(0.2, 3, 60) if weighted else np.ones(60)
    units = Units(weight if weighted else None, cluster)
    estimate, se, df = cr2(np.ones((60, 1)), values, weight, cluster)
    found = units.mean(units.weigh(values), cell)
    assert (found.estimate, found.se) == pytest.approx((estimate, se))
    assert units.degrees_of_freedom(cell) == np.ceil(df)


def test_a_mean_over_rows_has_the_usual_error():
    values = np.random.default_rng(0).normal(size=40)
    found = Units().mean(values, np.arange(40) % 2)
    assert (found.estimate, found.se) == pytest.approx((values.mean(), stats.sem(values)))


def test_a_mean_score_over_arms_of_clusters_has_the_error_of_a_t_test_on_their_means():
    rng = np.random.default_rng(0)
    cluster = np.arange(80) // 10
    treated, outcome = cluster % 2 == 1, rng.normal(size=8)[cluster] + rng.normal(size=80)
    means = np.array([outcome[~treated].mean(), outcome[treated].mean()])
    score = means[1] - means[0] + np.where(treated, 2, -2) * (outcome - means[1 * treated])
    by_cluster = outcome.reshape(8, 10).mean(axis=1)
    found = Units(cluster=cluster).mean(score, treated)
    t = stats.ttest_ind(by_cluster[1::2], by_cluster[::2], equal_var=False).statistic
    assert found.estimate / found.se == pytest.approx(t)


def test_sums_in_groups_do_not_depend_on_the_blocks(monkeypatch):
    monkeypatch.setattr(module, "_BLOCK", 1)
    rng = np.random.default_rng(0)
    terms, inside = rng.normal(size=(3, 2500)), rng.random((4, 2600)) < 0.5
    found = sums_in_groups(lambda block: terms[:, block], 2500, [*map(among, inside)], first=100)
    assert found == pytest.approx(inside[:, 100:] @ terms.T)
