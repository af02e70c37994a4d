"""One rule, chosen on some rows and tested on the rest, so that the search costs nothing."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from kbias.components.base import option
from kbias.inference.base import AbstractTest, Context, PreparedTest
from kbias.inference.scan.beam import FEWEST_IN_ARM, BeamSearch
from kbias.inference.scan.component import Scan, usual_cuts
from kbias.inference.scan.prepared import PreparedRules
from kbias.inference.scan.rules import Family, Rule
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.sampling import split, stream
from kbias.scores.base import Scores

# The search sees this many tenths of the rows. It goes on to the next number unless its rule
# already has a z of CLEAR, since a plain bias is better measured than sought any further.
TENTHS = (1, 2, 4)
CLEAR = 12.0
# Once a bias is plain, only the choice among a few rules flatters the best, by about this many
# standard errors. Allowing for the whole family would favour wide rules that dilute the bias.
FLATTERY = 2.0


@dataclass(frozen=True)
class Holdout(AbstractTest):
    """Chooses the most biased rule on some rows, and measures it on the rest."""

    name: ClassVar[str] = "holdout"
    in_methods: ClassVar[str] = (
        "a test of one rule, chosen on a random part of the rows, on the rest"
    )
    alpha_weight: float = option(2.5, "Its weight when tests share alpha; most have 1.")

    def __post_init__(self) -> None:
        if not 0 < self.alpha_weight < math.inf:
            raise ValueError(f"alpha_weight must be positive, not {self.alpha_weight}")

    def prepare(self, scores: Scores, context: Context) -> PreparedTest:
        family = Family(scores.by, scores.in_trial, Scan.depth, usual_cuts(scores))
        tenth = split(scores.cell, scores.cluster, 10, stream(context.seed, "holdout"))
        rule: Rule = ()
        sign, held = 0, np.ones(len(tenth), dtype=bool)
        z_of_a_tenth = math.inf
        for tenths in TENTHS:
            seen = tenth < tenths
            hopeless = tenths < TENTHS[-1] and z_of_a_tenth * math.sqrt(tenths) < CLEAR
            if not hopeless and _testable(scores, seen) and _testable(scores, ~seen):
                search = BeamSearch(scores, family, context.alpha, scores.gap, seen)
                rule, promise = search.best()
                if plain := abs(promise.z) >= CLEAR:
                    rule, promise = search.larger(promise, FLATTERY) or (rule, promise)
                sign, held = 1 if promise.z > 0 else -1, ~seen
                z_of_a_tenth = abs(promise.z) / math.sqrt(tenths)
                if plain:
                    break
        if not _testable(scores, held & family.members(rule)):
            rule, sign = (), 0
        return PreparedHoldout(scores, family, rule, sign, held, context.alpha)


class PreparedHoldout(PreparedRules):
    """Tests the side that `sign` gives the gap, or both if it is 0. Everyone sets the floor."""

    def __init__(
        self, scores: Scores, family: Family, rule: Rule, sign: int, held: Mask, alpha: float
    ) -> None:
        self._sign, self._held_rows = sign, int(np.count_nonzero(held & scores.in_trial))
        members = [held, family.members(rule) & held]
        multiplicity = np.array([math.inf, 0 if sign else math.log(2)])
        super().__init__(scores, family, [(), rule], multiplicity, alpha, members)

    def _beyond(self, above: Floats, below: Floats) -> Floats:
        return {-1: -above, 1: below, 0: super()._beyond(above, below)}[self._sign]

    def diagnostics(self) -> dict[str, Any]:
        return {
            "title": "Held-out rule",
            "held_out_rct_rows": self._held_rows,
        }


def _testable(scores: Scores, rows: Mask) -> bool:
    present = np.bincount(scores.cell, minlength=4) > 0
    return bool(np.bincount(scores.cell[rows], minlength=4)[present].min() >= FEWEST_IN_ARM)
