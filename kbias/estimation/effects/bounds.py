"""What a tolerance allows around an estimate, at each strength."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from kbias.components.tolerances.base import AbstractTolerance
from kbias.numerics.units import Estimate

Bounds = Callable[[float], Sequence[Estimate]]
"""From a strength to the lower and the upper bound, after the scale's link."""


@dataclass(frozen=True)
class Shifted:
    """The bounds of a tolerance of a fixed width, which need nothing but the estimate."""

    centre: Estimate
    tolerance: AbstractTolerance

    def __call__(self, strength: float) -> list[Estimate]:
        width = self.tolerance.fixed_width(strength) or 0.0
        return [Estimate(self.centre.estimate + side * width, self.centre.se) for side in (-1, 1)]


def bounds_around(centre: Estimate, tolerance: AbstractTolerance, by_row: Bounds | None) -> Bounds:
    """`by_row` come from the tolerance's bounds at each row, and serve if its width varies."""
    is_fixed = tolerance.fixed_width(tolerance.null_strength) is not None
    return Shifted(centre, tolerance) if is_fixed or by_row is None else by_row
