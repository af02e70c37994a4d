"""The solver must find a g that exists, and must not find one that does not."""

from dataclasses import replace

import numpy as np
import pytest

import kbias
from kbias.inference.bisection import Inversion
from kbias.inference.kernel.solver import accepted_options
from tests.support import context, scores_of

PATTERNS = {
    "three-way": lambda x: np.sign(np.prod(x - 0.5, axis=1)),
    "stripes": lambda x: np.sign(np.sin(14 * x[:, 0])),
    "shell": lambda x: np.sign(((x - 0.5) ** 2).sum(axis=1) - 0.25),
}


def planted(pattern, seed, size=2.0):
    rng = np.random.default_rng(seed)
    x = rng.random((4000, 3))
    gap = 2 * rng.normal(size=4000) - size * PATTERNS[pattern](x)
    return scores_of(x, gap, rng.random(4000) < 0.5)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_bias_that_sits_on_the_tolerance_everywhere_is_accepted(pattern):
    tests = [kbias.KernelTest().prepare(planted(pattern, s), context(seed=s)) for s in range(8)]
    # Three or more of eight has a chance under 1% at the level of 5%.
    assert sum(test.evaluate(2.0).p_value <= 0.05 for test in tests) <= 2
    assert sum(test.evaluate(0.0).p_value <= 0.05 for test in tests) >= 6


def test_a_linear_g_accuses_a_pattern_that_it_cannot_express_and_says_so():
    prepared = kbias.KernelTest().prepare(planted("shell", 0), context(g_class=kbias.LinearG()))
    assert prepared.evaluate(2.2).p_value < 0.05
    assert [notice.code for notice in prepared.notices()] == ["kernel-search"]


def test_a_rejection_is_tried_from_several_starts():
    inversion = Inversion(kbias.KernelTest(starts=3), planted("shell", 0), context())
    assert 0.8 < inversion.lower_bound() < 2
    starts = inversion.prepared.diagnostics()["starts"]
    assert {"least squares", "fresh 1", "fresh 2", "fresh 3"} <= {s["start"] for s in starts}
    assert all(s["statistic"] >= 1.96 and s["trace"][-1] == s["statistic"] for s in starts)


def test_the_papers_solver_takes_its_six_thousand_steps():
    rng = np.random.default_rng(0)
    scores = scores_of(rng.random((300, 1)), rng.normal(9, 1, 300), rng.random(300) < 0.5)
    prepared = kbias.KernelTest().prepare(scores, replace(context(), preset="paper"))
    assert prepared.evaluate(1.0).p_value < 0.05
    assert prepared.diagnostics()["steps"] == 6000


def test_an_enormous_tolerance_is_accepted():
    for seed in range(3):
        inversion = Inversion(kbias.KernelTest(), planted("shell", seed, 0.0), context(seed=seed))
        assert inversion.evaluate(5000.0).p_value > 0.05


def test_with_no_subgroup_columns_it_is_the_test_of_averages():
    rng = np.random.default_rng(0)
    gap = rng.normal(0.4, 1, 400)
    scores = scores_of({}, gap, np.arange(400) < 200)
    found = kbias.KernelTest().prepare(scores, context()).evaluate(0.1)
    assert found.statistic == pytest.approx((gap.mean() - 0.1) / (gap.std(ddof=1) / 20))


def test_the_seed_moves_the_bound_by_little_and_by_about_its_stated_error():
    scores = planted("shell", 1)
    tests = [Inversion(kbias.KernelTest(), scores, context(seed=seed)) for seed in range(5)]
    spread = np.std([test.lower_bound() for test in tests], ddof=1)
    stated = np.mean([test.prepared.monte_carlo_error() for test in tests])
    assert stated / 4 < spread < 4 * stated
    # A quarter of the standard error of a tenth of the trial.
    assert spread < 2 / np.sqrt(400) / 4


def test_a_compiler_option_that_is_gone_does_not_take_the_others_with_it():
    known = {"xla_llvm_disable_expensive_passes": True}
    assert accepted_options({"xla_no_such_option": True} | known) == known
