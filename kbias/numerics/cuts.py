"""Round numbers at which to cut a column into groups."""

import math
from itertools import pairwise

import numpy as np

from kbias.numerics.arrays import Floats


def round_cuts(ordered: Floats, most: int) -> Floats:
    """Near each quantile, the roundest number: clinical thresholds are round, and so are rules."""
    distinct = np.unique(ordered)
    if len(distinct) <= most + 1:
        return distinct[:-1]
    fences = np.quantile(ordered, (np.arange(most + 1) + 0.5) / (most + 1), method="nearest")
    cuts = np.array([_roundest(float(low), float(high)) for low, high in pairwise(fences)])
    below, first = np.unique(np.searchsorted(ordered, cuts, "right"), return_index=True)
    return cuts[first[below < len(ordered)]]


def _roundest(low: float, high: float) -> float:
    if low == high:
        return low
    top = math.ceil(math.log10(max(abs(low), abs(high))))
    for power in range(top, top - 16, -1):
        for digit in (10, 5):
            step = digit * 10.0 ** (power - 1)
            cut = round(round((low + high) / 2 / step) * step, 1 - power)
            if low <= cut <= high:
                return cut + 0.0
    return low
