"""Several tests on one set of scores: the decision, the lower bound and the critical value."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from kbias.components.bias_tests.base import AbstractTest, Context, Evidence
from kbias.components.bias_tests.scores import Scores
from kbias.components.guard import blaming, fault
from kbias.components.learners.crossfit import worker_count
from kbias.inference.average import AverageTest
from kbias.inference.bisection import Inversion


@dataclass(frozen=True)
class Finding:
    """One test's answer."""

    inversion: Inversion
    decides: bool
    evidence: Evidence
    """At the given strength, or else at the null one."""
    rejected: bool | None
    lower_bound: float | None
    """Infinite when no strength is accepted."""


@dataclass(frozen=True)
class Decision:
    """The tests' answers together. They share alpha, so any one of them may reject."""

    findings: list[Finding]

    @property
    def deciding(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.decides]

    @property
    def p_value(self) -> float:
        """The least level at which some test, given its share, would reject."""
        level = math.fsum(f.inversion.alpha for f in self.deciding)
        return min(1.0, *(f.evidence.p_value * (level / f.inversion.alpha) for f in self.deciding))

    @property
    def rejected(self) -> bool | None:
        return None if self.deciding[0].rejected is None else any(f.rejected for f in self.deciding)

    @property
    def lower_bound(self) -> float | None:
        return max(
            (f.lower_bound for f in self.deciding if f.lower_bound is not None), default=None
        )


def decide(
    tests: Sequence[AbstractTest],
    scores: Scores,
    context: Context,
    strength: float | None,
    *,
    find_bound: bool,
    progress: Callable[[str], None],
) -> Decision:
    """Run the tests, and beside them the test of averages at the full level."""

    def run(test: AbstractTest, alpha: float, decides: bool) -> Finding:
        progress(f"Running the {test.name} test")
        inversion = Inversion(test, scores, replace(context, alpha=alpha))
        # The bound comes first, so that it does not depend on the strength that was given.
        bound = inversion.lower_bound() if find_bound else None
        evidence = inversion.evaluate(scores.null_strength if strength is None else strength)
        if strength is None:
            return Finding(inversion, decides, evidence, None, bound)
        rejected = evidence.p_value <= alpha
        if bound is not None and (strength > bound if rejected else strength <= bound):
            bound = inversion.lower_bound()
        return Finding(inversion, decides, evidence, rejected, bound)

    weights = [_alpha_weight(test) for test in tests]
    jobs = [
        (t, context.alpha * w / sum(weights), True) for t, w in zip(tests, weights, strict=True)
    ]
    if all(test.name != AverageTest.name for test in tests):
        jobs.append((AverageTest(), context.alpha, False))
    # kbias's own tests share no state, so those after the first run beside it. A plugin's may not.
    beside = [job for job in jobs[1:] if type(job[0]).__module__.startswith("kbias.")]
    pool = ThreadPoolExecutor(1, "kbias-tests")
    try:
        pending = {id(job): pool.submit(run, *job) for job in beside if worker_count() > 1}
        findings = [pending[id(job)].result() if id(job) in pending else run(*job) for job in jobs]
    finally:
        pool.shutdown(cancel_futures=True)
    return Decision(findings)


def _alpha_weight(test: AbstractTest) -> float:
    with blaming("test", test):
        weight = float(test.alpha_weight)
    if not 0 < weight < math.inf:
        raise fault("test", test, f"has an alpha_weight of {weight:g}, which must be positive")
    return weight
