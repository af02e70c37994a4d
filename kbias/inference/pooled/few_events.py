"""Pooling ratios from studies that each have a handful of events.

The log of such a ratio is biased, and its variance depends on its own value, so a mean weighted by
precision is too near 1 and too wide. Each study is therefore linearised at the pool's ratio, as in
the last step of a Poisson regression with a term for each study. Their weighted mean is then that
regression's estimate, which is what the stacked rows give.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace as changed
from scipy.optimize import brentq
from scipy.special import expit

from kbias.estimation.effects.bounds import Bounds
from kbias.estimation.plan import Plan
from kbias.estimation.scores.hidden_variance import FEW_EVENTS, PSEUDO_EVENTS
from kbias.estimation.types import Effect, ForestRow
from kbias.inference.findings import Findings
from kbias.numerics.units import Estimate


class _Events(NamedTuple):
    """The counts of events that would give a study's ratio, and its standard error."""

    ratio: Estimate
    """On the log."""
    offset: float
    """The log odds of being treated."""
    treated: float
    total: float

    @classmethod
    def behind(cls, ratio: Estimate, offset: float, *, has_allowance: bool) -> "_Events":
        share = float(expit(ratio.estimate + offset))
        total = 1 / (ratio.se**2 * share * (1 - share))
        if has_allowance:
            total = brentq(lambda events: _variance(events, share) - ratio.se**2, total / 2, 1e12)
        return cls(ratio, offset, total * share, total)


@dataclass(frozen=True)
class _Move:
    """What linearising adds to a study's log ratio, and to its variance. Its bias moves alike."""

    shift: float = 0.0
    variance: float = 0.0

    def estimate(self, old: Estimate) -> Estimate:
        return Estimate(old.estimate + self.shift, max(old.se**2 + self.variance, 0) ** 0.5)

    def bounds(self, old: Bounds) -> Bounds:
        return lambda strength: [self.estimate(end) for end in old(strength)]

    def effect(self, old: Effect, plan: Plan) -> Effect:
        return plan.scale.effect(self.estimate(plan.scale.linked(old)), old.df, plan.settings.alpha)

    def effects(self, part: Any, plan: Plan, *keys: str) -> Any:
        """A part of the findings, with these of its effects moved."""
        effects = {key: getattr(part, key) for key in keys}
        return changed(part, **{key: self.effect(e, plan) for key, e in effects.items() if e})


def linearised(studies: Mapping[str, Findings], plan: Plan) -> dict[str, Findings]:
    """The studies as they enter their pool. With many events, or none to count, they stay."""
    claims: dict[str, _Events] = {}
    by_rule: dict[str, dict[str, _Events]] = {}
    for name, study in studies.items() if plan.scale.logarithmic else ():
        counts = study.account.data["obs"]
        if not (counts and counts["events"] and counts["treated"]):
            continue
        offset = float(np.log(counts["treated"] / counts["control"]))
        claim, forest = plan.scale.linked(study.claim.effect), study.forest
        claims[name] = _Events.behind(claim, offset, has_allowance=study.claim.allowance > 0)
        for row in (row for row in forest.rows if (row.obs.se or 0) > 0):
            by_rule.setdefault(row.rule, {})[name] = _Events.behind(
                plan.scale.linked(row.obs), offset, has_allowance=forest.allowance[row.rule] > 0
            )
    of_claims, of_rows = _moves(claims), {rule: _moves(each) for rule, each in by_rule.items()}
    return {
        name: _moved(
            study,
            of_claims.get(name),
            {rule: moves[name] for rule, moves in of_rows.items() if name in moves},
            plan,
        )
        for name, study in studies.items()
    }


def _moves(studies: Mapping[str, _Events]) -> dict[str, _Move]:
    """None, unless some arm has few events."""
    fewest = min((min(e.treated, e.total - e.treated) for e in studies.values()), default=0)
    if len(studies) < 2 or fewest >= FEW_EVENTS:
        return {}
    values, errors, offset, treated, total = np.array(
        [(e.ratio.estimate, e.ratio.se, e.offset, e.treated, e.total) for e in studies.values()]
    ).T
    pooled = brentq(
        lambda value: treated.sum() - total @ expit(value + offset),
        values.min() - 1,
        values.max() + 1,
    )
    expected = expit(pooled + offset)  # Of a study's events, the share among the treated.
    information = total * expected * (1 - expected)
    working = pooled + (treated - total * expected) / information
    # The allowance for few events is made once, for all of them together.
    share = treated.sum() / total.sum()
    allowance = _variance(total.sum(), share) * total.sum() * share * (1 - share)
    moves = map(_Move, (working - values).tolist(), (allowance / information - errors**2).tolist())
    return dict(zip(studies, moves, strict=True))


def _variance(events: float, share: float) -> float:
    """That of a log ratio, with the allowance that an arm with few events is given."""
    arms: Sequence[float] = (events * share, events * (1 - share))
    return sum(1 / each + (PSEUDO_EVENTS / each**2 if each < FEW_EVENTS else 0) for each in arms)


def _moved(study: Findings, claim: _Move | None, rows: Mapping[str, _Move], plan: Plan) -> Findings:
    def row(old: ForestRow) -> ForestRow:
        return rows[old.rule].effects(old, plan, "obs", "bias") if old.rule in rows else old

    forest = study.forest
    bounds = [
        rows[each.rule].bounds(old) if each.rule in rows else old
        for each, old in zip(forest.rows, forest.bounds, strict=True)
    ]
    group = forest.group and row(forest.group)
    forest = replace(forest, rows=[*map(row, forest.rows)], bounds=bounds, group=group)
    if claim is None:
        return replace(study, forest=forest)
    carried, regions = study.carried, (*study.coarser, study.carried.regions)[0]
    return replace(
        study,
        forest=forest,
        claim=replace(
            study.claim,
            effect=claim.effect(study.claim.effect, plan),
            at=claim.bounds(study.claim.at),
        ),
        carried=replace(
            carried,
            corrected=carried.corrected and claim.effects(carried.corrected, plan, "obs", "bias"),
            excess=carried.excess and claim.bounds(carried.excess),
        ),
        coarser=[[claim.effects(r, plan, "obs", "bias") if r.rule else r for r in regions]],
    )
