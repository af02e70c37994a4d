"""Whether a summary's effects and horizon are in the units of the study that it meets."""

import math
from collections.abc import Mapping

import numpy as np

from kbias.data.log import Log
from kbias.data.study import Study, event_by
from kbias.data.summaries.model import EVERYONE, Effect, Summary
from kbias.data.summaries.risks import doubt_scale, if_ratios
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Mask
from kbias.settings.fields import DataSettings

# A trial's standard error implies a spread of the outcome. This far from the study's, doubt it.
UNLIKE_SPREAD = 8.0
# Likewise for the risk that its figures imply.
UNLIKE_RISK = 4.0
# What a summary that gives no size is taken to lie between, if it is a trial.
SMALLEST_TRIAL, LARGEST_TRIAL = 10, 40_000
# Shares of the events that come by the horizon.
LEAST_IN_TIME, FEW_IN_TIME = 0.02, 0.25
# With no event among n people, the risk may still be 3 / n.
UNSEEN_EVENTS = 3


def doubt_horizon(
    summary: Summary, role: str, study: Study, settings: DataSettings, log: Log
) -> str | None:
    """Doubt a horizon that is in other units; on weaker evidence, return a remark instead.

    An early horizon is no fault by itself: a registry follows people for years after the 30 days
    that a trial looked at. But the two then have similar risks by that time. `role` is the file's.
    """
    horizon = settings.horizon
    if study.event is None or horizon is None or not study.event.any():
        return None
    if _horizon_is_doubted(log) or (summary.time_unit and settings.time_unit):
        return None
    in_time = event_by(study.outcome, study.event, horizon)
    share, longest = in_time.sum() / study.event.sum(), study.outcome.max()
    late = f"{1 - share:.0%} of the events come after the horizon of {horizon:g}"
    everyone = np.ones(len(in_time), dtype=bool)
    risk = _highest_risk(study, in_time, everyone, horizon)
    size = summary.rows or (LARGEST_TRIAL if role == "rct" else None)
    implied = _implied_risk(summary, size) if size and settings.estimand == "risk" else math.nan
    risks = (
        f"The rows' risk by then is near {risk:.1%}, but the interval in {summary.source} implies "
        f"about {implied:.1%}"
    )
    if share < LEAST_IN_TIME:
        doubt = f"Nearly all events come after the horizon of {horizon:g}"
    elif horizon > 2 * longest:
        doubt = f"No row is followed for half of the horizon of {horizon:g}"
    elif share < FEW_IN_TIME and summary.rows and implied > UNLIKE_RISK * risk:
        doubt = f"{late}. {risks}"
    elif share < FEW_IN_TIME and not summary.rows and implied > risk:
        doubt = f"{late}. {risks}, even with {size:,} patients (give its rows = ...)"
    elif share < FEW_IN_TIME and _varies_more(summary, study, settings):
        doubt = f"{late}, and the interval in {summary.source} implies far more by then"
    elif horizon > 1.25 * longest and summary.rows and risk > UNLIKE_RISK * implied:
        doubt = f"No row is followed to the horizon of {horizon:g}. {risks}"
    elif share < FEW_IN_TIME and not (summary.rows and implied < 2 * risk):
        return (
            f"Most of the events come after the horizon of {horizon:g}, which is taken to be in "
            f"the units of {settings.outcome!r}."
        )
    else:
        return None
    log.doubt(
        "possible-units",
        "horizon",
        f"{doubt}. The horizon may not be in the units of {settings.outcome!r}. Say what "
        f"both are in, with time_unit in {summary.source} and --time-unit for the rows.",
    )
    return None


def _horizon_is_doubted(log: Log) -> bool:
    return any(notice.column == "horizon" for notice in log.notices)


def _implied_risk(summary: Summary, size: int) -> float:
    """Roughly, the risk at which a study of this size has the printed interval."""
    effect = summary.effects[0]
    se = effect.standard_error(ratio=summary.ratio)
    if summary.ratio:
        return 4 / (size * se**2 + 4)
    # Clusters and unequal arms widen the interval of a difference as a higher risk would.
    return min(size * se**2 / 8, 0.5) if summary.rows else math.nan


def _varies_more(summary: Summary, study: Study, settings: DataSettings) -> bool:
    """The variance of a restricted time grows in proportion to the risk, while that is small."""
    if settings.estimand != "rmst" or summary.ratio:
        return False
    return bool(_implied_spread(summary) ** 2 > UNLIKE_RISK * outcomes_of(study, settings).var())


def _highest_risk(study: Study, events: Mask, rows: Mask, horizon: float | None) -> float:
    """An upper estimate of these rows' risk. With follow-up, that of a constant hazard."""
    weights = study.units.weigh(rows)
    weights = weights * rows.sum() / weights.sum()
    seen = float(weights @ events) + UNSEEN_EVENTS
    if study.event is None or horizon is None:
        return min(seen / int(rows.sum()), 1.0)
    entry = 0.0 if study.entry is None else study.entry
    followed = float(weights @ np.maximum(np.minimum(study.outcome, horizon) - entry, 0))
    return -math.expm1(-seen * horizon / followed) if followed else 1.0


