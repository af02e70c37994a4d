"""The same tolerance for everyone."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from kbias.components.base import option
from kbias.components.tolerances.base import AbstractTolerance, Bounds, Estimates, Wording


@dataclass(frozen=True)
class Constant(AbstractTolerance):
    """The two effects may differ by delta, in the outcome's units, in any subgroup."""

    name: ClassVar[str] = "constant"
    in_methods: ClassVar[str] = "at most a constant, delta"
    strength_name: ClassVar[str] = "delta"
    delta: float | None = option(
        None, "The bias to tolerate, in the outcome's units; on a ratio scale, a factor."
    )

    def step(self, estimates: Estimates) -> float:
        return estimates.outcome_sd / 2

    def explain(self, strength: float) -> str:
        return self.phrase(strength, Wording(shown=f"{strength:.4g}"))

    def phrase(self, strength: float, wording: Wording) -> str:
        return f"a bias of up to {wording.shown} {wording.scope}"

    def on_ratios(self) -> AbstractTolerance:
        return Factor(self.delta)

    def fixed_width(self, strength: float) -> float:
        return strength

    def fit(self, estimates: Estimates) -> Callable[[float], Bounds]:
        # Holding on to `estimates` would keep the learners' features in memory.
        effect, pseudo = estimates.effect, estimates.pseudo_outcome

        def bounds(delta: float) -> Bounds:
            if delta == 0:
                return Bounds(effect, effect, pseudo, pseudo)
            return Bounds(effect - delta, effect + delta, pseudo - delta, pseudo + delta)

        return bounds


@dataclass(frozen=True)
class Factor(Constant):
    """The two ratios may differ by a factor of delta, either way, in any subgroup."""

    in_methods: ClassVar[str] = "at most a constant factor, delta"
    null_strength: ClassVar[float] = 1.0
    max_strength: ClassVar[float] = 1000.0

    def step(self, estimates: Estimates) -> float:
        return 0.5

    def phrase(self, strength: float, wording: Wording) -> str:
        return f"a bias of up to a factor of {wording.shown} {wording.scope}"

    def fixed_width(self, strength: float) -> float:
        return math.log(strength)

    def fit_arms(self, estimates: Estimates) -> Callable[[float], Sequence[Bounds]]:
        arms = [(arm.mean, arm.pseudo_outcome(estimates.outcome)) for arm in estimates.arms]

        def bounds(delta: float) -> list[Bounds]:
            share = delta ** (1 / len(arms))
            return [Bounds(m / share, m * share, p / share, p * share) for m, p in arms]

        return bounds
