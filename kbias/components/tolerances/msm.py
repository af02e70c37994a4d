"""The marginal sensitivity model (Tan 2006), with sharp, doubly robust bounds.

The bounds follow Dorn, Guo and Kallus (2021) and Oprescu et al. (2023).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kbias.components.base import option
from kbias.components.tolerances.base import AbstractTolerance, Arm, Bounds, Estimates, Wording
from kbias.errors import Notice
from kbias.numerics.arrays import Floats

# From Gamma and a side (+1 or -1) to that side's quantile, and to rho, the mean of `_tilt`.
Tail = Callable[[float, int], tuple[Floats, Floats]]


@dataclass(frozen=True)
class MSM(AbstractTolerance):
    """Hidden confounding may change the odds of treatment by a factor of up to Gamma."""

    name: ClassVar[str] = "msm"
    in_methods: ClassVar[str] = (
        "no more than hidden confounding of strength Gamma allows in the marginal sensitivity "
        "model {cite[msm]}, with doubly robust bounds {cite[sharp,conditional]}"
    )
    if_unbounded: ClassVar[str] = (
        "So the bias cannot be hidden confounding alone: look for differences in how patients, "
        "treatment or outcome were defined and measured."
    )
    strength_name: ClassVar[str] = "gamma"
    null_strength: ClassVar[float] = 1.0
    max_strength: ClassVar[float] = 1000.0
    gamma: float | None = option(None, "The strength of hidden confounding to tolerate; 1 is none.")

    def explain(self, strength: float) -> str:
        return self.phrase(strength, Wording(shown=f"{strength:.3g}"))

    def phrase(self, strength: float, wording: Wording) -> str:
        return (
            f"hidden confounding that changes the odds of {wording.assignment} "
            f"by a factor of up to {wording.shown}"
        )

    def notices(self, estimates: Estimates) -> Sequence[Notice]:
        message = (
            "With a censored restricted mean, the sensitivity bounds hold but are wider than the "
            "sharp ones, because the correction for censoring adds spread. The bounds on Gamma "
            "and the critical Gamma are therefore too low. With --estimand risk they are sharp."
        )
        wide = estimates.censored and not estimates.binary
        return [Notice("limited-follow-up", message, decisive=True)] if wide else []

    def on_ratios(self) -> AbstractTolerance:
        return self

    def fit(self, estimates: Estimates) -> Callable[[float], Bounds]:
        departures = [_departure(estimates, arm) for arm in estimates.arms]

        def bound(gamma: float, side: int) -> tuple[Floats, Floats]:
            value, pseudo_outcome = estimates.effect.copy(), estimates.pseudo_outcome.copy()
            for arm, departure in zip(estimates.arms, departures, strict=True):
                of_value, of_pseudo_outcome = departure(gamma, side * arm.sign)
                value += arm.sign * of_value
                pseudo_outcome += arm.sign * of_pseudo_outcome
            return value, np.where(estimates.in_trial, value, pseudo_outcome)

        def bounds(gamma: float) -> Bounds:
            lower, lower_pseudo_outcome = bound(gamma, -1)
            upper, upper_pseudo_outcome = bound(gamma, 1)
            return Bounds(lower, upper, lower_pseudo_outcome, upper_pseudo_outcome)

        return bounds

    def fit_arms(self, estimates: Estimates) -> Callable[[float], Sequence[Bounds]]:
        def of(arm: Arm) -> Callable[[float], Bounds]:
            departure, pseudo = _departure(estimates, arm), arm.pseudo_outcome(estimates.outcome)

            def bounds(gamma: float) -> Bounds:
                down, up = departure(gamma, -1), departure(gamma, 1)
                return Bounds(
                    arm.mean + down[0], arm.mean + up[0], pseudo + down[1], pseudo + up[1]
                )

            return bounds

        arms = [of(arm) for arm in estimates.arms]
        return lambda gamma: [bounds(gamma) for bounds in arms]


def _departure(estimates: Estimates, arm: Arm) -> Tail:
    """How far a bound on the arm's mean, and its pseudo-outcome, lie from those of Gamma = 1."""
    if (arm.seen == 1).all():
        return lambda gamma, side: (np.zeros_like(arm.mean), np.zeros_like(arm.mean))
    tail = (_binary_tail if estimates.binary else _continuous_tail)(estimates, arm)
    outcome, ends = estimates.outcome, estimates.outcome_range

    def departure(gamma: float, side: int) -> tuple[Floats, Floats]:
        quantile, rho = tail(gamma, side)
        shift = rho - arm.mean
        if estimates.binary:
            # R is linear on two values. Keeping it so leaves it unbiased on an outcome that the
            # correction for censoring has moved off them.
            slope = np.where(quantile == (ends[0] if side > 0 else ends[1]), gamma, 1 / gamma)
            tilted: Floats = quantile + slope * (outcome - quantile)
        else:
            tilted = _tilt(outcome, quantile, gamma, side)
        residual = tilted - outcome - shift
        unseen = 1 - arm.seen
        return unseen * shift, (1 - arm.weight * arm.seen) * shift + arm.weight * unseen * residual

    return departure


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
    shape = ((estimates.outcome - arm.mean) / scale)[arm.member]
    order = np.argsort(shape)
    shape = shape[order]
    if estimates.weight is not None:
        # Evenly spaced quantiles stand for the weighted rows.
        below = np.cumsum(estimates.weight[arm.member][order])
        places = (np.arange(len(shape)) + 0.5) / len(shape) * below[-1]
        shape = shape[np.searchsorted(below, places)]

    def tail(gamma: float, side: int) -> tuple[Floats, Floats]:
        rank = min(int(len(shape) * gamma / (1 + gamma)), len(shape) - 1)
        cut = float(shape[rank] if side > 0 else shape[-1 - rank])
        shift = scale * abs(_tilt(shape, cut, gamma, side).mean() - shape.mean())
        room = np.maximum(high - arm.mean if side > 0 else arm.mean - low, 0)
        return np.clip(arm.mean + scale * cut, low, high), arm.mean + side * np.minimum(shift, room)

    return tail
