"""Make a summary and the settings agree: one outcome, scale, estimand, horizon and unit of time."""

import math
from dataclasses import replace
from decimal import Decimal
from typing import TypeVar

from kbias.data.cells.spelling import listing
from kbias.data.log import Log
from kbias.errors import UsageError
from kbias.settings.fields import DataSettings, is_summary
from kbias.summaries.model import DAYS, Effect, Summary

S = TypeVar("S", bound=DataSettings)
# Horizons within this share of each other are the same: 730 days, and 24 months.
SAME_TIME = 0.02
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
    has_rows = not (is_summary(settings.rct) and is_summary(settings.obs))
    if summary.horizon is None and summary.follow_up:
        log.say(f"The median follow-up in {summary.source} stands for its horizon.")
        summary = replace(summary, horizon=summary.follow_up)
    summary = _as_risks(in_time_unit(summary, settings.time_unit, log), settings, has_rows, log)
    if has_rows:
        summary = _with_conditioning(summary, log)
    if settings.event is None:
        return settings, summary
    estimand = "rmst" if summary.estimand == "rmst" else "risk"
    if settings.estimand != "risk" and summary.estimand and estimand != settings.estimand:
        raise UsageError(f"--estimand is rmst, but {summary.source} has {summary.estimand}.")
    if not same_time(settings.horizon, summary.horizon):
        log.warn(
            "possible-units",
            f"--horizon {settings.horizon:g} replaces the horizon of {summary.horizon:g} in "
            f"{summary.source}, so the effects differ. If that is the same time in other units, "
            "give time_unit there, and --time-unit for the rows.",
            decisive=True,
        )
    horizon = settings.horizon or summary.horizon
    estimand = estimand if summary.estimand else settings.estimand
    return replace(settings, horizon=horizon, estimand=estimand), summary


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
    """Adjusting changes what an odds or hazard ratio estimates, even in a trial."""
    if summary.scale not in NONCOLLAPSIBLE:
        return replace(summary, adjusted_for=None)
    if not summary.adjusted or summary.adjusted_for is not None:
        return summary
    lines = tuple(line.name for line in summary.baseline)
    log.warn(
        "doubtful-summary",
        f"A ratio in {summary.source} is printed as adjusted, which moves it away from 1, but not "
        f"for what. The rows' is adjusted for {listing(lines) if lines else 'nothing'}. Name the "
        'columns of the paper\'s model there, as in adjusted_for = ["age", "stage"].',
        decisive=True,
    )
    return replace(summary, adjusted_for=lines)
