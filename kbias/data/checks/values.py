"""What the checks ask of one column's values, in which NaN is missing."""

from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.sampling import stream

SAMPLE = 20_000
"""Rows enough to know a share to within a point. Most checks read no more."""
MOST_GRADES = 12
"""More values than a rating scale has, from 0 to 10, are taken for a measurement."""
_Value = TypeVar("_Value", bound=np.generic)


@lru_cache(maxsize=8)
def sample_of(size: int, most: int) -> Ints:
    """At most so many rows, in order. They are drawn at random, since evenly spaced rows could
    keep step with a pattern in the file."""
    if size <= most:
        return np.arange(size)
    return np.sort(stream(0, "spare").choice(size, most, replace=False))


def sampled(values: NDArray[_Value], most: int = SAMPLE) -> NDArray[_Value]:
    """Columns of one length are sampled in the same rows."""
    return values if len(values) <= most else values.take(sample_of(len(values), most))


def present(values: Floats) -> Floats:
    return np.compress(~np.isnan(values), values)


def count_distinct(values: Floats) -> int:
    return len(np.unique(present(values)))


def is_whole(values: Floats) -> bool:
    return bool(((values == np.rint(values)) | np.isnan(values)).all())


def two_values(values: Floats) -> list[float] | None:
    """The least and the greatest value, if there is none between them."""
    for part in (values[:99], values):  # The first rows nearly always settle it.
        low, high = float(np.fmin.reduce(part)), float(np.fmax.reduce(part))
        if ((part > low) & (part < high)).any():
            return None
    return [low, high]


def chance_of_a_tie(values: Floats | Mask) -> float:
    """The chance that two different rows have the same value."""
    tally = np.unique(values, return_counts=True)[1].astype(np.float64)
    return float(tally @ (tally - 1)) / (len(values) * (len(values) - 1))
