"""The dominance rule: a mean and a spread that rest on a few extreme values give those away."""

import numpy as np

from kbias.numerics.arrays import Floats

_FEW, _SHARE = 4, 0.95
"""So many values may not make up more than this share of the variance. A convention."""


def is_dominated(values: Floats, mean: float, variance: float) -> bool:
    """Whether a few of the values make up nearly all of their variance."""
    total = _SHARE * variance * len(values)
    if len(values) <= 5 * _FEW or not total:
        return False
    # The farthest value nearly always settles it, with no copy of a large column.
    if _FEW * max(values.max() - mean, mean - values.min()) ** 2 < total:
        return False
    return bool(np.partition((values - mean) ** 2, -_FEW)[-_FEW:].sum() > total)
