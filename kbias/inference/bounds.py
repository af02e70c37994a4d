"""Strengths that are found as roots: the critical value, and the upper bound on the bias."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from kbias.components.tolerances.checked import Reach
from kbias.estimation.effects.claim import Claim
from kbias.estimation.effects.forest import Forest
from kbias.numerics.arrays import Floats


def first_strength(distance: Callable[[float], float], reach: Reach) -> float:
    """The smallest strength at which a falling function reaches zero; infinite if there is none."""
    distance = cache(distance)
    if distance(reach.null) <= 0:
        return reach.null
    low, high = reach.null, min(reach.null + reach.step, reach.limit)
    while not distance(high) <= 0:
        if high >= reach.limit or math.isnan(distance(high)):
            return math.inf
        low, high = high, min(2 * high - reach.null, reach.limit)
    if math.isnan(distance(low)):
        return high
    return float(brentq(distance, low, high, xtol=1e-9 * reach.step, rtol=1e-7))


def critical_value(claim: Claim, reach: Reach, standard_errors: float = 0.0) -> float:
    """The smallest strength whose bounds on the claim come within so many errors of no effect."""
    side = 1 if claim.at(reach.null)[0].estimate > 0 else -1

    def distance(strength: float) -> float:
        nearest = claim.at(strength)[side < 0]
        return side * nearest.estimate - (standard_errors and standard_errors * nearest.se)

    return first_strength(distance, reach)


def upper_bound(forest: Forest, reach: Reach, alpha: float) -> tuple[float, str | None]:
    """The smallest strength that holds every row with one-sided confidence, and the last row in.

    That is at least the bound of the truly worst row, so the number of rows costs nothing.
    """
    quantiles = -stdtrit([row.bias.df or np.inf for row in forest.rows], alpha)

    def distances(strength: float) -> Floats:
        lower, upper = (
            np.array([(each.estimate, each.se) for each in side]).T
            for side in forest.excess(strength)
        )
        return np.maximum(lower[0] + quantiles * lower[1], quantiles * upper[1] - upper[0])

    bound = first_strength(lambda strength: float(distances(strength).max()), reach)
    return bound, forest.rows[distances(bound).argmax()].rule if bound < math.inf else None
