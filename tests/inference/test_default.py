"""The tests that share the default's alpha, against closed forms and known truths."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import kbias
from kbias.inference.decision import decide
from kbias.inference.noise import TrialNoise, effective_df
from kbias.inference.scan.broad import Broad
from kbias.inference.scan.chains import Chains
from kbias.inference.scan.holdout import Holdout
from kbias.inference.scan.rules import Family
from kbias.inference.scan.sums import SubgroupSums
from kbias.inference.subgroups import distinct
from kbias.inference.trend import Trend
from kbias.testing import check_test
from tests.inference.draws import bound, simulated, weighted
from tests.support import context, scores_of

PARTS = [Broad(), Holdout(), Trend()]


@pytest.mark.parametrize("test", PARTS)
def test_each_part_keeps_the_contract_of_a_test(test):
    check_test(test)


@pytest.mark.parametrize("test", PARTS)
@settings(max_examples=15)
@given(seed=st.integers(0, 999), rows=st.integers(8, 60), columns=st.integers(0, 3))
def test_a_tiny_trial_gets_a_probability(test, seed, rows, columns):
    scores = replace(simulated(seed, rows=rows, columns=columns), treated=np.arange(rows) % 2 == 0)
    prepared = test.prepare(scores, context())
    assert all(0 < prepared.evaluate(strength).p_value <= 1 for strength in (0.0, 0.3, 50.0))


@pytest.mark.parametrize("test", PARTS)
@pytest.mark.parametrize("truth", [0.0, 0.5])
def test_a_true_null_on_its_boundary_is_rejected_at_about_the_level(test, truth):
    """Union bounds may reject less, but not a bias five standard errors past the tolerance."""
    runs, level, se = 60, 0.2, 400**-0.5

    def rejections(bias):
        tests = [
            test.prepare(simulated(seed, lambda x: bias, 400, 2), context(level, seed))
            for seed in range(runs if bias == truth else 10)
        ]
        return sum(each.evaluate(truth).p_value <= level for each in tests)

    assert rejections(truth) <= stats.binom.isf(0.01, runs, level)
    assert rejections(truth + 5 * se) >= 9


def test_the_chance_along_a_chain_is_that_of_the_multivariate_normal():
    x = np.arange(1000.0) // 100
    by = pl.DataFrame({"x": x, "flag": x % 3 == 0}).cast(pl.Float64)
    family = Family(by, np.ones(1000, dtype=bool), 1, 9, (0.1, 0.9))
    members = np.array([family.members(r) for r in [(), *zip(range(len(family.conditions)))]])
    noise = np.random.default_rng(0).normal(size=(10, 400_000))
    bins = members[:, ::100]
    z = np.abs(bins @ noise) / np.sqrt(bins.sum(axis=1))[:, None]
    everyone = z[0] > 2.2
    passes = z[1:] > np.array([[2.3 if c.column else 2.6] for c in family.conditions])
    chains = np.array([f"{c.column} {c.side}" for c in family.conditions])
    expected = everyone.mean() + sum(
        (passes[chains == chain].any(axis=0) & ~everyone).mean() for chain in set(chains)
    )
    found = Chains(family, members[None, 1:].mean(axis=2))
    chance = found.chance(2.2, lambda length: 2.3 if length == 1 else 2.6)
    assert chance == pytest.approx(expected, rel=0.02)
    assert chance > (everyone | passes.any(axis=0)).mean()


def test_the_cuts_of_numbers_do_not_crowd_out_a_diagnosis():
    """Beside three numbers, equal parts would ask a z of 3.6 of it."""
    rng = np.random.default_rng(0)
    flag, gap = np.arange(4000) < 400, np.tile([1.0, -1.0], 2000)
    by = {f"x{k}": np.repeat(rng.normal(size=2000), 2) for k in range(3)} | {"flag": 1.0 * flag}

    def rejects(z):
        scores = scores_of(by, gap + flag * z / 20, np.arange(4000) % 4 < 2)
        return Broad().prepare(scores, context()).evaluate(0.0).p_value <= 0.028

    assert (rejects(3.4), rejects(2.9)) == (True, False)


@pytest.mark.parametrize("strength", [0.0, 0.02, 0.1])
def test_with_no_columns_the_broad_test_is_that_of_an_interval(strength):
    scores = simulated(0, lambda x: 0.15, 4000, 0)
    size, se = abs(scores.gap.mean()), stats.sem(scores.gap)
    expected = stats.norm.sf((size - strength) / se) + stats.norm.sf((size + strength) / se)
    found = Broad().prepare(scores, context()).evaluate(strength)
    assert found.statistic == pytest.approx(stats.norm.isf(expected / 2), rel=0.02)


def test_the_trend_test_is_the_chi_squared_test_of_a_regression():
    scores = simulated(3, lambda x: 0.006 * (x - 9.5).sum(axis=0), 5000, 8)
    design = np.c_[np.ones(5000), scores.by.to_numpy()]
    fitted = design @ np.linalg.lstsq(design, scores.gap)[0]
    prepared = Trend().prepare(scores, context())
    found = stats.chi2.isf(prepared.evaluate(0.0).p_value, 9)
    assert found == pytest.approx(fitted @ fitted / scores.gap.var(), rel=0.06)
    assert prepared.diagnostics()["terms"] == 9


def test_a_trend_is_bounded_under_its_largest_bias_and_its_columns_are_named():
    scores = simulated(4, lambda x: 0.1 * (x[2] - 9.5), 4000)
    assert 0.4 < bound(Trend(), scores) < 0.95
    assert Trend().prepare(scores, context()).diagnostics()["leading"][0] == "x2"


@dataclass(frozen=True)
class Fixed(kbias.AbstractTest, kbias.PreparedTest):
    name: ClassVar[str] = "fixed"
    p_value: float
    alpha_weight: float

    def prepare(self, scores, context):
        return self

    def evaluate(self, strength):
        return kbias.Evidence(1.0, self.p_value)


@given(parts=st.lists(st.tuples(st.floats(0, 0.1), st.floats(0.1, 9)), min_size=1, max_size=4))
def test_alpha_is_shared_by_weight_and_the_p_value_agrees_with_the_decision(parts):
    tests, total = [Fixed(*part) for part in parts], sum(weight for _, weight in parts)
    decision = decide(tests, simulated(0, rows=40), context(), 0.0, find_bound=False, progress=str)
    assert sum(f.inversion.alpha for f in decision.deciding) == pytest.approx(0.05)
    assert decision.p_value == pytest.approx(min(1, *(p * total / w for p, w in parts)))
    assert decision.rejected == (decision.p_value <= 0.05) or decision.p_value == pytest.approx(
        0.05
    )


def test_a_weight_that_is_not_positive_is_refused():
    with pytest.raises(kbias.PluginError, match="alpha_weight of 0"):
        decide([Fixed(0.5, 0)], simulated(0), context(), 0.0, find_bound=False, progress=str)


def named(scores):
    tests = (kbias.Scan(), *PARTS)
    found = [each for test in tests for each in test.prepare(scores, context(0.01)).subgroups()]
    return found, distinct(found, scores)


def test_a_group_that_several_tests_find_is_named_once_with_its_best_bound():
    found, (kept,) = named(simulated(5, lambda x: 2.0 * (x[0] > 11) * (x[1] > 11), 4000))
    assert len(found) > 2
    assert kept.rule == "x0 > 11 AND x1 > 11"
    assert kept.lower_bound == max(each.lower_bound for each in found)


def test_groups_of_opposite_sign_are_both_kept():
    _, kept = named(simulated(6, lambda x: 2.0 * (x[0] > 15) - 1.0 * (x[0] <= 3), 4000))
    assert [each.rule for each in kept] == ["x0 > 15", "x0 <= 3"]


def test_a_rule_that_holds_nearly_everyone_is_called_everyone():
    _, kept = named(simulated(7, lambda x: 1.0 * (x[0] > 0), 4000))
    assert [each.rule for each in kept] == ["TRUE"]


def test_a_rule_with_a_better_bound_gives_way_to_one_that_holds_the_whole_group():
    scores = simulated(8, lambda x: 2.0 * (x[0] > 9))
    x = scores.by["x0"].to_numpy()
    found = [kbias.Subgroup("part", x > 12, 1.9), kbias.Subgroup("whole", x > 9, 1.8)]
    assert [(each.rule, each.lower_bound) for each in distinct(found, scores)] == [("whole", 1.8)]


@pytest.mark.parametrize("clustered", [False, True])
def test_weighted_sums_match_a_direct_computation(clustered):
    rng = np.random.default_rng(0)
    x, treated, weight = rng.random(900), rng.random(900) < 0.5, rng.gamma(2, 0.5, 900)
    trial, rows = np.arange(900) < 300, x < 0.3
    plain = rng.normal(size=900) * np.where(trial, 1, 0.1 + 3 * rows) + 2 * trial
    unit = np.arange(900) // 2 if clustered else np.arange(900)
    scores = weighted(
        scores_of({"x": x}, plain, treated, trial, unit if clustered else None), weight
    )
    mean, z = SubgroupSums(scores, [x < 2, rows]).means(scores.gap)

    expected = scores.gap[rows].sum() / weight[rows & trial].sum()
    deviations = np.bincount(unit[rows], (scores.gap - expected * weight * trial)[rows])
    arms = [rows & (scores.cell == cell) for cell in range(4)]
    sizes = [min(weight[a].sum() ** 2 / (weight[a] ** 2).sum(), len(set(unit[a]))) for a in arms]
    df = min(sizes) - 1
    t = scores.gap[rows].sum() / np.sqrt((deviations**2).sum() * (df + 1) / df)
    assert mean[1] == pytest.approx(expected)
    assert z[1] == pytest.approx(stats.norm.isf(stats.t.sf(t, df)))


@pytest.mark.parametrize("test", [kbias.Scan(), kbias.AverageTest(), Broad(), Holdout()])
def test_with_weights_a_large_bias_is_not_counted_as_noise(test):
    weight = np.random.default_rng(1).gamma(2, 0.5, 2000)
    small, large = (weighted(simulated(9, lambda x, b=b: b), weight) for b in (1.0, 6.0))
    assert 6 - bound(test, large) == pytest.approx(1 - bound(test, small), abs=0.04)


def test_a_few_heavy_rows_leave_few_degrees_of_freedom():
    scores = replace(simulated(0, rows=400), treated=np.arange(400) % 2 == 0)
    assert effective_df(weighted(scores, np.where(np.arange(400) < 20, 20, 1e-9))) == pytest.approx(
        9
    )


def test_noise_grows_with_a_tolerance_that_multiplies_it_but_not_with_one_that_adds():
    scores = simulated(0, rows=20_000)
    assert (TrialNoise(scores).growth(3 * scores.gap) == 1).all()
    noise, x = TrialNoise(replace(scores, steadied=scores.at)), scores.by["x0"].to_numpy()
    assert noise.growth(scores.gap * np.where(scores.treated, 2, 0.5)) == pytest.approx([0.25, 4])
    assert noise.growth(scores.gap + x / 10) == pytest.approx([1, 1], abs=0.05)


def test_the_witness_is_unmoved_by_weights_that_follow_the_outcome():
    """Low scores are sampled a fifth as often, and weighted back. With no gap, g is 1/2."""
    whole = simulated(0, rows=6000, columns=1)
    kept = (whole.gap > 0) | (np.arange(6000) % 5 == 0)
    sample = scores_of(whole.by.filter(kept), whole.gap[kept], whole.treated[kept])
    weight = np.where(sample.gap > 0, 1, 5)
    prepared = kbias.KernelTest().prepare(weighted(sample, weight / weight.mean()), context())
    assert prepared.witness(1.0).fitted.mean() == pytest.approx(0.5, abs=0.04)
