"""The corrected effect: the study's estimate less its bias, in its people and in each region."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace

from kbias.data.summaries.model import EVERYONE
from kbias.estimation.effects.claim import Claim
from kbias.estimation.effects.linearised import UNKNOWN, Linearised
from kbias.estimation.effects.people import Named, People
from kbias.estimation.plan import Plan
from kbias.estimation.types import Effect
from kbias.inference.findings import Carried
from kbias.inference.types import Corrected, Region
from kbias.numerics.arrays import Floats, Mask

NEGLIGIBLE = 0.01
"""A smaller share of people outside the trial is counted with the rest. A convention."""
CORRECTED_SHARE = 0.5
"""Of a chosen subgroup's optimism, the part that is taken off its bias, and added to its error.
For a normal z that passed a threshold, with a mean from 1 under it up, the interval then covers
93% to 97%. With none of it the least is 84%, and with the full posterior 90%."""


def carry(people: People, named: Sequence[Named], claim: Claim, plan: Plan) -> Carried:
    """People outside the trial get the study's estimate less the mean bias of those inside."""
    group, inside = people.group, people.group & people.inside
    study, trial = effects = people.effects(inside)
    if not trial.usable and not group.all():
        # The trial has nothing on the group of interest, so all that is known is of other people.
        (study, trial), inside = people.effects(people.inside), group & False
    if not (study - trial).usable or (people.carried_by == "nothing" and not inside.any()):
        return Carried(corrected=None, regions=[])
    regions, own = _regions(people, inside, effects, named, plan), people.own(group)
    corrected = trial if (inside == group).all() else own - (study - trial)
    claimed = own.moved_to(plan.scale.linked(claim.effect)) if claim.own_effect else own
    outside = sum(each.share or 0.0 for each in regions if each.rule is None)
    shown = corrected.shown(plan.scale, plan.settings.alpha)
    return Carried(
        corrected=Corrected(
            **{key: getattr(shown, key) for key in Effect.__struct_fields__},
            bias=(claimed - corrected).shown(plan.scale, plan.settings.alpha),
            share_outside_trial=outside,
            carried_by=people.carried_by,
        ),
        regions=regions,
        outside_weight=max(1 - people.mass(inside) / people.mass(group), outside * 1e-3)
        * (outside > 0),
        shared={"claim": _of_trial(claimed), "corrected": _of_trial(corrected)},
    )


def _of_trial(estimate: Linearised) -> Floats:
    return estimate.influence.get("rct", estimate.influence.get("published rct", np.zeros(0)))


def _regions(
    people: People,
    inside: Mask,
    whole: tuple[Linearised, Linearised],
    named: Sequence[Named],
    plan: Plan,
) -> list[Region]:
    """The named subgroups, made disjoint in order; the rest; and those of whom nothing is known.

    A subgroup that was chosen for its gap shows too much of it. That excess is moved back to the
    rest, whom the choice flattered, so the regions still add up to the whole.
    """
    total = float(people.weight @ people.group)
    region, rest, excess = partial(_region, people, total, plan), inside, Linearised(0.0)
    regions: list[Region] = []
    for each, members in zip(named, people.subgroups, strict=False):
        rows = rest & members
        if each.rule == EVERYONE or not 0 < people.weight @ rows < people.weight @ inside:
            continue
        study, trial = people.effects(rows)
        if not (study - trial).usable:
            continue
        shift = CORRECTED_SHARE * each.optimism * (study.estimate - trial.estimate)
        optimism = Linearised(shift, {f"choice of {each.rule}": np.array([shift])})
        rule = _without([each.rule], regions)
        # Only a subgroup that is whole is known to be biased before its own estimate is seen.
        status = "biased" if (rows == members & people.inside).all() else "no-bias-found"
        found = region(rows, rule, each.rule, status, study, trial + optimism)
        regions.append(replace(found, partial=bool((rows != inside & members).any())))
        rest, excess = rest & ~rows, excess + optimism * people.mass(rows)
    if people.weight @ rest > 0:
        study, trial = people.effects(rest) if regions else whole
        trial -= excess * (1 / people.mass(rest))
        if (study - trial).usable:
            regions.append(region(rest, _without([], regions), None, "no-bias-found", study, trial))
            rest = rest & False
    unknown = people.group & ~inside | rest
    if people.weight @ unknown >= NEGLIGIBLE * total:
        regions.append(region(unknown, None, None, "outside-trial", people.own(unknown), UNKNOWN))
    else:
        regions[-1:] = [_with_rest(regions)]
    return regions


def _region(
    people: People,
    total: float,
    plan: Plan,
    rows: Mask,
    rule: str | None,
    subgroup: str | None,
    status: str,
    study: Linearised,
    trial: Linearised,
) -> Region:
    obs, bias, corrected = (
        each.shown(plan.scale, plan.settings.alpha) if each.usable else None
        for each in (study, study - trial, trial)
    )
    rct_rows, obs_rows = people.sizes(rows)
    return Region(
        rule=rule,
        subgroup=subgroup,
        share=float(people.weight @ rows) / total,
        rct_rows=rct_rows,
        obs_rows=obs_rows,
        status=status,
        conclusion=None,
        obs=obs,
        bias=bias,
        corrected=corrected,
    )


def _with_rest(regions: list[Region]) -> Region:
    return replace(regions[-1], share=1 - sum(each.share or 0.0 for each in regions[:-1]))


def _without(rules: list[str], earlier: Sequence[Region]) -> str:
    """SQL that leaves out the earlier regions, and keeps the rows on which they are undecided."""
    own = [f"({rule})" if earlier else rule for rule in rules]
    return " AND ".join([*own, *(f"({e.subgroup}) IS NOT TRUE" for e in earlier)]) or EVERYONE
