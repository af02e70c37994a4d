"""A tolerance's bounds, checked at every strength that is asked for."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from kbias.components.guard import blaming, fault, finite_array
from kbias.components.tolerances.base import AbstractTolerance, Bounds, Estimates
from kbias.numerics.arrays import Floats

# A tolerance with no limit of its own is searched up to this many of its steps.
MOST_STEPS = 2**14


@dataclass(frozen=True)
class Reach:
    """The strengths that a search covers, and a typical distance from the null one."""

    null: float
    step: float
    limit: float


def reach_of(tolerance: AbstractTolerance, estimates: Estimates) -> Reach:
    with blaming("tolerance", tolerance):
        step = float(tolerance.step(estimates))
    if not 0 < step < np.inf:
        raise fault("tolerance", tolerance, f"gave a step of {step}, which must be positive")
    null = tolerance.null_strength
    return Reach(null, step, min(tolerance.max_strength, null + MOST_STEPS * step))


def effect_bounds(tolerance: AbstractTolerance, estimates: Estimates) -> Callable[[float], Bounds]:
    """On the difference of the arms."""
    with blaming("tolerance", tolerance):
        unchecked = tolerance.fit(estimates)
    rounding, effect = 1e-6 * estimates.outcome_sd, estimates.effect

    def bounds(strength: float) -> Bounds:
        with blaming("tolerance", tolerance):
            return _checked(tolerance, unchecked(strength), effect, strength, rounding)

    return bounds


def arm_bounds(
    tolerance: AbstractTolerance, estimates: Estimates
) -> Callable[[float], list[Bounds]]:
    """On each arm's mean."""
    with blaming("tolerance", tolerance):
        unchecked = tolerance.fit_arms(estimates)
    rounding, means = 1e-6 * estimates.outcome_sd, [arm.mean for arm in estimates.arms]

    def bounds(strength: float) -> list[Bounds]:
        with blaming("tolerance", tolerance):
            pairs = zip(unchecked(strength), means, strict=True)
            return [_checked(tolerance, raw, mean, strength, rounding) for raw, mean in pairs]

    return bounds


def _checked(
    tolerance: AbstractTolerance, raw: Bounds, centre: Floats, strength: float, rounding: float
) -> Bounds:
    arrays = [getattr(raw, field.name) for field in fields(Bounds)]
    bounds = Bounds(*(finite_array("tolerance", tolerance, a, centre.shape) for a in arrays))
    where = f"at {tolerance.strength_name} = {strength:g}"
    if max((bounds.lower - centre).max(), (centre - bounds.upper).max()) > rounding:
        crossed = (bounds.lower - bounds.upper).max() > rounding
        problem = "crossed bounds" if crossed else "bounds that miss the estimate"
        raise fault("tolerance", tolerance, f"returned {problem} {where}")
    if strength == tolerance.null_strength and (bounds.upper - bounds.lower).max() > rounding:
        raise fault("tolerance", tolerance, "returned unequal bounds at its null strength")
    return bounds
