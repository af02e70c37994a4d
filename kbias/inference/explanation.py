"""What the tests found, and where: their answers, the named subgroups and the witness."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from kbias.components.guard import blaming
from kbias.errors import Notice
from kbias.inference.base import Subgroup
from kbias.inference.decision import Decision, Finding
from kbias.inference.doubts import doubts
from kbias.inference.scan.component import Scan
from kbias.inference.subgroups import distinct
from kbias.inference.witness import Implied, implied_bias, summarise_witness, witness_rows
from kbias.numerics.units import among
from kbias.record.types import CurvePoint, NamedSubgroup, Test, WitnessSummary
from kbias.scores.comparison import Comparison
from kbias.scores.effects import Group


@dataclass(frozen=True, kw_only=True)
class Tested:
    """The tests' part of the answer."""

    rejected: bool | None
    p_value: float
    lower_bound: float | None
    """Infinite when no strength is accepted, and `None` if it was not asked for."""
    tests: dict[str, Test]
    subgroups: list[NamedSubgroup]
    witness: WitnessSummary | None = None
    witness_rows: pl.DataFrame | None = None
    notices: tuple[Notice, ...] = ()


def explain(
    decision: Decision, comparison: Comparison, given: float | None, alpha: float
) -> Tested:
    """`given` is the strength that was tested, if any."""
    witness = _find_witness(decision, comparison, given)
    found = _subgroups(decision, comparison, witness)
    groups = [Group(each.rule, among(each.rows)) for each in found]
    rows = comparison.sides.effects(groups, alpha) if groups else []
    notices = [n for each in decision.deciding for n in each.inversion.prepared.notices()]
    null = comparison.scores.null_strength
    gap = bool(found or decision.rejected or (decision.lower_bound or null) > null)
    return Tested(
        rejected=decision.rejected,
        p_value=decision.p_value,
        lower_bound=decision.lower_bound,
        tests={each.inversion.test.name: _answer(each) for each in decision.findings},
        subgroups=[
            # Both searches stop just short of the same edge, and a part must not exceed the whole.
            NamedSubgroup.of(row, min(each.lower_bound, _or_infinite(decision.lower_bound)))
            for row, each in zip(rows, found, strict=True)
        ],
        witness=None if witness is None else summarise_witness(witness, comparison, alpha),
        witness_rows=None if witness is None else witness_rows(witness, comparison.scores),
        notices=(*doubts(comparison, [each.rows for each in found], gap), *notices),
    )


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


def _find_witness(
    decision: Decision, comparison: Comparison, given: float | None
) -> Implied | None:
    """The witness at the lower bound, or else at a rejected strength, if its test shows bias."""
    null = comparison.scores.null_strength
    for finding in decision.deciding:
        if finding.lower_bound is None:
            strength = given if finding.rejected else None
        else:
            strength = decision.lower_bound if finding.lower_bound > null else None
        if strength and null < strength < math.inf:
            with blaming("test", finding.inversion.test):
                if witness := finding.inversion.prepared.witness(strength):
                    return implied_bias(witness, strength, comparison)
    return None


def _subgroups(
    decision: Decision, comparison: Comparison, witness: Implied | None
) -> list[Subgroup]:
    """The tests' own subgroups or, when none searched for any, those that the witness points to."""
    scores = comparison.scores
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
