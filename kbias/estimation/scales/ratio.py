"""The ratio of two risks, or of two positive means."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kbias.components.tolerances.base import AbstractTolerance, Estimates
from kbias.components.tolerances.checked import arm_bounds
from kbias.errors import DataError
from kbias.estimation.scales.base import Interval, Mean, MeanScale, Quotient
from kbias.numerics.arrays import Floats, Values

# A fitted mean is at least this share of its average. The pseudo-outcome corrects for the floor.
LEAST_MEAN = 0.02


@dataclass(frozen=True)
class _Positive(MeanScale):
    name: str = "ratio"
    logarithmic: bool = True

    def interval(self, tolerance: AbstractTolerance, estimates: Estimates) -> Interval:
        bounds = arm_bounds(tolerance, estimates)

        def at(strength: float) -> tuple[Quotient, Quotient]:
            *controls, top = bounds(strength)
            # The ratio is lowest where its top is lowest and its bottom highest.
            return (
                Quotient(
                    Mean(top.lower, top.lower_pseudo_outcome),
                    *(Mean(b.upper, b.upper_pseudo_outcome) for b in controls),
                ),
                Quotient(
                    Mean(top.upper, top.upper_pseudo_outcome),
                    *(Mean(b.lower, b.lower_pseudo_outcome) for b in controls),
                ),
            )

        return at

    def usable(self, mean: Floats) -> Floats:
        return np.maximum(mean, LEAST_MEAN * float(np.abs(mean).mean()) + 1e-300)

    def moved(self, value: Values, old: Values, new: Values) -> Values:
        return value * (new / old)

    def check(self, column: str, outcome: Floats, arms: dict[str, Floats]) -> None:
        if outcome.min() < 0:
            raise DataError(
                f"--scale ratio needs an outcome that cannot be negative, and {column!r} is in "
                f"{(outcome < 0).sum():,} rows. Use --scale difference."
            )
        for name, values in arms.items():
            if not values.any():
                raise DataError(
                    f"There are no events in {name}: {column!r} gives 0 in all its {len(values):,} "
                    "rows, so there is no ratio. Use --scale difference."
                )


@dataclass(frozen=True)
class Ratio(_Positive):
    """Treated over control."""

    noisy_bottom: ClassVar[bool] = True

    def combine(self, arms: Sequence[Values], people: Values) -> tuple[Values, Values]:
        return arms[1], arms[0]

    def size(self, top: Values, bottom: Values) -> Values:
        return (top + bottom) / 2

    def of_one_arm(self) -> MeanScale:
        return _OneArm()


@dataclass(frozen=True)
class _OneArm(_Positive):
    """An arm's mean, of which the two studies' are compared by their ratio."""

    def combine(self, arms: Sequence[Values], people: Values) -> tuple[Values, Values]:
        return arms[0], people
