"""Two studies' forests side by side: the bias in each row, the bounds, and the verdict."""

import dataclasses
import math
from functools import lru_cache

from msgspec.structs import replace

from kbias.data.cells.spelling import listing
from kbias.data.log import Log
from kbias.data.source import STUDIES
from kbias.errors import DataError, UsageError
from kbias.inference.explanation import Tested
from kbias.inference.forest import Forest, fixed_excess
from kbias.inference.repeats import level_of_each
from kbias.inference.verdict import Assessment, Question, assess
from kbias.numerics.units import Estimate
from kbias.record.types import Effect, ForestRow
from kbias.scales.base import Scale
from kbias.scores.claim import Claim
from kbias.settings.fields import Settings
from kbias.summaries.decision import decide
from kbias.summaries.estimators import Measured
from kbias.summaries.model import EVERYONE, USUAL_LEVEL
from kbias.summaries.sides import Side
from kbias.tolerances.base import AbstractTolerance
from kbias.tolerances.checked import MOST_STEPS, Reach


def compare(
    rct: Side,
    obs: Side,
    group: str | None,
    scale: Scale,
    tolerance: AbstractTolerance,
    settings: Settings,
    log: Log,
) -> tuple[Tested, Assessment]:
    """`group` is the rule of the forest's row for the group of interest, if it has one."""
    alpha = settings.alpha
    rules = _comparable(rct, obs, log)
    rows = {rule: _row(rule, rct.effects[rule], obs.effects[rule], scale, alpha) for rule in rules}
    if obs.finding is None:
        raise UsageError(
            f"The observational study has no effect for --group {settings.group or EVERYONE!r}. "
            f"Choose one of its groups: {listing(obs.effects, 12)}."
        )
    finding, bounds = obs.finding, obs.bounds
    if bounds is None or tolerance.fixed_width(tolerance.null_strength) is not None:
        excess = fixed_excess(list(rows.values()), scale, tolerance)

        def claimed(strength: float) -> tuple[Estimate, Estimate]:
            width = tolerance.fixed_width(strength) or 0.0
            return (
                Estimate(finding.estimate - width, finding.se),
                Estimate(finding.estimate + width, finding.se),
            )
    else:

        @lru_cache(maxsize=256)
        def excess(strength: float) -> tuple[list[Estimate], list[Estimate]]:
            pairs = [[_bias(rct.effects[r], end) for end in bounds(strength, r)] for r in rules]
            return [pair[0] for pair in pairs], [pair[1] for pair in pairs]

        def claimed(strength: float) -> tuple[Estimate, Estimate]:
            lower, upper = bounds(strength, None)
            return lower, upper

    forest = Forest(list(rows.values()), excess)
    reach = obs.reach or _reach(tolerance, [finding, *rct.effects.values()], scale)
    question = Question(
        claim=Claim(claimed, finding.df, finding.rows, obs.left_out),
        scale=scale,
        trial_effect=_effect(rct.finding, scale, alpha) if rct.finding else None,
        row=rows.get(group or ""),
    )
    level = level_of_each(alpha, settings.repeats)
    tested = decide(forest, reach, tolerance.strength, level, find_bound=not settings.no_bound)
    assessment = assess(forest, question, tolerance.strength, reach, settings)
    if finding.interval is not None:
        assessment = _quoting(assessment, _effect(finding, scale, alpha), scale)
    return tested, assessment


def _quoting(assessment: Assessment, printed: Effect, scale: Scale) -> Assessment:
    """Give a published finding its own interval, unless the verdict would then not follow."""
    none = float(scale.unlink(0.0))
    sides = [
        [(end or 0) > none, (end or 0) < none]
        for effect in (printed, assessment.critical.effect)
        for end in (effect and effect.interval) or ()
    ]
    if sides[:2] != sides[2:]:
        return assessment
    return dataclasses.replace(assessment, critical=replace(assessment.critical, effect=printed))


def _comparable(rct: Side, obs: Side, log: Log) -> list[str]:
    """The groups in which both studies have an effect. The others are warned of."""
    shared = [rule for rule in rct.effects if rule in obs.effects]
    for role, side in (("rct", rct), ("obs", obs)):
        if EVERYONE in side.reasons:
            raise DataError(f"There is no effect in {STUDIES[role]}: {side.reasons[EVERYONE]}.")
        lacking = [rule for rule in shared if rule in side.reasons]
        for reason in dict.fromkeys(side.reasons[rule] for rule in lacking):
            which = [rule for rule in lacking if side.reasons[rule] == reason]
            log.warn(
                "subgroup-not-estimated",
                f"The bounds do not cover {listing(which, 12)}: in {STUDIES[role]}, {reason}.",
                decisive=True,
            )
        shared = [rule for rule in shared if rule not in lacking]
        if few := [rule for rule in shared if side.effects[rule].few_events]:
            log.warn(
                "few-events",
                f"An arm of {STUDIES[role]} has, once weighted, few events in "
                f"{'all' if EVERYONE in few else listing(few)}. The intervals are widened for it.",
            )
    return shared


def _bias(rct: Measured, obs: Measured) -> Measured:
    """The two variances add. The degrees of freedom are Welch's."""
    se = math.hypot(rct.se, obs.se)
    noise = sum((each.se / se) ** 4 / each.df for each in (rct, obs) if each.df)
    return Measured(obs.estimate - rct.estimate, se, round(min(1 / noise, 1e9)) if noise else None)


def _effect(measured: Measured, scale: Scale, alpha: float) -> Effect:
    effect = scale.effect(measured, measured.df, alpha)
    if measured.interval is None:
        return effect
    # Through the log and back, a printed figure could leave an interval on whose end it lies.
    effect = replace(effect, estimate=float(f"{effect.estimate:.12g}"))
    as_printed = math.isclose(alpha, 1 - USUAL_LEVEL)
    return replace(effect, interval=measured.interval) if as_printed else effect


def _row(rule: str, rct: Measured, obs: Measured, scale: Scale, alpha: float) -> ForestRow:
    return ForestRow(
        rule=rule,
        rct_rows=rct.rows,
        obs_rows=obs.rows,
        rct=_effect(rct, scale, alpha),
        obs=_effect(obs, scale, alpha),
        bias=_effect(_bias(rct, obs), scale, alpha),
    )


def _reach(tolerance: AbstractTolerance, effects: list[Measured], scale: Scale) -> Reach:
    sizes = [abs(each.estimate) + each.se for each in effects if each.usable]
    null, step = tolerance.null_strength, 1.0 if scale.logarithmic else max(sizes)
    return Reach(null, step, min(tolerance.max_strength, null + MOST_STEPS * step))
