"""Make a summary and the settings agree: one outcome, scale, estimand, horizon and unit of time."""

import math
from dataclasses import replace
from decimal import Decimal
from typing import TypeVar

from kbias.data.cells.spelling import listing
from kbias.data.log import Log
from kbias.data.summaries.model import DAYS, Effect, Summary
from kbias.errors import UsageError
from kbias.settings.consistency import reads_rows
from kbias.settings.fields import DataSettings

S = TypeVar("S", bound=DataSettings)
# Horizons within this share of each other are the same: 730 days, and 24 months.
SAME_TIME = 0.02
# A trial's longest follow-up is seldom over this many times its median.
LONGEST_FOLLOW_UP = 4
NONCOLLAPSIBLE = ("odds-ratio", "hazard-ratio")


def agree(settings: S, summary: Summary, log: Log, *, primary: bool = True) -> tuple[S, Summary]:
    """The settings as the summary completes them, and the summary in the rows' terms.

    `primary` says whether the settings' outcome is the first of several.
    """
    summary = summary.for_outcome(settings.outcome, settings.event, primary=primary)
    if summary.rate and summary.scale == "ratio" and settings.event is not None:
        log.say(f"The rate ratios of {summary.source} are compared as hazard ratios.")
        summary = replace(summary, scale="hazard-ratio")
    if settings.scale not in (None, summary.scale):
        raise UsageError(
            f"The scale is {settings.scale}, but the effects of {summary.source} are on the scale "
            f"{summary.scale}, and cannot be converted. Both studies need the same one."
        )
    settings = replace(settings, scale=summary.scale)
    has_rows = reads_rows(settings)
    summary = _with_horizon(in_time_unit(summary, settings.time_unit, log), settings.horizon, log)
    summary = _as_risks(summary, settings, has_rows, log)
    if has_rows:
        summary = _with_conditioning(summary, log)
    if settings.event is None:
        return settings, summary
    estimand = "rmst" if summary.estimand == "rmst" else "risk"
    if settings.estimand != "risk" and summary.estimand and estimand != settings.estimand:
        raise UsageError(f"--estimand is rmst, but {summary.source} has {summary.estimand}.")
    if not same_time(settings.horizon, summary.horizon):
        log.doubt(
            "possible-units",
            "horizon",
            f"--horizon is {settings.horizon:g}, but the effects in {summary.source} are at "
            f"{summary.horizon:g}. Leave --horizon out. If that is the same time in other units, "
            "give time_unit there, and --time-unit for the rows.",
        )
    horizon = settings.horizon or summary.horizon
    estimand = estimand if summary.estimand else settings.estimand
    return replace(settings, horizon=horizon, estimand=estimand), summary


def _with_horizon(summary: Summary, given: float | None, log: Log) -> Summary:
    """A median follow-up stands for a missing horizon, unless a plausible one is `given`."""
    if summary.horizon is not None or not summary.follow_up:
        return summary
    if given and summary.follow_up <= given <= LONGEST_FOLLOW_UP * summary.follow_up:
        return replace(summary, horizon=given)
    log.say(f"The median follow-up in {summary.source} stands for its horizon.")
    return replace(summary, horizon=summary.follow_up)


def same_time(one: float | None, other: float | None) -> bool:
    """Whether two horizons agree, as they do if either is not given."""
    return not (one and other) or math.isclose(one or 0, other or 0, rel_tol=SAME_TIME)


def in_time_unit(summary: Summary, unit: str | None, log: Log) -> Summary:
    """With its horizon, follow-up and any difference of restricted means in another unit."""
    if unit is None or summary.time_unit in (None, unit):
        return summary
    factor = DAYS[summary.time_unit or unit] / DAYS[unit]
    log.say(f"The times of {summary.source} were converted from {summary.time_unit} to {unit}.")

    def converted(effect: Effect) -> Effect:
        if summary.estimand != "rmst" or summary.ratio:
            return effect
        se = effect.standard_error(ratio=False)
        origin = f"{effect.printed} {summary.time_unit}"
        return effect.reworked(float(effect.estimate) * factor, se * factor, origin)

    return replace(
        summary.with_effects(converted),
        time_unit=unit,
        horizon=summary.horizon and round(summary.horizon * factor, 9),
        follow_up=summary.follow_up and round(summary.follow_up * factor, 9),
    )


def _as_risks(summary: Summary, settings: DataSettings, has_rows: bool, log: Log) -> Summary:
    """Effects on survival as effects on its complement. A hazard ratio is the same for both."""
    if summary.estimand != "survival" or summary.scale == "hazard-ratio":
        return summary
    if has_rows and settings.event is None:
        raise UsageError(
            f'{summary.source} has estimand = "survival", and without --event kbias cannot tell '
            f"whether {settings.outcome!r} counts survivors or deaths. Make it 1 for survivors, "
            "with --derive if need be, and leave estimand out."
        )
    if summary.scale == "ratio":
        if not has_rows:
            return summary
        raise UsageError(
            f"A ratio of survival, as in {summary.source}, gives no ratio of risks. Type the "
            'difference, with scale = "difference", or the deaths, as events = "48/210 vs 66/205".'
        )

    def turned(effect: Effect) -> Effect:
        if not summary.ratio:
            return effect.times(Decimal(-1))
        return effect.reworked(1 / float(effect.estimate), effect.standard_error(ratio=True))

    log.say(f"The effects on survival in {summary.source} were turned into effects on risk.")
    return replace(summary.with_effects(turned), estimand="risk")


def _with_conditioning(summary: Summary, log: Log) -> Summary:
    """Odds and hazard ratios are not collapsible, so the rows' is adjusted as the paper's is."""
    if summary.scale not in NONCOLLAPSIBLE:
        return replace(summary, adjusted_for=None)
    if not summary.adjusted or summary.adjusted_for is not None:
        return summary
    lines = tuple(line.name for line in summary.baseline)
    log.say(
        f"A ratio in {summary.source} is printed as adjusted, with no adjusted_for, so the rows' "
        f"is adjusted for its baseline table: {listing(lines) if lines else 'nothing'}."
    )
    return replace(summary, adjusted_for=lines, assumed_adjustment=True)
