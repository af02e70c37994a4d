"""Scores that have no mean where the bias is the common one, on the run's scale."""

from dataclasses import dataclass, replace

import numpy as np

from kbias.components.bias_tests.scores import Scores
from kbias.estimation.scales.base import Mean
from kbias.estimation.scores.formula import Sides
from kbias.estimation.scores.scored import Scored
from kbias.numerics.arrays import Floats, Mask

MOST_STEPS = 8
NEAR = 0.02
"""On the log of a ratio, a step so short that the scores are linear over it."""


@dataclass(frozen=True)
class Centred:
    scores: Scores
    """With a constant tolerance about the common bias, whatever the run's."""
    slope: Floats
    """How fast each row's score rises with the bias that is taken off the study."""


def centred(scored: Scored, rows: Mask) -> Centred:
    """On the bias at which the scores of these rows sum to 0, which Newton's method finds."""
    sides, bias = scored.sides, 0.0
    is_linear = not sides.scale.logarithmic
    reach = float(np.abs(sides.shifted(0)).mean()) or 1.0 if is_linear else NEAR
    for _ in range(MOST_STEPS):
        moved = _less(sides, bias)
        gap = moved.shifted(0)
        slope = (_less(sides, bias + reach).shifted(0) - gap) / reach
        step = -float(gap.sum(where=rows)) / (float(slope.sum(where=rows)) or np.inf)
        if is_linear or abs(step) < NEAR:
            break
        bias += float(np.clip(step, -1, 1))
    values, width = gap + step * slope, sides.units.weigh(sides.in_trial)
    scores = replace(
        scored.scores,
        at=lambda at: (values + at * width, values - at * width) if at else (values, values),
        steadied=None,
        null_strength=0.0,
        step=reach,
        hidden_variance=moved.hidden_in_scores,
    )
    return Centred(scores, slope)


def _less(sides: Sides, bias: float) -> Sides:
    """With a bias, which is after the link, taken off the study's effect at every row."""
    if not bias:
        return sides
    scale, effect = sides.scale, sides.effect
    old, new = scale.unlink(np.array([bias, 0])).tolist()
    top = Mean(*(scale.moved(values, old, new) for values in effect.top))
    return replace(sides, effect=effect._replace(top=top))
