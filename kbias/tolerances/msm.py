"""The marginal sensitivity model (Tan 2006), with sharp, doubly robust bounds.

The bounds follow Dorn, Guo and Kallus (2021) and Oprescu et al. (2023).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kbias.components.base import option
from kbias.numerics.arrays import Floats
from kbias.tolerances.base import AbstractTolerance, Arm, Bounds, Estimates

# From Gamma and a side (+1 or -1) to that side's quantile, and to rho, the mean of `_tilt`.
Tail = Callable[[float, int], tuple[Floats, Floats]]


@dataclass(frozen=True)
class MSM(AbstractTolerance):
    """Hidden confounding may change the odds of treatment by a factor of up to Gamma."""

    name: ClassVar[str] = "msm"
    strength_name: ClassVar[str] = "gamma"
    null_strength: ClassVar[float] = 1.0
    max_strength: ClassVar[float] = 1000.0
    gamma: float | None = option(None, "The strength of hidden confounding to tolerate; 1 is none.")

    def explain(self, strength: float) -> str:
        return (
            "hidden confounding that changes the odds of treatment "
            f"by a factor of up to {strength:.3g}"
        )

    def fit(self, estimates: Estimates) -> Callable[[float], Bounds]:
        make_tail = _binary_tail if estimates.binary else _continuous_tail
        tails = [make_tail(estimates, arm) for arm in estimates.arms]
        outcome, ends = estimates.outcome, estimates.outcome_range

        def bound(gamma: float, side: int) -> tuple[Floats, Floats]:
            """One bound and its pseudo-outcome, written as departures from those of Gamma = 1."""
            value, pseudo_outcome = estimates.effect.copy(), estimates.pseudo_outcome.copy()
            for arm, tail in zip(estimates.arms, tails, strict=True):
                quantile, rho = tail(gamma, side * arm.sign)
                shift = rho - arm.mean
                if estimates.binary:
                    # R is linear on two values. Keeping it so leaves it unbiased on an outcome
                    # that the correction for censoring has moved off them.
                    far = ends[0] if side * arm.sign > 0 else ends[1]
                    slope = np.where(quantile == far, gamma, 1 / gamma)
                    tilted: Floats = quantile + slope * (outcome - quantile)
                else:
                    tilted = _tilt(outcome, quantile, gamma, side * arm.sign)
                residual = tilted - outcome - shift
                value += arm.sign * (1 - arm.seen) * shift
                pseudo_outcome += arm.sign * (
                    (1 - arm.weight * arm.seen) * shift + arm.weight * (1 - arm.seen) * residual
                )
            return value, np.where(estimates.in_trial, value, pseudo_outcome)

        def bounds(gamma: float) -> Bounds:
            lower, lower_pseudo_outcome = bound(gamma, -1)
            upper, upper_pseudo_outcome = bound(gamma, 1)
            return Bounds(lower, upper, lower_pseudo_outcome, upper_pseudo_outcome)

        return bounds


def _tilt(outcome: Floats, quantile: Floats | float, gamma: float, side: int) -> Floats:
    """R: distances past the quantile are stretched by Gamma, and the others shrunk by it."""
    excess = outcome - quantile
    return quantile + excess * np.where(side * excess > 0, gamma, 1 / gamma)


def _binary_tail(estimates: Estimates, arm: Arm) -> Tail:
    low, high = estimates.outcome_range

    def tail(gamma: float, side: int) -> tuple[Floats, Floats]:
        near, far = (high, low) if side > 0 else (low, high)
        chance = np.clip((arm.mean - far) / (near - far), 0, 1)
        tilted = np.minimum(gamma * chance, 1 - (1 - chance) / gamma)
        quantile = np.where(chance > 1 / (1 + gamma), near, far)
        return quantile, arm.mean + (near - far) * (tilted - chance)

    return tail


def _continuous_tail(estimates: Estimates, arm: Arm) -> Tail:
    """A mean, a scale and one pooled shape. A wrong quantile only widens the bounds."""
    low, high = estimates.outcome_range
    size = np.abs(estimates.outcome - arm.mean)
    floor = 0.1 * size[arm.member].mean() + 1e-9 * (high - low)
    scale = np.maximum(estimates.fitter.predict(size, arm.member), floor)
    shape = np.sort(((estimates.outcome - arm.mean) / scale)[arm.member])

    def tail(gamma: float, side: int) -> tuple[Floats, Floats]:
        rank = min(int(len(shape) * gamma / (1 + gamma)), len(shape) - 1)
        cut = float(shape[rank] if side > 0 else shape[-1 - rank])
        shift = scale * abs(_tilt(shape, cut, gamma, side).mean() - shape.mean())
        room = np.maximum(high - arm.mean if side > 0 else arm.mean - low, 0)
        return np.clip(arm.mean + scale * cut, low, high), arm.mean + side * np.minimum(shift, room)

    return tail
