"""The subgroup scan: short rules, tested with a union bound over all that could be written."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kbias.components.base import option
from kbias.components.bias_tests.base import AbstractTest, Context, PreparedTest
from kbias.components.bias_tests.scores import Scores
from kbias.inference.scan.beam import BeamSearch
from kbias.inference.scan.prepared import PreparedRules
from kbias.inference.scan.rules import Family
from kbias.inference.scan.sums import MOST_SUBGROUPS
from kbias.numerics.arrays import Floats


@dataclass(frozen=True)
class Scan(AbstractTest):
    """Looks for a short rule, such as age > 75 AND diabetes = 1, that the tolerance misses."""

    name: ClassVar[str] = "scan"
    in_methods: ClassVar[str] = (
        "a scan of rules of up to {depth} conditions, with a union bound over all rules"
    )
    depth: int = option(4, "The most conditions in a rule.")
    cuts: int | None = option(None, "Cuts in each numeric column: 3 to 39, by the trial's size.")

    def __post_init__(self) -> None:
        if not 1 <= self.depth <= 4 or not 1 <= (1 if self.cuts is None else self.cuts) <= 99:
            raise ValueError("depth must be from 1 to 4, and cuts from 1 to 99")

    def prepare(self, scores: Scores, context: Context) -> PreparedTest:
        return self.guided(scores, context.alpha, scores.gap)

    def guided(self, scores: Scores, alpha: float, signal: Floats) -> PreparedTest:
        """The scan of the rules on which `signal` stands out."""
        family = Family(scores.by, scores.in_trial, self.depth, self.cuts or usual_cuts(scores))
        rules = BeamSearch(scores, family, alpha, signal).candidates(MOST_SUBGROUPS)
        both_sides = math.log(2) + family.log_multiplicity[[len(rule) for rule in rules]]
        return PreparedRules(scores, family, rules, both_sides, alpha)


def usual_cuts(scores: Scores) -> int:
    """Finer cuts place a group's edge better, but past 40 or so their number costs more power."""
    return int(np.clip(scores.in_trial.sum() // 60, 3, 39))
