"""The difference of two means, or of two risks."""

from collections.abc import Sequence
from dataclasses import dataclass

from kbias.components.tolerances.base import AbstractTolerance, Estimates
from kbias.components.tolerances.checked import effect_bounds
from kbias.estimation.scales.base import Interval, Mean, MeanScale, Quotient
from kbias.numerics.arrays import Values


@dataclass(frozen=True)
class Difference(MeanScale):
    """Treated minus control, per person."""

    name: str = "difference"
    logarithmic: bool = False

    def combine(self, arms: Sequence[Values], people: Values) -> tuple[Values, Values]:
        return (arms[1] - arms[0] if len(arms) > 1 else arms[0]), people

    def interval(self, tolerance: AbstractTolerance, estimates: Estimates) -> Interval:
        bounds = effect_bounds(tolerance, estimates)

        def at(strength: float) -> tuple[Quotient, Quotient]:
            b = bounds(strength)
            return (
                Quotient(Mean(b.lower, b.lower_pseudo_outcome)),
                Quotient(Mean(b.upper, b.upper_pseudo_outcome)),
            )

        return at
