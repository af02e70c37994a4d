"""What the corrected effect says of the finding, in everyone and in each region."""

import math

import numpy as np
from msgspec.structs import asdict, replace
from scipy.special import chndtrix, ndtri, stdtrit

from kbias.estimation.plan import Plan
from kbias.estimation.scales.base import Scale
from kbias.estimation.types import Effect
from kbias.inference.coverage import LEAST_COVERED, known_share
from kbias.inference.findings import Findings
from kbias.inference.types import Combined, Extrapolated, Region, Verdict

MOST_FACTOR = 100
"""No bias of a ratio is beyond this factor, so neither is a tipping point."""
_WEIGHTS = np.linspace(0, 1, 201)


def side_of(effect: Effect | None, scale: Scale) -> int:
    """The side of no effect on which the whole interval lies, or 0."""
    low, high = (effect and effect.interval) or (None, None)
    none = float(scale.unlink(0.0))
    return (low is not None and low > none) - (high is not None and high < none)


def conclusion_of(found: Findings, scale: Scale) -> str | None:
    """The finding is the claim in everyone. The trial judges it in the people whom it covers."""
    corrected = found.carried.corrected
    if known_share(found.carried.not_covered) > 1 - LEAST_COVERED:
        return "unresolved"
    if corrected is None or corrected.obs is None:
        return None
    label = conclusion_from(found.claim.effect, corrected.obs, corrected, corrected.bias, scale)
    is_overturned = label in ("reversed", "explained-away")
    return "unresolved" if is_overturned and _stands_on_others(found, scale) else label


def _stands_on_others(found: Findings, scale: Scale) -> bool:
    """Whether people unlike the trial show the finding more, and would with the others' bias."""
    ours, carried = side_of(found.claim.effect, scale), found.carried
    shows_more = any(side_of(each.gap, scale) == ours for each in carried.not_covered)
    return shows_more and side_of(carried.extrapolated, scale) == ours


def conclusion_from(
    finding: Effect, claim: Effect, corrected: Effect, bias: Effect, scale: Scale
) -> str:
    """`claim`, `corrected` and `bias` are of the same people, who may be some of the finding's."""
    ours, theirs = side_of(finding, scale), side_of(corrected, scale)
    if not ours:
        return "hidden" if theirs else "no-effect-shown"
    if theirs == ours:
        return "upheld"
    # Their bias accounts for the finding only if their claim is a part of it.
    if side_of(bias, scale) != ours or ours * scale.linked(claim).estimate <= 0:
        return "unresolved"
    if theirs:
        return "reversed"
    return "explained-away" if under_half(claim, corrected, scale) > 0 else "unresolved"


def under_half(claim: Effect, corrected: Effect, scale: Scale) -> float:
    """How far the corrected interval stops short of half of the claim, in standard errors."""
    half = scale.linked(claim).estimate / 2
    ends = np.sign(half) * scale.link(np.array(corrected.interval, dtype=float))
    return float(abs(half) - ends.max()) / scale.linked(corrected).se


def extrapolated(found: Findings, scale: Scale) -> Extrapolated | None:
    """Were the bias b outside the trial, the effect would move by their weight times (bias - b)."""
    effect, weight = found.carried.extrapolated, found.carried.outside_weight
    if effect is None:
        return None
    own = found.claim.own_effect or found.claim.effect
    bias = scale.linked(own).estimate - scale.linked(effect).estimate
    nearest = min(scale.link(np.array(effect.interval, dtype=float)), key=abs)
    tip = bias + nearest / weight if weight > 0 else math.inf
    is_possible = abs(tip) < (math.log(MOST_FACTOR) if scale.logarithmic else math.inf)
    return Extrapolated(
        **asdict(effect), tipping_point=float(scale.unlink(tip)) if is_possible else None
    )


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

    searched: dict[str | None, float] = {n.rule: n.log_multiplicity for n in found.tested.named}

    def judged(region: Region) -> Region:
        if region.obs is None or region.corrected is None or region.bias is None:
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
        effects = region.obs, region.corrected, region.bias
        alpha = plan.settings.alpha * math.exp(-searched.get(region.subgroup, 0.0))
        obs, corrected, gap = (scale.effect(scale.linked(each), each.df, alpha) for each in effects)
        label = conclusion_from(region.obs, *effects, scale)
        survives = conclusion_from(obs, obs, corrected, gap, scale) == label
        return replace(region, status=status, conclusion=label, survives_search=survives)

    return list(map(judged, found.carried.regions))


def combined(found: Findings, verdict: Verdict, plan: Plan) -> Combined | None:
    """The shortest interval that covers for any bias up to B (Armstrong and Kolesar 2018).

    It is (1 - w) trial + w study, with a half-width of se c(w B / se), where c(t) is the upper
    point of |N(t, 1)|. A margin is what would matter, and not what is believed, so the average
    bias must first be shown to lie within it.
    """
    corrected, excess = found.carried.corrected, found.carried.excess
    strength, scale = plan.tolerance.strength, plan.scale
    if strength is None or verdict.average != "within" or found.tested.rejected:
        return None
    assert corrected is not None
    assert corrected.obs is not None
    assert excess is not None
    trial, study, bias = map(scale.linked, (corrected, corrected.obs, corrected.bias))
    margin = max(abs(end.estimate - bias.estimate) for end in excess(strength))
    if not math.isfinite(margin):
        return None
    w, alpha = _WEIGHTS, plan.settings.alpha
    # The variance of the bias is that of their difference, and so holds their covariance.
    se = np.sqrt((1 - w) * trial.se**2 + w * study.se**2 - w * (1 - w) * bias.se**2)
    shift = w * margin / se
    folded = np.sqrt(chndtrix(1 - alpha, 1, np.minimum(shift, 5) ** 2)) + np.maximum(shift - 5, 0)
    df = min(each.df or np.inf for each in (corrected, corrected.obs))
    half = se * (folded + ndtri(alpha / 2) - stdtrit(df, alpha / 2))
    best = int(np.nanargmin(half))
    centre = trial.estimate + w[best] * (study.estimate - trial.estimate)
    estimate, low, high = scale.unlink(centre + np.array([0, -1, 1]) * half[best]).tolist()
    return Combined(estimate=estimate, interval=(low, high), weight=float(w[best]))
