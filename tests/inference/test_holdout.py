"""The held-out test, against closed forms and known truths."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import kbias
from kbias.inference.scan.rules import Family
from kbias.inference.scan.selection import Contest, Z, winners_curse
from kbias.inference.scan.sums import SubgroupSums
from tests.inference.draws import bound, simulated, weighted
from tests.support import context, scores_of


def corner(size):
    return lambda x: size * (x[0] > 14) * (x[1] <= 9)


def test_a_plain_bias_gets_the_one_sided_interval_of_a_rule_known_beforehand():
    scores = simulated(1, corner(4.0), 6000)
    (found,) = kbias.Holdout().prepare(scores, context(0.01)).subgroups()
    assert found.rule == "x0 > 14 AND x1 <= 9"
    bias = -scores.gap[found.rows]
    margin = (bias.mean() - found.lower_bound) / stats.sem(bias)
    # It may pay for no fewer rules than one, and for no more than two.
    assert stats.norm.isf(0.01) <= margin <= stats.norm.isf(0.01 / 2)
    assert found.lower_bound > bound(kbias.Scan(), scores, 0.01)
    assert abs(found.optimism) < 0.1 * stats.sem(bias)


def test_a_plain_bias_is_measured_where_it_is_largest_and_not_diluted():
    scores = simulated(4, lambda x: (x[0] > 9) * (5.0 + 1.0 * (x[1] > 14)), 6000)
    # The wide group's bias is 5.25. The narrow one's is 6, and its floor at most this error.
    se = scores.gap.std() / np.sqrt(6000 / 8)
    assert 5.25 < 6 - (stats.norm.isf(0.01) + 2) * se < bound(kbias.Holdout(), scores, 0.01) < 6


@pytest.mark.parametrize("size", [0.45, 1.0])
def test_neither_the_seed_nor_one_row_moves_the_bound(size):
    scores = simulated(2, corner(size))
    found = kbias.Holdout().prepare(scores, context(seed=0)).subgroups()[0]
    other = kbias.Holdout().prepare(scores, context(seed=1)).subgroups()[0]
    assert (other.rule, other.lower_bound) == (found.rule, found.lower_bound)
    for row in np.flatnonzero(found.rows)[:3]:
        kept = np.arange(len(scores.gap)) != row
        fewer = scores_of(scores.by.filter(kept), scores.gap[kept], scores.treated[kept])
        moved = bound(kbias.Holdout(), fewer) - found.lower_bound
        assert abs(moved) < stats.sem(scores.gap[found.rows]) / 4


@pytest.mark.parametrize("size", [3.0, 5.0, 12.0])
def test_equal_groups_on_the_boundary_share_the_level(size):
    """Eight independent groups, each `size` standard errors from no bias."""
    runs, level, rng, ones = 400, 0.1, np.random.default_rng(0), np.ones(8)
    rejected = naive = 0
    for noise in rng.normal(size=(runs, 8)):
        contest = Contest(size + noise, ones, np.eye(8), ones, np.log(16 * ones), 2.5 * ones)
        weights = [
            np.interp(z, Z, row) for z, row in zip(noise, contest.log_weights(), strict=True)
        ]
        rejected += (stats.norm.logsf(noise) - weights).min() <= np.log(level)
        naive += stats.norm.sf(noise.max()) <= level
    assert level * runs / 3 < rejected <= stats.binom.isf(0.01, runs, level) < naive


def test_the_weight_of_one_of_two_rules_is_its_chance_of_winning():
    """Under a threshold that neither reaches they compete by z, and so far out, sharply."""
    ones = np.ones(2)
    contest = Contest(np.array([22.0, 20.0]), ones, np.eye(2), ones, 0 * ones, 30 * ones)
    near = np.abs(Z - 2) <= 2
    assert np.exp(contest.log_weights()[0][near]) == pytest.approx(
        stats.norm.cdf(2 - Z[near]), abs=0.01
    )


def test_the_winners_curse_is_that_of_a_truncated_normal():
    assert winners_curse(20, 0 * Z) == pytest.approx(0, abs=1e-4)
    truth = np.linspace(0, 12, 2001)
    likelihood = stats.norm.pdf(5 - truth) / stats.norm.sf(4 - truth)
    expected = np.average(5 - truth, weights=likelihood)
    assert winners_curse(5, stats.norm.logcdf(5 - Z - 4)) == pytest.approx(expected, rel=0.01)


def test_the_best_rule_is_given_even_when_it_is_not_significant():
    prepared = kbias.Holdout().prepare(simulated(3, corner(0.25)), context(1e-6))
    (best,) = prepared.best_rules()
    assert not prepared.subgroups()
    assert best.lower_bound == 0
    assert "x0 >" in best.rule


@pytest.mark.parametrize("clustered", [False, True])
def test_the_correlations_are_those_of_the_influence_functions(clustered):
    rng = np.random.default_rng(0)
    x, weight, trial = rng.random(600), rng.gamma(2, 0.5, 600), np.arange(600) < 300
    unit = np.arange(600) // (3 if clustered else 1)
    gap = rng.normal(size=600) + 3 * x * trial
    plain = scores_of({"x": x}, gap, rng.random(600) < 0.5, trial)
    scores = weighted(replace(plain, cluster=unit if clustered else None), weight)
    groups = [x < 2, x < 0.5, x > 0.3]
    influence = [
        np.bincount(
            unit, rows * (scores.gap - scores.mean(scores.gap, rows).estimate * weight * trial)
        )
        for rows in groups
    ]
    found = SubgroupSums(scores, groups).correlations(scores.gap)
    assert found == pytest.approx(np.corrcoef(influence))


@settings(max_examples=15)
@given(values=st.lists(st.integers(1, 5), min_size=1, max_size=3))
def test_the_prior_sums_to_one_over_the_rules(values):
    rng = np.random.default_rng(0)
    by = {f"x{j}": rng.integers(count, size=200).astype(float) for j, count in enumerate(values)}
    scores = scores_of(by, np.zeros(200), np.arange(200) % 2 == 0)
    family = Family(scores.by, scores.in_trial, 2, 9)
    singles = range(len(family.conditions))
    pairs = [(a, b) for b in singles for a in range(b) if family.members((a, b)).any()]
    sides = [(each.column, each.side) for each in family.conditions]
    rules = [(), *zip(singles), *((a, b) for a, b in pairs if sides[a] != sides[b])]
    assert sum(np.exp(family.log_prior(rule)) for rule in rules) == pytest.approx(1)
