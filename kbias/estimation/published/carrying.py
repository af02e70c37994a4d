"""Carrying what a paper shows to other people than its own, and how far that may go.

The study's effect in any people, less the bias in the published groups, trusts the study for how
the effect varies within a group. The paper's own effects, carried alike, assume that it does not
vary there. Where the two would give different answers, the paper cannot tell which is right.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from kbias.estimation.effects.forest import Forest
from kbias.estimation.effects.linearised import Linearised, combination
from kbias.estimation.published.projection import Projection
from kbias.estimation.scores.support import RARE_ARM
from kbias.numerics.arrays import Floats, Mask

FLOORS = (RARE_ARM, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)
"""The least part of a person's weight that matching must leave, from the usual to the strictest."""
UNCHECKED = "the study's word"
WIDENED = (
    "The study's effect in these people differs from that in people like the paper's, and the "
    "paper has no subgroup that could confirm the difference. The corrected interval is wider, to "
    "allow for its being bias."
)


@dataclass(frozen=True)
class Carrier:
    """From the groups in which both studies have an effect, to people with any weights."""

    projection: Projection
    groups: Mapping[str, Mask]
    forest: Forest
    alpha: float

    def effects(self, target: Floats) -> tuple[Linearised, Linearised]:
        """The trial's and the study's, were each the same throughout a kind of people."""
        assert self.forest.effects is not None
        place = {rule: at for at, rule in enumerate(self.groups)}
        pairs = [self.forest.effects(row.rule) for row in self.forest.rows]
        errors = np.array([(obs - rct).se for rct, obs in pairs])
        places = [place[row.rule] for row in self.forest.rows]
        weights = self.projection.weights(target, places, errors)
        rct, obs = (combination(weights, side) for side in zip(*pairs, strict=True))
        return rct, obs

    def bias(self, target: Floats) -> Linearised:
        rct, obs = self.effects(target)
        return obs - rct

    def corrected(self, own: Linearised, target: Floats) -> Linearised:
        """The study's `own` effect in some people, less the bias.

        If it would rest on the study's word, the part that the paper cannot check is added to its
        error. The interval then covers whether that part is real or bias.
        """
        printed, matched = self.effects(target)
        unchecked = own - matched
        if self._decides(printed, unchecked):
            unchecked += Linearised(0.0, {UNCHECKED: np.array([unchecked.estimate])})
        return printed + unchecked

    def least_weight(
        self, kept: Floats, target: Floats, own: Callable[[Mask], Linearised]
    ) -> float:
        """The part of their weight that people must have `kept` in matching, to count as covered.

        It is the first floor, unless the answer would then rest on the study's word. The floor
        then rises until the study's `own` effect in those people agrees with that in the matched.
        """
        for floor in FLOORS:
            rows = (kept >= floor) & (target > 0)
            if not (rows.any() and (direct := own(rows)).usable):
                break
            printed, matched = self.effects(target * rows)
            unchecked = direct - matched
            is_first = floor == FLOORS[0]
            if not self._side(unchecked) or (is_first and not self._decides(printed, unchecked)):
                return floor
        return FLOORS[0]

    def _decides(self, printed: Linearised, unchecked: Linearised) -> bool:
        """Whether what the paper cannot check is shown, and decides whether an effect is."""
        differs = self._side(printed + unchecked) != self._side(printed)
        return differs and bool(self._side(unchecked))

    def _side(self, effect: Linearised) -> float:
        is_shown = abs(effect.estimate) > -ndtri(self.alpha / 2) * effect.se
        return float(np.sign(effect.estimate)) if is_shown else 0.0
