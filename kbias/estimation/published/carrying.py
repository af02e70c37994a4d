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


@dataclass(frozen=True)
class Carrier:
    """From the groups in which both studies have an effect, to people with any weights."""

    projection: Projection
    groups: Mapping[str, Mask]
    forest: Forest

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

    def least_weight(
        self,
        kept: Floats,
        target: Floats,
        own: Callable[[Mask], Linearised],
        alpha: float,
    ) -> float:
        """The part of their weight that people must have `kept` in matching, to count as covered.

        It is the first floor, unless the answer would then rest on the study's word: its `own`
        effect in those people differs from that in the matched ones, and by enough to decide
        whether an effect is shown. The floor then rises until the two effects agree.
        """
        threshold, distances = -float(ndtri(alpha / 2)), dict[float, float]()
        for floor in FLOORS:
            rows = (kept >= floor) & (target > 0)
            if not (rows.any() and (direct := own(rows)).usable):
                break
            printed, matched = self.effects(target * rows)
            unchecked = direct - matched
            if abs(unchecked.estimate) <= threshold * unchecked.se:
                return floor
            if not distances and _side(printed + unchecked, threshold) == _side(printed, threshold):
                return floor
            distances[floor] = abs(unchecked.estimate)
        return min(distances, key=distances.__getitem__, default=FLOORS[0])


def _side(effect: Linearised, threshold: float) -> float:
    return float(np.sign(effect.estimate)) if abs(effect.estimate) > threshold * effect.se else 0.0
