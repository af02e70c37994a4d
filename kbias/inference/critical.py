"""The critical value, and the paper's rule for discarding a finding."""

import math
from collections.abc import Callable
from functools import cache

from kbias.scores.base import Scores


def critical_value(interval: Callable[[float], tuple[float, float]], scores: Scores) -> float:
    """The smallest strength whose bounds on the claimed effect include zero; infinite if none."""
    null, limit = scores.null_strength, scores.max_strength
    positive = interval(null)[0] > 0

    @cache
    def distance(strength: float) -> float:
        lower, upper = interval(strength)
        return lower if positive else -upper

    if distance(null) <= 0:
        return null
    low, high = null, min(null + scores.step, limit)
    while distance(high) > 0:
        if high >= limit:
            return math.inf
        low, high = high, min(2 * high - null, limit)
    while high - low > 1e-3 * (high - null + 1e-6 * scores.step):
        middle = (low + high) / 2
        low, high = (middle, high) if distance(middle) > 0 else (low, middle)
    # Exact when the bounds are linear in the strength.
    return low + (high - low) * distance(low) / (distance(low) - distance(high))


def discards(lower_bound: float | None, critical: float, null_strength: float) -> bool | None:
    """Whether the bias that was shown could explain the finding away."""
    if lower_bound is None:
        return None
    return lower_bound > null_strength and critical < math.inf and lower_bound >= critical
