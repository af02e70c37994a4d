"""A column's mean and spread, and whether they would give away a few extreme values."""

from typing import NamedTuple

import numpy as np

from kbias.numerics.arrays import Floats

FEWEST = 5
"""A mean or a time is not recorded for fewer rows than this: the usual smallest cell."""
_FEW, _SHARE = 4, 0.95
"""So many values may not make up more than this share of the variance. A convention."""


class Moments(NamedTuple):
    """Of some values under sampling weights."""

    mass: float = 0.0
    mean: float = 0.0
    variance: float = 0.0
    sd: float = 0.0
    """With Bessel's correction, which the variance lacks."""
    dominated: bool = False

    @classmethod
    def of(cls, values: Floats, weight: Floats | None) -> "Moments":
        if not len(values):
            return cls()
        mean, mass = map(float, np.average(values, weights=weight, returned=True))
        variance = float(np.average((values - mean) ** 2, weights=weight))
        sd = (variance * len(values) / max(len(values) - 1, 1)) ** 0.5
        return cls(mass, mean, variance, sd, _is_dominated(values, mean, variance))


def _is_dominated(values: Floats, mean: float, variance: float) -> bool:
    """Whether a few of the values make up nearly all of their variance."""
    total = _SHARE * variance * len(values)
    if len(values) <= 5 * _FEW or not total:
        return False
    # The farthest value nearly always settles it, with no copy of a large column.
    if _FEW * max(values.max() - mean, mean - values.min()) ** 2 < total:
        return False
    return bool(np.partition((values - mean) ** 2, -_FEW)[-_FEW:].sum() > total)
