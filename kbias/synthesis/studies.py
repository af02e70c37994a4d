"""Several studies: the pool's estimates, and bounds that hold over all of its members.

The studies are pooled first, and the trial is subtracted once. Opposite biases cancel in a pool,
so every test stays that of a single study, and the pool clears none of them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np
from msgspec.structs import replace as changed

from kbias.data.summaries.model import EVERYONE
from kbias.estimation.account import Account
from kbias.estimation.effects.forest import Forest
from kbias.estimation.plan import Plan
from kbias.estimation.types import Effect
from kbias.inference.bounds import first_strength
from kbias.inference.findings import Carried, Findings, Tested
from kbias.inference.several import Heterogeneity
from kbias.inference.types import Region
from kbias.numerics.arrays import Floats
from kbias.numerics.units import Estimate
from kbias.record.types import Record
from kbias.synthesis import pooling
from kbias.synthesis.identity import shared_covariance
from kbias.synthesis.work import Analysed


def weights_of(members: Mapping[str, Analysed], plan: Plan) -> dict[str, float]:
    """Each study's part in the pool: the precision of its estimate in the shared people."""
    effects = [each.found.forest.rows[0].obs for each in members.values()]
    return dict(zip(members, pooling.weights_of(effects, plan.scale).tolist(), strict=True))


def heterogeneity_of(members: Mapping[str, Analysed], plan: Plan, share: float) -> Heterogeneity:
    """`share` is the part of alpha for the gaps between the studies."""
    accounts = {name: each.found.account for name, each in members.items()}
    unmatched = {
        name
        for name, each in accounts.items()
        if each.data["obs"] is None
        and (each.data["rct"] or not (each.summary and each.summary.matched))
    }
    forests = {name: each.found.forest.rows for name, each in members.items()}
    alpha = plan.settings.alpha
    return pooling.heterogeneity(forests, unmatched, plan.scale, alpha, alpha * share)


def pool_studies(
    members: Mapping[str, Analysed],
    weights: Mapping[str, float],
    spread: Heterogeneity | None,
    plan: Plan,
) -> Findings:
    """`weights` name the members that are pooled. All of them are tested and bounded."""
    pooled, w = [members[name] for name in weights], np.array([*weights.values()])
    each, first = [one.found for one in pooled], pooled[0].found
    pool = _Pool(pooled, w, plan)
    claims = [found.claim for found in each]
    effect = pool.effect([claim.own_effect or claim.effect for claim in claims], claim=1)
    stretch = (effect.se or 0) / float(w @ [claim.at(first.reach.null)[0].se for claim in claims])

    def at(strength: float) -> list[Estimate]:
        ends = np.array([[(e.estimate, e.se) for e in claim.at(strength)] for claim in claims])
        return [Estimate(value, se * stretch) for value, se in np.tensordot(w, ends, 1)]

    rows = [claim.obs_rows for claim in claims]
    covered = (part for one in members.values() for part in _covered(one.found))
    return replace(
        first,
        forest=_forest([found.forest for found in each], w, plan),
        searched=reduce(Forest.joined, covered),
        tested=_tested({name: one.found for name, one in members.items()}, spread, plan),
        claim=replace(
            claims[0],
            effect=effect,
            own_effect=None,
            at=at,
            obs_rows=None if None in rows else sum(count or 0 for count in rows),
            left_out=sum(claim.left_out for claim in claims),
        ),
        carried=pool.carried([one.carried[0] for one in pooled]),
        account=_account([one.found.account for one in members.values()]),
        relative_error=max((f.relative_error for f in each if f.relative_error), default=None),
    )


def judged_together(pool: Record, members: Sequence[Record], complete: bool) -> Record:
    """The margin holds on average only if it does in every study, and none is left out."""
    verdicts = [each.verdict for each in members if each.verdict]
    if pool.verdict is None or pool.average is None:
        return pool
    averages = {each.average for each in verdicts}
    average = "exceeds" if "exceeds" in averages else "inconclusive"
    if averages == {"within"} and complete:
        average = pool.verdict.average or average
    bias = "inconclusive" if pool.verdict.bias == "within" and not complete else pool.verdict.bias
    regions = pool.regions
    if bias != "within":
        found = "biased" if pool.subgroups else "no-bias-found"
        regions = [changed(r, status=found) if r.status == "within" else r for r in regions]
    verdict = changed(pool.verdict, average=average, bias=bias, trial_rows_needed=None)
    return changed(pool, verdict=verdict, regions=regions)


