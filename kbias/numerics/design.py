"""The terms by which a column enters a design matrix."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask

BOUND = 4.0
"""A number that gets a curve is cut at so many standard deviations, so that no row leads a fit."""


@dataclass(frozen=True, kw_only=True)
class Encoding:
    """Indicators of some levels, or a number's line and curve; then an indicator of missing values.

    All but that last term are 0 where the value is missing, which is NaN.
    """

    levels: Sequence[int] = ()
    """The codes that get an indicator."""
    scale: tuple[float, float] | None = None
    """The centre and the unit of the line, if there is one."""
    limits: tuple[float, float] | None = None
    """Values beyond these are moved to them."""
    curve: Callable[[Floats], Floats] | None = None
    """A function of the line."""
    missing: bool = False

    @classmethod
    def of_number(
        cls,
        values: Floats,
        *,
        curve: Callable[[Floats], Floats] | None = None,
        missing: bool = False,
    ) -> "Encoding":
        """A line that standardises these values, and the curve if they take more than two."""
        known = values[~np.isnan(values)] if np.isnan(values).any() else values
        if len(known) == 0:
            return cls(scale=(0.0, 1.0), missing=missing)
        centre, spread = known.mean(dtype=np.float64), known.std(dtype=np.float64) or 1.0
        if curve is None or not ((known > known.min()) & (known < known.max())).any():
            return cls(scale=(centre, spread), missing=missing)
        limits = centre - BOUND * spread, centre + BOUND * spread
        return cls(scale=(centre, spread), limits=limits, curve=curve, missing=missing)

    @property
    def width(self) -> int:
        """The number of terms."""
        return len(self.levels) + (self.scale is not None) + (self.curve is not None) + self.missing

    def terms(self, values: Floats | Ints) -> Iterator[Floats | Mask]:
        """Each term at some of the column's values."""
        for level in self.levels:
            yield values == level
        if self.scale is not None:
            centre, unit = self.scale
            line = ((values if self.limits is None else values.clip(*self.limits)) - centre) / unit
            line[np.isnan(line)] = 0
            yield line
            if self.curve is not None:
                yield self.curve(line)
        if self.missing:
            yield np.isnan(values)

    def matrix(self, values: Floats) -> Floats:
        """A row for each term, and a column for each value."""
        return np.array([*self.terms(values)], dtype=np.float64).reshape(self.width, len(values))
