"""Everyone, and the large subgroups that one condition defines, calibrated jointly."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from kbias.components.base import option
from kbias.components.bias_tests.base import AbstractTest, Context, PreparedTest
from kbias.components.bias_tests.scores import Scores
from kbias.inference.scan.beam import BeamSearch
from kbias.inference.scan.chains import Chains
from kbias.inference.scan.component import usual_cuts
from kbias.inference.scan.prepared import PreparedRules
from kbias.inference.scan.rules import Family
from kbias.inference.scan.sums import MOST_SUBGROUPS
from kbias.inference.subgroups import NEARLY_ALL
from kbias.numerics.arrays import Floats

LEAST_SHARE = 0.05
"""Of the trial. A smaller group is left to the scan. A convention."""
# Everyone's part of the nominal level. The conditions divide the rest: see `_part`.
EVERYONE = 0.2
# Past this many powers of ten, a p-value takes no credit for the subgroups' overlap.
DECADES = 6


@dataclass(frozen=True)
class Broad(AbstractTest):
    """Looks at everyone, and at the large subgroups of one condition, such as age > 75."""

    name: ClassVar[str] = "broad"
    in_methods: ClassVar[str] = (
        "a joint test of everyone and of each large subgroup that one condition defines"
    )
    alpha_weight: float = option(9.0, "Its weight when tests share alpha; most have 1.")

    def __post_init__(self) -> None:
        if not 0 < self.alpha_weight < math.inf:
            raise ValueError(f"alpha_weight must be positive, not {self.alpha_weight}")

    def prepare(self, scores: Scores, context: Context) -> PreparedTest:
        return PreparedBroad(scores, context.alpha)


class PreparedBroad(PreparedRules):
    def __init__(self, scores: Scores, alpha: float) -> None:
        family = Family(
            scores.by, scores.in_trial, 1, usual_cuts(scores), (LEAST_SHARE, NEARLY_ALL)
        )
        search = BeamSearch(scores, family, alpha, scores.gap)
        rules, self._chains = search.candidates(MOST_SUBGROUPS), Chains(family, search.shares())
        lengths = self._chains.lengths
        self._total = sum(length**-0.5 for length in lengths)
        self._discounts: dict[int, float] = {}
        everyone = EVERYONE if lengths else 1
        parts = [self._part(lengths[rule[0]]) if rule else everyone for rule in rules]
        super().__init__(scores, family, rules, np.log(2 / np.array(parts)), alpha)
        # From here on, a rule is held to the nominal level at which the whole has level alpha.
        for _ in range(20):
            self._log_alpha += math.log(alpha) - self._adjusted(self._log_alpha)

    def _part(self, length: int) -> float:
        """The part of the nominal level that goes to each condition in a chain of this length.

        Equal parts would let a number's many cuts crowd out a diagnosis, which has one condition.
        By the square root, a chain of 30 gets about twice the true level of a chain of one.
        """
        return float((1 - EVERYONE) * length**-0.5 / self._total)

    def _beyond(self, above: Floats, below: Floats) -> Floats:
        """No rule lies at both ends of the tolerance, so the far end's tail counts for less."""
        near = np.maximum(-above, below)
        far = np.maximum(np.maximum(above, -below), near)
        tails = np.logaddexp(log_ndtr(-near), log_ndtr(-far))
        # Inside the tolerance the tails sum to nearly 1, and alone would not place a bound.
        z: Floats = np.minimum(near, 0) - ndtri_exp(np.minimum(tails, 0) - math.log(2))
        return z

    def _adjusted(self, log_p: float) -> float:
        """The discount changes slowly, and is interpolated between powers of ten."""
        decade, part = divmod(-log_p / math.log(10), 1)
        low, high = self._discount(int(decade)), self._discount(int(decade) + 1)
        return log_p + (1 - part) * low + part * high

    def _discount(self, decade: int) -> float:
        """The log of the true level over a nominal one of 10 to the power of minus `decade`."""
        if not self._total or decade > DECADES:
            return 0.0
        decade = max(decade, 0)
        if decade not in self._discounts:
            nominal = 10.0**-decade
            level = self._chains.chance(
                -float(ndtri(nominal * EVERYONE / 2)),
                lambda length: -float(ndtri(nominal * self._part(length) / 2)),
            )
            self._discounts[decade] = math.log(level / nominal)
        return self._discounts[decade]

    def diagnostics(self) -> dict[str, Any]:
        return {"title": "Broad subgroups"} | super().diagnostics()
