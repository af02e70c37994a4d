"""The finding under scrutiny: the mean effect that the study claims in the group of interest."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from kbias.errors import DataError
from kbias.estimation.effects.claim_checks import claimed
from kbias.estimation.effects.linearised import Linearised
from kbias.estimation.effects.sides import Measured
from kbias.estimation.plan import Plan
from kbias.estimation.types import Effect
from kbias.numerics.units import Estimate


@dataclass(frozen=True, kw_only=True)
class Claim:
    """An effect, and the bounds that a tolerance of a given strength puts around it."""

    effect: Effect
    at: Callable[[float], Sequence[Estimate]]
    """The lower and the upper bound, after the scale's link."""
    obs_rows: int | None = None
    left_out: int = 0
    """Rows of the group that could not have had either treatment."""
    own_effect: Effect | None = None
    """kbias's estimate, if the user's has taken its place."""


def require_effect(found: Measured, rows: int) -> Measured:
    """The study's effect in the group of interest, which has so many rows."""
    if not found.usable:
        raise DataError(
            f"The {rows:,} observational rows in --group have too few rows or events in an arm to "
            "give an effect. Choose a wider group."
        )
    return found


def claim_of(
    found: Measured,
    plan: Plan,
    bounds: Callable[[float], Sequence[Linearised]] | None = None,
    left_out: int = 0,
) -> Claim:
    """`bounds` are needed only by a tolerance whose width is not fixed."""
    own, tolerance, alpha = found.plain, plan.tolerance, plan.settings.alpha

    def at(strength: float) -> list[Estimate]:
        if (width := tolerance.fixed_width(strength)) is None and bounds is not None:
            return [bound.plain for bound in bounds(strength)]
        return [Estimate(own.estimate + side * (width or 0.0), own.se) for side in (-1, 1)]

    claim = Claim(
        effect=found.shown(plan.scale, alpha), at=at, obs_rows=found.rows, left_out=left_out
    )
    return claim if plan.settings.claim is None else users_claim(claim, plan)


def users_claim(claim: Claim, plan: Plan) -> Claim:
    """The user's estimate in place of kbias's, with the bounds moved to match."""
    scale, printed = plan.scale, claimed(plan)
    theirs, ours = Measured.printed(printed, scale.logarithmic), scale.linked(claim.effect)
    shift, stretch = theirs.estimate - ours.estimate, theirs.se / (ours.se or math.nan)

    def at(strength: float) -> list[Estimate]:
        return [Estimate(end.estimate + shift, end.se * stretch) for end in claim.at(strength)]

    effect = theirs.shown(scale, plan.settings.alpha)
    return replace(claim, effect=effect, at=at, own_effect=claim.effect)
