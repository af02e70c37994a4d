"""Running the tests, and saying where they found bias: the named subgroups and the witness."""

import math
from collections.abc import Callable

import numpy as np

from kbias.components.bias_tests.base import Context, Subgroup
from kbias.components.bias_tests.scores import Scores
from kbias.components.guard import blaming
from kbias.errors import Notice
from kbias.estimation.effects.people import Named
from kbias.estimation.plan import Plan
from kbias.estimation.routes.base import Comparison
from kbias.estimation.scores.scored import Scored
from kbias.inference.decision import Decision, Finding, decide
from kbias.inference.doubts import doubts
from kbias.inference.findings import Tested
from kbias.inference.forest_contrasts import forest_contrasts
from kbias.inference.forest_test import forest_test
from kbias.inference.scan.component import Scan
from kbias.inference.scan.contrasts import rule_contrasts
from kbias.inference.subgroups import distinct
from kbias.inference.types import CurvePoint, NamedSubgroup, Test
from kbias.inference.variation import with_variation
from kbias.inference.witness import Implied, implied_bias, summarise_witness, witness_rows
from kbias.numerics.sampling import child_seed
from kbias.numerics.units import among


def run_tests(
    comparison: Comparison, progress: Callable[[str], None] = lambda stage: None
) -> Tested:
    """The tests that search, if the rows have scores; and otherwise that of the forest."""
    plan, scored = comparison.plan, comparison.scored
    settings, parts, strength = plan.settings, plan.components, plan.tolerance.strength
    if scored is None:
        tested = forest_test(comparison.forest, comparison.reach, plan)
        return with_variation(tested, forest_contrasts(comparison), plan.level)
    context = Context(
        alpha=plan.level,
        seed=child_seed(settings.seed, "split 0"),
        kernel=parts.kernel,
        g_class=lambda: parts.g_class,
        preset=settings.preset,
    )
    find_bound = not settings.no_bound
    decision = decide(
        parts.tests, scored.scores, context, strength, find_bound=find_bound, progress=progress
    )
    progress("Naming the subgroups")
    return explain(decision, scored, plan)


def explain(decision: Decision, scored: Scored, plan: Plan) -> Tested:
    given, alpha = plan.tolerance.strength, plan.settings.alpha
    witness, scores = _find_witness(decision, scored, given), scored.scores
    scored.forget()
    found = _subgroups(decision, scores, witness)
    null, bound = scores.null_strength, decision.lower_bound
    gap = bool(found or decision.rejected or (bound or null) > null)
    best, notices, error = list[Subgroup](), list[Notice](), 0.0
    for finding in decision.deciding:
        prepared = finding.inversion.prepared
        with blaming("test", finding.inversion.test):
            best += prepared.best_rules()
            notices += prepared.notices()
            if gap and finding.lower_bound == bound:
                error = float(prepared.monte_carlo_error())
    scored.forget()
    compared = scored.effects.in_groups([among(each.rows) for each in found])
    rows = [c.row(s.rule, scored.sides.scale, alpha) for s, c in zip(found, compared, strict=True)]
    tested = Tested(
        rejected=decision.rejected,
        p_value=decision.p_value,
        lower_bound=bound,
        found=gap,
        tests={each.inversion.test.name: _answer(each) for each in decision.findings},
        subgroups=[
            # Both searches stop just short of the same edge, and a part must not exceed the whole.
            NamedSubgroup.of(row, min(each.lower_bound, _or_infinite(bound)))
            for row, each in zip(rows, found, strict=True)
        ],
        best=[Named(each.rule, each.rows) for each in (*best, *found)],
        monte_carlo_error=error,
        witness=None if witness is None else summarise_witness(witness, scored, alpha),
        witness_rows=None if witness is None else witness_rows(witness, scores),
        notices=(*doubts(scored, [each.rows for each in found], gap), *notices),
    )
    return with_variation(tested, rule_contrasts(scored, found, plan.level), plan.level)


def _or_infinite(bound: float | None) -> float:
    return math.inf if bound is None else bound


def _answer(finding: Finding) -> Test:
    inversion = finding.inversion
    with blaming("test", inversion.test):
        diagnostics = inversion.prepared.diagnostics()
    return Test(
        decides=finding.decides,
        alpha=inversion.alpha,
        rejected=finding.rejected,
        statistic=finding.evidence.statistic,
        p_value=finding.evidence.p_value,
        lower_bound=finding.lower_bound,
        unbounded=finding.lower_bound == math.inf,
        threshold=inversion.prepared.threshold,
        curve=[
            CurvePoint(
                strength=at["strength"], statistic=at["statistic"], rejected=bool(at["rejected"])
            )
            for at in inversion.curve()
        ],
        diagnostics=diagnostics,
        searches_rules=bool(inversion.prepared.searches_rules),
    )


def _find_witness(decision: Decision, scored: Scored, given: float | None) -> Implied | None:
    """The witness at the lower bound, or else at a rejected strength, if its test shows bias."""
    null = scored.scores.null_strength
    for finding in decision.deciding:
        if finding.lower_bound is None:
            strength = given if finding.rejected else None
        else:
            strength = decision.lower_bound if finding.lower_bound > null else None
        if strength and null < strength < math.inf:
            with blaming("test", finding.inversion.test):
                if witness := finding.inversion.prepared.witness(strength):
                    return implied_bias(witness, strength, scored)
    return None


def _subgroups(decision: Decision, scores: Scores, witness: Implied | None) -> list[Subgroup]:
    """The tests' own subgroups or, when none searched for any, those that the witness points to."""
    found: list[Subgroup] = []
    for finding in decision.deciding:
        with blaming("test", finding.inversion.test):
            found += finding.inversion.prepared.subgroups()
    searched = any(finding.inversion.prepared.searches_rules for finding in decision.deciding)
    if witness is not None and not found and not searched:
        signal = np.zeros(len(scores.in_trial))
        signal[scores.in_trial] = -witness.bias
        found += Scan().guided(scores, decision.deciding[0].inversion.alpha, signal).subgroups()
    most = _or_infinite(decision.lower_bound)
    return sorted(distinct(found, scores), key=lambda subgroup: -min(subgroup.lower_bound, most))