class _Pool:
    """Weighted means whose variance allows for the trial's rows, which all the studies use."""

    def __init__(self, members: Sequence[Analysed], weights: Floats, plan: Plan) -> None:
        self.members, self.weights, self.plan = members, weights, plan

    def effect(self, effects: Sequence[Effect], claim: int = 0, corrected: int = 0) -> Effect:
        """An effect moves with the trial as so many claims, plus so many corrected effects."""
        linked, factors = (
            [*map(self.plan.scale.linked, effects)],
            {"claim": claim, "corrected": corrected},
        )
        covariance = np.diag([each.se**2 for each in linked])
        for i, j in combinations(range(len(linked)), 2):
            ours, theirs = self.members[i].influence, self.members[j].influence
            shared = sum(
                factors[a] * factors[b] * shared_covariance(ours[a], theirs[b])
                for a in ours
                for b in theirs
                if factors[a] and factors[b]
            )
            covariance[i, j] = covariance[j, i] = min(shared, linked[i].se * linked[j].se)
        mean = float(self.weights @ [each.estimate for each in linked])
        se = math.sqrt(self.weights @ covariance @ self.weights)
        return self.plan.scale.effect(
            Estimate(mean, se), pooling.least_df(effects), self.plan.settings.alpha
        )

    def carried(self, each: Sequence[Carried]) -> Carried:
        corrected = [one.corrected for one in each if one.corrected]
        inside = [one.regions[0] for one in each if one.regions and one.regions[0].rule]
        if len(corrected) < len(each):
            return Carried(corrected=None, regions=[])
        effect = self.effect(corrected, corrected=1)
        outside = float(self.weights @ [one.share_outside_trial for one in corrected])
        regions = [self._region(inside, 1 - outside)] if len(inside) == len(each) else []
        nothing: dict[str, Any] = dict.fromkeys(Region.__struct_fields__) | {"partial": False}
        if outside or not regions:
            share = outside if regions else 1.0
            regions.append(changed(Region(**nothing), share=share, status="outside-trial"))
        return Carried(
            corrected=changed(
                corrected[0],
                **{key: getattr(effect, key) for key in Effect.__struct_fields__},
                bias=self.effect([one.bias for one in corrected], claim=1, corrected=-1),
                share_outside_trial=outside,
            ),
            regions=regions,
            outside_weight=float(self.weights @ [one.outside_weight for one in each]),
        )

    def _region(self, parts: Sequence[Region], share: float) -> Region:
        factors = {"obs": (1, 0), "bias": (1, -1), "corrected": (0, 1)}
        pooled = {k: self.effect([getattr(p, k) for p in parts], *f) for k, f in factors.items()}
        return changed(parts[0], rule=EVERYONE, share=share, obs_rows=None, **pooled)


def _forest(forests: Sequence[Forest], weights: Floats, plan: Plan) -> Forest:
    """The groups that every study has."""
    shared = set.intersection(*({row.rule for row in each.rows} for each in forests))
    rules = [row.rule for row in forests[0].rows if row.rule in shared]
    places = [[[row.rule for row in each.rows].index(rule) for rule in rules] for each in forests]

    def row(same: Sequence[Any]) -> Any:
        return (
            pooling.pool_row(same, weights, plan.scale, plan.settings.alpha) if all(same) else None
        )

    rows = [row([each.row(rule) for each in forests]) for rule in rules]

    def excess(strength: float) -> tuple[list[Estimate], list[Estimate]]:
        values = [
            [[side[at].estimate for at in own] for side in each.excess(strength)]
            for each, own in zip(forests, places, strict=True)
        ]
        lower, upper = (
            [Estimate(value, each.bias.se) for value, each in zip(side, rows, strict=True)]
            for side in np.tensordot(weights, np.array(values), 1)
        )
        return lower, upper

    return Forest(rows, excess, group=row([each.group for each in forests]), small=forests[0].small)


def _covered(found: Findings) -> list[Forest]:
    return [found.forest.only(lambda row: row.rule not in found.forest.small), found.searched]


def _tested(members: Mapping[str, Findings], spread: Heterogeneity | None, plan: Plan) -> Tested:
    """Some study is biased if any test says so, or if two of them disagree."""
    each, tolerance = [found.tested for found in members.values()], plan.tolerance
    reach = next(iter(members.values())).reach
    bounds, gaps = [one.lower_bound for one in each], spread.gaps if spread else []
    rejected = None if tolerance.strength is None else any(one.rejected for one in each)
    if tolerance.fixed_width(reach.null) is not None:
        half = float(plan.scale.link(gaps[0].lower_bound or 0.0)) if gaps else 0.0
        bound = first_strength(lambda at: half - (tolerance.fixed_width(at) or 0.0), reach)
        bounds += [] if plan.settings.no_bound else [bound]
        rejected = None if tolerance.strength is None else rejected or bound > tolerance.strength
    worst = min(each, key=lambda one: (-(one.lower_bound or 0), one.p_value))
    named = [changed(s, study=name) for name, f in members.items() for s in f.tested.subgroups]
    return replace(
        worst,
        rejected=rejected,
        p_value=min(min(one.p_value for one in each) / plan.share, 1.0),
        lower_bound=max((bound for bound in bounds if bound is not None), default=None),
        found=bool(gaps) or any(one.found for one in each),
        subgroups=sorted(named, key=lambda one: -(one.lower_bound or math.inf)),
        witness=None,
        witness_rows=None,
        notices=(),
    )


def _account(accounts: Sequence[Account]) -> Account:
    """The rows of all the studies together. Each study's own record describes it."""
    first = next((each for each in accounts if each.data["obs"]), accounts[0])
    counts = [each.data["obs"] for each in accounts if each.data["obs"]]
    reasons: dict[str, list[dict[str, Any]]] = {}
    for entry in (entry for each in counts for entry in each["left_out"]):
        reasons.setdefault(entry["reason"], []).append(entry)
    events = [each["events"] for each in counts]
    total = _added(counts, "rows_read", "rows_used", "treated", "control") | {
        "events": _added(events, "treated", "control") if all(events) else None,
        "clusters": None,
        "left_out": [
            {"reason": reason} | _added(entries, "rows", "treated", "control")
            for reason, entries in reasons.items()
        ],
    }
    lists = {
        key: list(dict.fromkeys(name for each in accounts for name in each.data[key]))
        for key in ("covariates", "by", "matched")
    }
    return Account(
        settings=first.settings,
        design=first.design,
        inputs=first.inputs,
        data=first.data | lists | {"obs": total if counts else None},
        summary=first.summary
        and changed(first.summary, obs=None, effective_rows=None, notes=first.summary.notes[:2]),
        uptake=first.uptake,
        rct_effect=first.rct_effect,
    )


def _added(entries: Sequence[Mapping[str, int]], *keys: str) -> dict[str, Any]:
    return {key: sum(entry[key] for entry in entries) for key in keys}
