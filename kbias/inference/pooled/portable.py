"""Findings that hold no rows, so that they can leave a worker, and many can be kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kbias.components.tolerances.base import AbstractTolerance
from kbias.components.tolerances.checked import Reach
from kbias.estimation.effects.forest import Forest
from kbias.estimation.routes.base import Comparison
from kbias.inference.correction import carry
from kbias.inference.findings import Findings
from kbias.inference.scan.multiplicity import log_multiplicity
from kbias.numerics.arrays import Floats
from kbias.numerics.units import Estimate

STEPS = np.r_[0, np.geomspace(1 / 64, 1024, 33)]
"""The strengths at which bounds are kept, in steps from the null one, each 1.4 times the last."""

Bounds = Callable[[float], Sequence[Sequence[Estimate]]]


@dataclass(frozen=True)
class Shifted:
    """Lower and upper bounds that a tolerance of a fixed width only moves."""

    centres: Sequence[Estimate]
    tolerance: AbstractTolerance

    def __call__(self, strength: float) -> tuple[list[Estimate], list[Estimate]]:
        width = self.tolerance.fixed_width(strength) or 0.0
        lower, upper = (
            [Estimate(c.estimate + s * width, c.se) for c in self.centres] for s in (-1, 1)
        )
        return lower, upper


@dataclass(frozen=True)
class Tabulated:
    """Any other bounds, interpolated between some strengths."""

    strengths: Floats
    table: Floats
    """By strength, side and group: the estimate and its standard error."""

    def __call__(self, strength: float) -> tuple[list[Estimate], list[Estimate]]:
        place = float(np.interp(strength, self.strengths, np.arange(len(self.strengths))))
        low, high = self.table[int(place)], self.table[int(np.ceil(place))]
        lower, upper = (
            [Estimate(*pair) for pair in side] for side in low + place % 1 * (high - low)
        )
        return lower, upper


@dataclass(frozen=True)
class OfOne:
    """The two bounds of a claim, from those of a table with one row."""

    bounds: Bounds

    def __call__(self, strength: float) -> list[Estimate]:
        return [side[0] for side in self.bounds(strength)]


def kept(bounds: Bounds, reach: Reach, tolerance: AbstractTolerance) -> Shifted | Tabulated:
    if tolerance.fixed_width(reach.null) is not None:
        return Shifted(bounds(reach.null)[0], tolerance)
    strengths = np.minimum(reach.null + reach.step * STEPS, reach.limit)
    # A strength that is tested is kept exactly.
    strengths = np.unique([*strengths, min(tolerance.strength or reach.null, reach.limit)])
    table = [[[(e.estimate, e.se) for e in side] for side in bounds(float(s))] for s in strengths]
    return Tabulated(strengths, np.reshape(table, (len(strengths), 2, -1, 2)))


def portable(found: Findings, comparison: Comparison) -> Findings:
    """With all that a pool may ask of this case."""
    plan, tested, scored = comparison.plan, found.tested, comparison.scored

    def forest(whole: Forest) -> Forest:
        return replace(whole, excess=kept(whole.excess, found.reach, plan.tolerance), effects=None)

    ends = kept(lambda at: [[end] for end in found.claim.at(at)], found.reach, plan.tolerance)
    people = comparison.people(tested.named)
    coarser = (carry(people, tested.named[:k], found.claim, plan) for k in range(len(tested.named)))
    named, best = (
        [replace(each, rows=None) for each in part] for part in (tested.named, tested.best)
    )
    rules = [row.rule for row in found.searched.rows]
    return replace(
        found,
        forest=forest(found.forest),
        searched=forest(found.searched),
        tested=replace(tested, named=named, best=best, witness_rows=None),
        claim=replace(found.claim, at=OfOne(ends)),
        coarser=[replace(each, shared={}) for each in coarser],
        log_multiplicity={r: log_multiplicity(scored.scores, r) for r in rules} if scored else {},
    )
