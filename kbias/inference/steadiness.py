"""How far another seed would move the answer, and whether that could change it."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri, stdtrit

from kbias.errors import Notice
from kbias.estimation.plan import Plan
from kbias.estimation.types import Effect
from kbias.inference.conclusion import side_of, under_half
from kbias.inference.findings import Findings
from kbias.inference.types import Critical, MonteCarlo, Verdict

CLOSE = 1.28
"""Within this many Monte Carlo errors of a threshold, one seed in ten would cross it."""
ONE_SPLIT = 0.1
"""The relative error of a study that is large enough for one split. Measured over seeds."""
TYPICAL = 0.7
"""The relative error is that of the least steady estimate. Over seeds, the corrected effect and the
bias move by about this share of it."""


def monte_carlo(found: Findings) -> MonteCarlo:
    worst = found.tested.subgroups[0] if found.tested.subgroups else found.forest.rows[0].bias
    from_folds = _relative(found) * _in_strength(found, worst.se, found.tested.lower_bound)
    moves = found.tested.found and found.tested.lower_bound is not None
    return MonteCarlo(
        splits=found.splits,
        relative_error=found.relative_error,
        lower_bound=math.hypot(from_folds, found.tested.monte_carlo_error) if moves else None,
    )


def close_call(
    found: Findings, upper: float | None, critical: Critical, verdict: Verdict, plan: Plan
) -> list[Notice]:
    """A warning if some part of the verdict lies within the Monte Carlo error of its threshold."""
    if not plan.has_trial:
        return []
    errors = CLOSE * _relative(found)
    close = [what for what, z in _distances(found, plan) if abs(z) < errors]
    lower, moves = found.tested.lower_bound, monte_carlo(found).lower_bound
    if lower and moves and abs(lower - (critical.value or 0.0)) < CLOSE * moves:
        close.append("whether the lower bound reaches the critical value")
    limiting = found.forest.joined(found.searched).row(verdict.limiting)
    if plan.tolerance.strength is not None and upper and limiting and not found.tested.rejected:
        moved = errors * _in_strength(found, limiting.bias.se, upper)
        if abs(upper - plan.tolerance.strength) < moved:
            close.append("whether the bias is within the margin")
    message = (
        f"Another seed could well change {', and '.join(dict.fromkeys(close))}: the evidence lies "
        "at the threshold. Go by the intervals, or raise --repeats."
    )
    return [Notice("close-call", message, decisive=True)] if close else []


def _distances(found: Findings, plan: Plan) -> Iterator[tuple[str, float]]:
    """Each decision, and how many standard errors its evidence lies beyond the threshold."""
    scale, corrected, claim = plan.scale, found.carried.corrected, found.claim

    def beyond(effect: Effect) -> float:
        linked = scale.linked(effect)
        return float(
            abs(linked.estimate) / linked.se + stdtrit(effect.df or np.inf, plan.settings.alpha / 2)
        )

    if corrected is not None:
        # A figure that was typed in does not move.
        if claim.own_effect is None and "obs" not in plan.summaries:
            yield "the conclusion", beyond(claim.effect)
        yield "the conclusion", beyond(corrected)
        if side_of(claim.effect, scale) and not side_of(corrected, scale):
            yield "the conclusion", beyond(corrected.bias)
            if corrected.obs and side_of(corrected.bias, scale) == side_of(claim.effect, scale):
                yield "the conclusion", under_half(corrected.obs, corrected, scale)
    asked = "bias is found" if plan.tolerance.strength is None else "the margin is rejected"
    deciding = (test for test in found.tested.tests.values() if test.decides)
    z = max(ndtri((test.alpha or 0) / 2) - ndtri((test.p_value or 0) / 2) for test in deciding)
    yield f"whether {asked}", float(z)


def _relative(found: Findings) -> float:
    return TYPICAL * (ONE_SPLIT if found.relative_error is None else found.relative_error)


def _in_strength(found: Findings, size: float | None, near: float | None) -> float:
    """The change in strength that would move the bounds on the claim by so much."""
    reach = found.reach
    step = reach.step / 20
    start = min(near or reach.null, reach.limit - step)
    (low, high), (lower, higher) = found.claim.at(start), found.claim.at(start + step)
    widened = (higher.estimate - high.estimate + low.estimate - lower.estimate) / 2
    return (size or 0.0) * step / widened if widened > 0 else 0.0
