"""Imputed copies: every estimate is pooled by Rubin's rules, and only then is anything tested."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from msgspec.structs import replace as changed

from kbias.errors import Notice
from kbias.estimation.effects.forest import Forest
from kbias.estimation.plan import Plan
from kbias.estimation.rubin import pool_copies
from kbias.estimation.types import Effect, ForestRow
from kbias.inference.findings import Carried, Tested
from kbias.inference.forest_test import MOST_NAMED, forest_test
from kbias.inference.several import Imputations
from kbias.inference.types import Region
from kbias.numerics.units import Estimate
from kbias.synthesis.work import Analysed

Pool = Callable[[Sequence[Effect | None]], Effect | None]


def over_copies(
    copies: Sequence[Analysed], roles: Sequence[str], plan: Plan, *, test: bool
) -> tuple[Analysed, Imputations]:
    """`roles` are the studies that were imputed. With no trial there is nothing to `test`."""
    each, first, pool = [copy.found for copy in copies], copies[0], partial(_effect, plan)
    forest, searched = (
        _forest([getattr(f, key) for f in each], pool) for key in ("forest", "searched")
    )
    tested, kept = first.found.tested, 0
    if test:
        tested, kept = _tested(first, forest, searched, plan)
    carried = [_carried([copy.carried[k] for copy in copies], pool) for k in (0, kept)]
    claims = [f.claim for f in each]
    claim = replace(
        claims[0],
        effect=pool([c.effect for c in claims]) or claims[0].effect,
        own_effect=pool([c.own_effect for c in claims]),
        at=lambda strength: _estimates([c.at(strength) for c in claims]),
    )
    notices = (*first.found.account.notices, *_imputed_together(roles, plan))
    found = replace(
        first.found,
        forest=forest,
        searched=searched.only(lambda row: tested.found),
        tested=tested,
        claim=claim,
        trial_effect=pool([f.trial_effect for f in each]),
        carried=carried[1],
        account=replace(
            first.found.account,
            notices=notices,
            rct_effect=pool([f.account.rct_effect for f in each]),
            uptake=first.found.account.uptake,
        ),
    )
    varying = [
        f.claim.own_effect or f.claim.effect if "obs" in roles else f.trial_effect for f in each
    ]
    linked = [plan.scale.linked(effect) for effect in varying if effect]
    missing = pool_copies(linked).missing_information if linked[1:] else None
    summary = Imputations(count=len(copies), missing_information=missing, imputed=[*roles])
    return replace(first, found=found, carried=carried), summary


def _effect(plan: Plan, copies: Sequence[Effect | None]) -> Effect | None:
    """On the log for a ratio. A figure that was typed in is the same in every copy, and stays."""
    known = [each for each in copies if each is not None]
    if len(known) < len(copies) or all(each == known[0] for each in known):
        return copies[0] if len(known) == len(copies) else None
    pooled = pool_copies([*map(plan.scale.linked, known)], known[0].df)
    df = pooled.df if math.isfinite(pooled.df) else None
    return plan.scale.effect(pooled, df, plan.settings.alpha)


def _estimates(copies: Sequence[Sequence[Estimate]]) -> list[Estimate]:
    return [pool_copies(same) for same in zip(*copies, strict=True)]


def _row(copies: Sequence[ForestRow], pool: Pool) -> ForestRow:
    pooled = {key: pool([getattr(row, key) for row in copies]) for key in ("rct", "obs", "bias")}
    return changed(copies[0], **pooled)


def _forest(copies: Sequence[Forest], pool: Pool) -> Forest:
    """The groups that have an effect in every copy."""
    shared = set.intersection(*({row.rule for row in each.rows if _usable(row)} for each in copies))
    groups = [each.group for each in copies if each.group]
    copies = [each.only(lambda row: row.rule in shared) for each in copies]

    def excess(strength: float) -> tuple[list[Estimate], list[Estimate]]:
        lower, upper = zip(*(each.excess(strength) for each in copies), strict=True)
        return _estimates(lower), _estimates(upper)

    return replace(
        copies[0],
        rows=[_row(same, pool) for same in zip(*(each.rows for each in copies), strict=True)],
        excess=excess,
        group=_row(groups, pool) if len(groups) == len(copies) else None,
    )


def _usable(row: ForestRow) -> bool:
    return bool((row.bias.se or 0) > 0)


def _tested(first: Analysed, forest: Forest, searched: Forest, plan: Plan) -> tuple[Tested, int]:
    """The forest test, and how many of the first copy's subgroups stand, from the first on.

    The forest has half of the level. The rules that the first copy's search chose have the other
    half, each as one among all that the scan could have written, so the choice costs no validity.
    """
    own = searched.only(lambda row: forest.row(row.rule) is None)
    fixed = np.full(len(forest.rows), (0.5 if first.log_multiplicity else 1) / len(forest.rows))
    shares = np.r_[fixed, [0.5 * math.exp(-first.log_multiplicity[r.rule]) for r in own.rows]]
    tested = forest_test(forest.joined(own), first.found.reach, plan, shares, most=len(shares))
    shown, before, kept = {each.rule: each for each in tested.subgroups}, first.found.tested, 0
    while kept < len(before.named) and before.named[kept].rule in shown:
        kept += 1
    subgroups = [shown[each.rule] for each in before.named[:kept]] or tested.subgroups[:MOST_NAMED]
    # What the first copy doubted of a gap is beside the point if the pool shows none.
    notices = before.notices if before.found == tested.found else ()
    searches = any(each.searches_rules for each in before.tests.values())
    tests = {name: changed(each, searches_rules=searches) for name, each in tested.tests.items()}
    return replace(tested, tests=tests, subgroups=subgroups, notices=notices), kept


def _carried(copies: Sequence[Carried], pool: Pool) -> Carried:
    corrected = [each.corrected for each in copies if each.corrected]
    if len(corrected) < len(copies):
        return Carried(corrected=None, regions=[])
    regions = [_region(region, copies, pool) for region in copies[0].regions]
    total = sum(each.share or 0.0 for each in regions)
    regions = [changed(each, share=(each.share or 0.0) / total) for each in regions]
    effect = pool(corrected)
    return Carried(
        corrected=changed(
            corrected[0],
            **{key: getattr(effect, key) for key in Effect.__struct_fields__},
            bias=pool([each.bias for each in corrected]),
            share_outside_trial=sum(each.share or 0.0 for each in regions if each.rule is None),
        ),
        regions=regions,
        outside_weight=copies[0].outside_weight,
    )


def _region(first: Region, copies: Sequence[Carried], pool: Pool) -> Region:
    same = [region for each in copies for region in each.regions if region.rule == first.rule]
    pooled = {key: pool([getattr(r, key) for r in same]) for key in ("obs", "bias", "corrected")}
    return changed(first, share=float(np.mean([each.share or 0.0 for each in same])), **pooled)


def _imputed_together(roles: Sequence[str], plan: Plan) -> list[Notice]:
    message = (
        "Both studies were imputed. If one model imputed both, it has pulled them together, and "
        "the bias towards none. Impute each study on its own."
    )
    one_table = plan.settings.data is not None
    return [Notice("missing-values", message, decisive=one_table)] * (len(roles) == 2)
