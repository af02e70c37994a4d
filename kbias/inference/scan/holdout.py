"""The scan's rules again, with alpha given to those that stand out without their own mean."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from kbias.components.base import option
from kbias.components.bias_tests.base import AbstractTest, Context, PreparedTest
from kbias.components.bias_tests.scores import Scores
from kbias.inference.scan.beam import BeamSearch
from kbias.inference.scan.component import Scan, usual_cuts
from kbias.inference.scan.prepared import PreparedRules
from kbias.inference.scan.rules import Family
from kbias.inference.scan.selection import Contest, Z
from kbias.inference.scan.sums import MOST_SUBGROUPS
from kbias.numerics.arrays import Floats


@dataclass(frozen=True)
class Holdout(AbstractTest):
    """Measures the most biased rule on all the rows, allowing for its having been chosen."""

    name: ClassVar[str] = "holdout"
    in_methods: ClassVar[str] = (
        "a weighted Bonferroni test of those rules, each weighted by its chance of being chosen "
        "with its own mean held out"
    )
    alpha_weight: float = option(2.5, "Its weight when tests share alpha; most have 1.")

    def __post_init__(self) -> None:
        if not 0 < self.alpha_weight < math.inf:
            raise ValueError(f"alpha_weight must be positive, not {self.alpha_weight}")

    def prepare(self, scores: Scores, context: Context) -> PreparedTest:
        return PreparedHoldout(scores, context.alpha)


class PreparedHoldout(PreparedRules):
    """A rule's p-value is its one-sided tail over its weight, which `selection` derives."""

    def __init__(self, scores: Scores, alpha: float) -> None:
        family = Family(scores.by, scores.in_trial, Scan.depth, usual_cuts(scores))
        rules = BeamSearch(scores, family, alpha, scores.gap).candidates(MOST_SUBGROUPS)
        both_sides = math.log(2) - np.array([family.log_prior(rule) for rule in rules])
        super().__init__(scores, family, rules, both_sides, alpha)

        threshold = -ndtri_exp(self._log_alpha - both_sides)
        error = self._sums.errors(scores.gap, threshold)
        above, below = (scores.steadied or scores.at)(scores.null_strength + scores.step)
        contest = Contest(
            mean=self._sums.means(scores.gap)[0],
            error=error,
            correlation=self._sums.correlations(scores.gap),
            width=np.maximum(self._sums.means((above - below) / 2)[0], 1e-9 * error),
            log_multiplicity=both_sides,
            threshold=threshold,
        )
        self._log_weights = contest.log_weights()
        curves = log_ndtr(-Z) - self._log_weights
        critical = np.array([np.interp(-self._log_alpha, -curve, Z) for curve in curves])
        self._penalty = self._log_alpha - log_ndtr(-critical)

    def _log_p(self, strength: float) -> Floats:
        z = self._statistics(strength)
        weights = [np.interp(each, Z, row) for each, row in zip(z, self._log_weights, strict=True)]
        return log_ndtr(-z) - weights

    def _log_chance(self, index: int) -> Floats:
        chance: Floats = self._log_weights[index]
        return chance

    def diagnostics(self) -> dict[str, Any]:
        return {"title": "Held-out rule"}
