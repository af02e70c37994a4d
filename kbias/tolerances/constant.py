"""The same tolerance for everyone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from kbias.components.base import option
from kbias.tolerances.base import AbstractTolerance, Bounds, Estimates


@dataclass(frozen=True)
class Constant(AbstractTolerance):
    """The two effects may differ by delta, in the outcome's units, in any subgroup."""

    name: ClassVar[str] = "constant"
    strength_name: ClassVar[str] = "delta"
    delta: float | None = option(None, "The bias to tolerate, in the outcome's units.")

    def step(self, estimates: Estimates) -> float:
        return estimates.outcome_sd / 2

    def explain(self, strength: float) -> str:
        return f"a bias of up to {strength:.4g} in any subgroup"

    def fixed_width(self, strength: float) -> float:
        return strength

    def fit(self, estimates: Estimates) -> Callable[[float], Bounds]:
        return lambda delta: Bounds.around(estimates, delta)
