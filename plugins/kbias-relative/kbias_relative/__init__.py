"""A tolerance for kbias that is a share of the observational effect."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import kbias


@dataclass(frozen=True)
class Relative(kbias.AbstractTolerance):
    """The two effects may differ by a share of the size of the observational one."""

    name: ClassVar[str] = "relative"
    strength_name: ClassVar[str] = "share"
    max_strength: ClassVar[float] = 100.0
    share: float | None = kbias.option(None, "The share of the effect to tolerate: 0.2 is 20%.")
    margin: float = kbias.option(
        8.0, "The fitted effect's likely error, in standard errors of the average effect."
    )

    def __post_init__(self) -> None:
        if not 0 <= self.margin < np.inf:
            raise ValueError(f"margin must be 0 or more, not {self.margin}")

    def step(self, estimates: kbias.Estimates) -> float:
        return 0.25

    def explain(self, strength: float) -> str:
        return f"a bias of up to {strength:.4g} times the size of the observational effect"

    def fit(self, estimates: kbias.Estimates) -> Callable[[float], kbias.Bounds]:
        effect, pseudo = estimates.effect, estimates.pseudo_outcome
        weight = 1.0 if estimates.weight is None else estimates.weight
        noise = (weight * (pseudo - effect))[~estimates.in_trial]
        error = self.margin * noise.std() / np.sqrt(len(noise))
        # Where the fitted effect has the wrong sign, sign * pseudo has the mean -|effect|, and the
        # bounds would be too narrow by twice that. The true effect is then within `error` of a
        # fitted one on the other side of zero, so this allowance makes up for it.
        allowance = 2 * np.maximum(error - np.abs(effect), 0)
        size = np.abs(effect) + allowance
        pseudo_size = np.sign(effect) * pseudo + allowance
        return lambda share: kbias.Bounds(
            lower=effect - share * size,
            upper=effect + share * size,
            lower_pseudo_outcome=pseudo - share * pseudo_size,
            upper_pseudo_outcome=pseudo + share * pseudo_size,
        )


@kbias.hookimpl
def kbias_tolerances() -> list[type[kbias.AbstractTolerance]]:
    return [Relative]
