"""The corrected effect: the study's estimate less its bias, in the people whom the trial covers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import asdict, replace

from kbias.data.summaries.model import EVERYONE
from kbias.estimation.effects.bounds import bounds_around
from kbias.estimation.effects.claim import Claim
from kbias.estimation.effects.linearised import UNKNOWN, Linearised
from kbias.estimation.effects.people import Named, People
from kbias.estimation.plan import Plan
from kbias.estimation.types import Effect
from kbias.inference import coverage
from kbias.inference.findings import Carried
from kbias.inference.types import Corrected, NotCovered, Region
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.units import Estimate

FEWEST_OUTSIDE = 30
"""Fewer rows that are unlike the trial's get a share, and no estimate. A convention."""
CORRECTED_SHARE = 0.5
"""Of a chosen subgroup's optimism, the part that is taken off its bias, and added to its error.
For a normal z that passed a threshold, with a mean from 1 under it up, the interval then covers
93% to 97%. With none of it the least is 84%, and with the full posterior 90%."""


@dataclass(frozen=True)
class Correction:
    """The claim's people, divided into those whom the trial covers and the others."""

    people: People
    claim: Claim
    plan: Plan

    def carried(self, named: Sequence[Named]) -> Carried:
        """With a region for each of these subgroups, which are marked among the people."""
        people, (_, trial), claimed = self.people, self._effects, self._claimed
        not_covered, corrected, excess = self._not_covered, None, None
        if self._covered.any():
            corrected = Corrected(
                **asdict(trial.shown(self.plan.scale, self.plan.settings.alpha)),
                obs=self._obs,
                bias=(claimed - trial).shown(self.plan.scale, self.plan.settings.alpha),
                share_outside_trial=coverage.share_outside(not_covered),
                carried_by=people.carried_by,
            )
            by_row = self._excess if people.bounds else None
            excess = bounds_around((claimed - trial).plain, self.plan.tolerance, by_row)
        return Carried(
            corrected=corrected,
            excess=excess,
            not_covered=not_covered,
            people=self._total,
            extrapolated=self._extrapolated(),
            outside_weight=people.mass(self._outside) / people.mass(people.group),
            regions=self.regions(named),
            shared={"claim": _of_trial(claimed), "corrected": _of_trial(trial)},
        )

    def regions(self, named: Sequence[Named]) -> list[Region]:
        """The named subgroups and the rest, or else everyone; and then all who are not covered."""
        regions = self._parts(named)
        if not regions and self._covered.any():
            whole = self._region(self._covered, EVERYONE, self._claimed, self._effects[1])
            regions = [replace(whole, obs=self._obs)]
        if share := coverage.known_share(self._not_covered):
            unknown = self._region(self._outside, None, self._claimed_outside, UNKNOWN)
            regions.append(replace(unknown, share=share, status="outside-trial"))
        return regions

    @cached_property
    def _effects(self) -> tuple[Linearised, Linearised]:
        """The study's and the trial's, among the people inside."""
        return self.people.effects(self.people.group & self.people.inside)

    @cached_property
    def _covered(self) -> Mask:
        """Nobody is, if the trial has too little on them to give an effect."""
        study, trial = self._effects
        return self.people.group & self.people.inside & (study - trial).usable

    @cached_property
    def _outside(self) -> Mask:
        """Two summaries that cannot be compared leave nobody known to be outside."""
        is_known = self.people.carried_by != "nothing" or self.people.knows_who_is_inside
        return self.people.group & ~self._covered & is_known

    @cached_property
    def _total(self) -> float:
        people = self.people
        return float(people.weight @ people.group) + sum(each.people for each in people.set_aside)

    @cached_property
    def _own(self) -> Linearised:
        return self.people.own(self.people.group)

    @cached_property
    def _shift(self) -> Linearised:
        """From kbias's own estimate to the user's. It is taken to be the same in any part."""
        if self.claim.own_effect is None:
            return Linearised(0.0)
        return self._own.moved_to(self.plan.scale.linked(self.claim.effect)) - self._own

    @cached_property
    def _claimed(self) -> Linearised:
        return self._effects[0] + self._shift

    @property
    def _obs(self) -> Effect | None:
        """If the covered are all of its people, the claim stays as it was printed or typed."""
        return self._shown(self._claimed) if self._outside.any() else self.claim.effect

    @cached_property
    def _claimed_outside(self) -> Linearised:
        if (self.people.sizes(self._outside)[1] or 0) < FEWEST_OUTSIDE:
            return UNKNOWN
        return self.people.own(self._outside) + self._shift

    @cached_property
    def _not_covered(self) -> list[NotCovered]:
        people, total, outside = self.people, self._total, self._claimed_outside
        found = [
            NotCovered(reason=each.reason, share=each.people / total)
            for each in people.set_aside
            if each.people > 0
        ]
        share = float(people.weight @ self._outside) / total
        is_known = people.knows_who_is_inside or (share and not self._covered.any())
        if share or not is_known:
            gap = outside - self._claimed if self._covered.any() else UNKNOWN
            found.append(
                NotCovered(
                    reason=coverage.UNLIKE,
                    share=share if is_known else None,
                    rule=people.outsiders if self._covered.any() else None,
                    obs=self._shown(outside),
                    gap=self._shown(gap),
                )
            )
        return coverage.largest_first(found)

    def _extrapolated(self) -> Effect | None:
        """With the bias of the covered people or, if the group has none, of all who are inside."""
        people = self.people
        if not people.weight @ self._outside > 0:
            return None
        study, trial = self._effects if self._covered.any() else people.effects(people.inside)
        return self._shown(self._own - (study - trial))

    def _excess(self, strength: float) -> list[Estimate]:
        assert self.people.bounds is not None
        ends = self.people.bounds(self._covered, strength)
        return [(end + self._shift - self._effects[1]).plain for end in ends]

    def _parts(self, named: Sequence[Named]) -> list[Region]:
        """The named subgroups, made disjoint in order, and the rest. All are by kbias's estimate.

        A subgroup that was chosen for its gap shows too much of it. That excess is moved back to
        the rest, whom the choice flattered, so the regions still add up to the whole.
        """
        people, rest, excess = self.people, self._covered, Linearised(0.0)
        regions: list[Region] = []
        for each, members in zip(named, people.subgroups, strict=False):
            rows = rest & members
            if not 0 < people.weight @ rows < people.weight @ self._covered:
                continue
            study, trial = people.effects(rows)
            if not (study - trial).usable:
                continue
            shift = CORRECTED_SHARE * each.optimism
            optimism = Linearised(shift, {f"choice of {each.rule}": np.array([shift])})
            found = self._region(rows, _without([each.rule], regions), study, trial + optimism)
            is_partial = bool((rows != self._covered & members).any())
            regions.append(replace(found, subgroup=each.rule, partial=is_partial))
            rest, excess = rest & ~rows, excess + optimism * people.mass(rows)
        if regions and people.weight @ rest > 0:
            study, trial = people.effects(rest)
            if not (study - trial).usable:  # Too few are left to set the last one against.
                return self._parts(named[:-1])
            trial -= excess * (1 / people.mass(rest))
            regions.append(self._region(rest, _without([], regions), study, trial))
        return regions

    def _region(self, rows: Mask, rule: str | None, study: Linearised, trial: Linearised) -> Region:
        rct_rows, obs_rows = self.people.sizes(rows)
        return Region(
            rule=rule,
            subgroup=None,
            share=float(self.people.weight @ rows) / self._total,
            rct_rows=rct_rows,
            obs_rows=obs_rows,
            status="no-bias-found",
            conclusion=None,
            obs=self._shown(study),
            bias=self._shown(study - trial),
            corrected=self._shown(trial),
        )

    def _shown(self, found: Linearised) -> Effect | None:
        return found.shown(self.plan.scale, self.plan.settings.alpha) if found.usable else None


def _of_trial(estimate: Linearised) -> Floats:
    return estimate.influence.get("rct", estimate.influence.get("published rct", np.zeros(0)))


def _without(rules: list[str], earlier: Sequence[Region]) -> str:
    """SQL that leaves out the earlier regions, and keeps the rows on which they are undecided."""
    own = [f"({rule})" if earlier else rule for rule in rules]
    return " AND ".join([*own, *(f"({e.subgroup}) IS NOT TRUE" for e in earlier)]) or EVERYONE
