"""What the corrected effect says of the finding, in everyone and in each region."""

import math

import numpy as np
from msgspec.structs import replace
from scipy.special import chndtrix, ndtri, stdtrit

from kbias.estimation.plan import Plan
from kbias.estimation.scales.base import Scale
from kbias.estimation.types import Effect
from kbias.inference.findings import Carried, Findings
from kbias.inference.types import Combined, Corrected, Region, Verdict

_WEIGHTS = np.linspace(0, 1, 201)


def side_of(effect: Effect | None, scale: Scale) -> int:
    """The side of no effect on which the whole interval lies, or 0."""
    low, high = (effect and effect.interval) or (None, None)
    none = float(scale.unlink(0.0))
    return (low is not None and low > none) - (high is not None and high < none)


def conclusion_of(
    claim: Effect | None, corrected: Effect | None, bias: Effect | None, scale: Scale
) -> str | None:
    """From which side of no effect each of the three intervals lies on."""
    if claim is None or corrected is None:
        return None
    ours, theirs = side_of(claim, scale), side_of(corrected, scale)
    if not ours:
        return "hidden" if theirs else "no-effect-shown"
    if theirs:
        return "upheld" if ours == theirs else "reversed"
    return "explained-away" if side_of(bias, scale) == ours else "unresolved"


def with_tipping_point(carried: Carried, scale: Scale) -> Corrected | None:
    """Were the bias b outside the trial, the effect would move by their weight times (bias - b)."""
    corrected = carried.corrected
    if corrected is None or corrected.interval is None or not carried.outside_weight:
        return corrected
    nearest = min(scale.link(np.array(corrected.interval, dtype=float)), key=abs)
    tip = scale.linked(corrected.bias).estimate + nearest / carried.outside_weight
    return replace(corrected, tipping_point=float(scale.unlink(tip)) if abs(tip) < 700 else None)


def judged_regions(
    found: Findings, verdict: Verdict, plan: Plan, *, is_pool: bool = False
) -> list[Region]:
    """Each with its own conclusion and status. Opposite biases cancel in a pool, so that is within
    a margin only if all of its studies are."""
    scale, strength = plan.scale, plan.tolerance.strength
    width = None if strength is None else plan.tolerance.fixed_width(strength)
    placed = any(each.subgroup for each in found.carried.regions)
    # A bias that was found and has no place belongs to everyone, whatever its average.
    unplaced = found.tested.found and not placed and not plan.settings.group

    def judged(region: Region) -> Region:
        if region.bias is None:
            return region
        bias, status = scale.linked(region.bias), region.status
        two_sided, one_sided = -stdtrit(region.bias.df or np.inf, [plan.level / 2, plan.level])
        if unplaced or abs(bias.estimate) > two_sided * bias.se:
            status = "biased"
        reach = abs(bias.estimate) + one_sided * bias.se
        inside = verdict.bias == "within" if width is None else reach < width
        doubted = found.tested.rejected and (region.subgroup or not placed)
        if strength is not None and inside and not doubted:
            status = "within"
            if is_pool and verdict.bias != "within":
                status = "biased" if found.tested.subgroups else "no-bias-found"
        label = conclusion_of(region.obs, region.corrected, region.bias, scale)
        return replace(region, status=status, conclusion=label)

    return list(map(judged, found.carried.regions))


def combined(found: Findings, plan: Plan) -> Combined | None:
    """The shortest interval that covers for any bias up to B (Armstrong and Kolesar 2018).

    It is (1 - w) trial + w study, with a half-width of se c(w B / se), where c(t) is the upper
    point of |N(t, 1)|. It is withheld if the margin is rejected.
    """
    corrected, strength, scale = found.carried.corrected, plan.tolerance.strength, plan.scale
    if corrected is None or strength is None or found.tested.rejected:
        return None
    trial, study, bias = map(scale.linked, (corrected, found.claim.effect, corrected.bias))
    margin = max(abs(end.estimate - study.estimate) for end in found.claim.at(strength))
    if not math.isfinite(margin):
        return None
    w, alpha = _WEIGHTS, plan.settings.alpha
    # The variance of the bias is that of their difference, and so holds their covariance.
    se = np.sqrt((1 - w) * trial.se**2 + w * study.se**2 - w * (1 - w) * bias.se**2)
    shift = w * margin / se
    folded = np.sqrt(chndtrix(1 - alpha, 1, np.minimum(shift, 5) ** 2)) + np.maximum(shift - 5, 0)
    df = min(each.df or np.inf for each in (corrected, found.claim.effect))
    half = se * (folded + ndtri(alpha / 2) - stdtrit(df, alpha / 2))
    best = int(np.nanargmin(half))
    centre = trial.estimate + w[best] * (study.estimate - trial.estimate)
    estimate, low, high = scale.unlink(centre + np.array([0, -1, 1]) * half[best]).tolist()
    return Combined(estimate=estimate, interval=(low, high), weight=float(w[best]))