def outcomes_of(study: Study, settings: DataSettings) -> Floats:
    """Each row's outcome at the horizon, with no correction for censoring."""
    if study.event is None:
        return study.outcome
    if settings.estimand == "risk":
        return event_by(study.outcome, study.event, settings.horizon).astype(np.float64)
    return np.minimum(study.outcome, settings.horizon or np.inf)


def in_outcome_units(
    summary: Summary, study: Study, groups: Mapping[str, Mask], settings: DataSettings, log: Log
) -> Summary:
    """A difference of risks as a proportion, however it was printed; and a check of its units."""
    if summary.ratio:
        return summary
    values = outcomes_of(study, settings)
    if np.isin(values, (0, 1)).all():
        if marked := any(effect.percent for effect in summary.effects):
            _require_one_notation([summary])
            log.say(f"The percentage points of {summary.source} were divided by 100.")
            summary = summary.with_effects(Effect.as_share)
        for effect in summary.effects:
            if abs(effect.estimate) > 1 or effect.standard_error(ratio=False) > 0.5:
                raise DataError(
                    f"In {summary.source}, {effect.entry} is too large for a difference of two "
                    f'risks. If it is in percentage points, write "{effect.estimate}%".'
                    + ("" if marked else if_ratios(summary))
                )
        if not (marked or summary.effects[0].proportion) and (
            doubt_scale(summary, study, values == 1, log)
            or _doubt_points(summary, study, values == 1, groups, settings, log)
        ):
            return summary
    implied, spread = _implied_spread(summary), float(values.std())
    unlike = implied > UNLIKE_SPREAD * spread or spread > UNLIKE_SPREAD * implied
    if unlike and not _horizon_is_doubted(log):  # A wrong horizon would explain it.
        log.doubt(
            "possible-units",
            settings.outcome,
            f"The interval and size in {summary.source} imply an outcome with a standard deviation "
            f"near {implied:.2g}, but the rows' {settings.outcome!r} has {spread:.2g}. If the "
            "units differ, convert the rows' with --derive.",
        )
    return summary


def _doubt_points(
    summary: Summary,
    study: Study,
    events: Mask,
    groups: Mapping[str, Mask],
    settings: DataSettings,
    log: Log,
) -> bool:
    """Doubt the first effect that is too large, or too uncertain, for the rows' risks."""
    for effect in summary.effects:
        rows, se = groups[effect.group], effect.standard_error(ratio=False)
        risk = _highest_risk(study, events, rows, settings.horizon)
        rarer = min(risk, _highest_risk(study, ~events, rows, None), 0.5)
        # An arm's risk is at least the difference, and at most twice that of two equal arms.
        large = abs(float(effect.estimate)) - 2 * se > 2 * UNLIKE_RISK * rarer
        # Read as shares, percentage points have the interval of 10,000 times fewer people.
        people = 4 * rarer * (1 - rarer) / se**2
        fewest = summary.rows / UNLIKE_SPREAD**2 if summary.rows else SMALLEST_TRIAL
        if large or (effect.group == EVERYONE and people < fewest):
            log.doubt(
                "possible-units",
                summary.label(effect),
                f"In {summary.source}, {effect.entry}, {effect.printed}, has no % sign, so it is "
                f"read as {effect.estimate.scaleb(2):f} percentage points. That "
                f"{'is far too large' if large else 'has far too wide an interval'} for the rows' "
                f"risk. If the paper gives percentage points, write "
                f'"{effect.estimate:f}%", and so for every effect.{if_ratios(summary)}',
            )
            return True
    return False


def _implied_spread(summary: Summary) -> float:
    return summary.effects[0].standard_error(ratio=False) * math.sqrt(summary.rows or math.nan) / 2


def compare_units(rct: Summary, obs: Summary, log: Log) -> None:
    """With no rows, two summaries' units can only be checked against each other."""
    _require_one_notation([rct, obs])
    spreads = _implied_spread(rct), _implied_spread(obs)
    # A matched or weighted study may count many more rows than its interval rests on.
    if rct.rows and obs.rows and not rct.ratio and max(spreads) > 4 * UNLIKE_SPREAD * min(spreads):
        log.doubt(
            "possible-units",
            obs.source,
            f"The intervals and sizes imply an outcome with a standard deviation near "
            f"{spreads[0]:.2g} in {rct.source}, but {spreads[1]:.2g} in {obs.source}. If the units "
            "differ, as percentage points and proportions do, convert one of them.",
        )


def _require_one_notation(summaries: list[Summary]) -> None:
    """Refuse a mix of effects with and without a % sign, since the latter could mean either."""
    effects = [(summary, effect) for summary in summaries for effect in summary.effects]
    marked = [(summary, effect) for summary, effect in effects if effect.percent]
    for summary, effect in effects if marked else ():
        if not (effect.percent or effect.proportion):
            other, signed = next((pair for pair in marked if pair[0] is summary), marked[0])
            where = "" if other is summary else f" of {other.source}"
            share = ""
            if abs(effect.estimate) <= 1:
                share = f', or "{effect.estimate.scaleb(2):f}%" if it is a proportion'
            raise DataError(
                f"In {summary.source}, {effect.entry} has no % sign, but {signed.entry}{where} has "
                f'one. Write them all in the same way: "{effect.estimate:f}%" if it is in '
                f"percentage points{share}."
            )
