"""Read a line of a summary's forest: an estimate with its interval, error or bound, or events."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from statistics import NormalDist

from kbias.data.summaries import values
from kbias.data.summaries.entries import Table, get
from kbias.data.summaries.model import EVERYONE, USUAL_LEVEL, Effect, last_digit
from kbias.data.summaries.printed import Printed, plain, read_figures, read_fraction
from kbias.errors import DataError, UsageError

FIGURES = ("estimate", "interval", "se", "lower", "upper", "level", "events", "rows")
Events = tuple[tuple[int, int], tuple[int, int]]
_FORM = 'a number, or as one with its interval: "0.60 (0.45 to 0.79)"'
_ONE_SIDED = re.compile(
    r"(?P<estimate>.*?[0-9%]) ?[(;,] ?(?:(?:one|1)-sided )?(?:(?P<level>[0-9.]+ ?%) ?)?"
    r"(?:(?:one|1)-sided )?(?:(?:ci|confidence interval)[ ,:]*)?"
    r"(?:(?:<=?|\u2264|-?(?:\u221e|inf(?:inity)?) to) ?(?P<upper>[^ )]+)"
    r"|(?:>=?|\u2265) ?(?P<lower>[^ )]+)|(?P<start>[^ )]+) to \+?(?:\u221e|inf(?:inity)?))\)?"
)


def read_claim(text: str, scale: str, what: str = "--claim") -> Effect:
    """One printed effect, such as "0.76 (0.73 to 0.80)". `what` names it in a `UsageError`."""
    try:
        return read_effect({"estimate": text}, scale)[0]
    except DataError as problem:
        reason = str(problem).removeprefix(f"estimate = {text!r} ")
        raise UsageError(
            f'{what} {text!r}: {reason} Write an estimate with its interval: "0.76 (0.73 to 0.80)".'
        ) from None


def scale_in(table: Table) -> str | None:
    """The scale that a word in the estimate names, if one does."""
    try:
        return read_figures(_with_bound(table).get("estimate"), (1, 2, 3), small=True).scale
    except (ValueError, DataError):
        return None


def read_effect(
    table: Table,
    scale: str,
    group: str = EVERYONE,
    *,
    arms: Sequence[int] = (),
    survival: bool = False,
) -> tuple[Effect, frozenset[str]]:
    """The effect, and the words that are printed in it. `arms` are the sizes, if known already."""
    table, ratio = _with_bound(table), scale != "difference"
    sizes = get(table, "rows", values.as_arms) or arms
    events = get(table, "events", lambda value: as_events(value, sizes))
    rows = sum(sizes) or (events[0][1] + events[1][1] if events else None)
    line = Effect(group=group, rows=rows, events=events, estimate=Decimal(0), proportion=not ratio)
    if "estimate" not in table:
        if events is None or table.keys() & {"interval", "se", "lower", "upper"}:
            raise DataError("estimate is missing.")
        return line.reworked(*from_events(events, scale, survival), "the events"), frozenset()

    point = get(table, "estimate", lambda value: _as_estimate(value, ratio))
    assert point is not None
    if point.scale not in (None, scale) and not ("rate" in point.words and scale == "hazard-ratio"):
        raise DataError(f"the estimate is marked as {point.scale}, but scale is {scale}.")
    line = replace(line, estimate=point.figures[0], proportion="per" in point.words)
    return _with_spread(line, point, table, ratio), point.words


def _as_estimate(value: object, ratio: bool) -> Printed:
    # Trials that print "14 (SD 6) per 1000" mean a standard error. Elsewhere an sd is the people's.
    has_error = isinstance(value, str) and re.search(r"\bse\b|\bsd\b.*\bper\b", plain(value))
    return read_figures(value, (2,) if has_error else (1, 3), small=ratio, form=_FORM)


def _with_bound(table: Table) -> Table:
    """A one-sided interval that is printed beside the estimate, as its keys."""
    text = table.get("estimate")
    found = _ONE_SIDED.fullmatch(plain(text)) if isinstance(text, str) else None
    if not found:
        return table
    keys = {key.replace("start", "lower"): part for key, part in found.groupdict().items() if part}
    if twice := (keys.keys() & table.keys()) - {"estimate"}:
        raise DataError(f"{min(twice)} is given twice.")
    return {**table, **keys}


def _with_spread(line: Effect, point: Printed, table: Table, ratio: bool) -> Effect:
    """With its one interval, standard error or one-sided bound, wherever that is written."""

    def one(value: object) -> Printed:
        return read_figures(value, (1,), small=ratio)

    apart = get(table, "interval", lambda value: values.as_interval(value, ratio))
    lower, upper, error = (get(table, key, one) for key in ("lower", "upper", "se"))
    parts = [part for part in (point, apart, lower, upper) if part]
    ends = [figure for part in parts for figure in part.figures][1:]
    percent = any(part.percent for part in parts)
    if len({"per" in part.words for part in (*parts, error or point)}) > 1:
        raise DataError('write "per ..." beside each figure, or give them all in one text.')
    if len(point.figures) == 2 and not error:
        error = Printed((ends.pop(0),))
    one_sided = len(ends) == 1 and bool(lower or upper)
    has_interval = one_sided or len(ends) == 2
    if (error and ends) or not (error or has_interval):
        raise DataError("give one interval, or else se or a one-sided bound, beside the estimate.")
    levels = {part.level for part in parts} | {get(table, "level", values.as_level)}
    if len(levels - {None}) > 1:
        raise DataError("two confidence levels are given.")
    level = max(filter(None, levels), default=None)
    if level is not None and level <= 0.5:
        raise DataError(f"{level:.0%} is not a confidence level, such as 95%.")
    line = replace(line, percent=percent, level=level or USUAL_LEVEL)

    low_is_rounded = ratio and len(ends) == 2 and _rounds_to_zero(line.estimate, *ends)
    as_difference = percent or line.proportion or bool(error and error.percent)
    lowest = min([line.estimate, *(ends[1:] if low_is_rounded else ends)])
    if ratio and (as_difference or lowest <= 0):
        example = " An efficacy of 70% (63 to 76) is a ratio of 0.30 (0.24 to 0.37)."
        raise DataError(
            "a ratio and its interval must be positive numbers. Give the ratio itself, "
            f"not its logarithm or a reduction in percent.{example if percent else ''}"
        )
    if error:
        return _with_error(line, error)
    if one_sided:
        if level is None:
            raise DataError("a one-sided bound needs its level, such as level = 0.975.")
        return _from_bound(line, "lower" if lower else "upper", ends[0], level, ratio)
    if ends[0] >= ends[1]:
        raise DataError(f"the interval from {ends[0]} to {ends[1]} does not rise. Check its signs.")
    if not ends[0] <= line.estimate <= ends[1]:
        raise DataError(
            f"the estimate {line.estimate} lies outside its interval, {ends[0]} to {ends[1]}. "
            "Check it against the paper; if the misprint is the paper's, leave the line out."
        )
    if low_is_rounded:
        return _from_bound(line, "upper", ends[1], (1 + line.level) / 2, ratio)
    return replace(line, interval=(ends[0], ends[1]))


def _rounds_to_zero(estimate: Decimal, low: Decimal, high: Decimal) -> bool:
    """Whether a lower end of 0 is a rounded one: mirrored on the log scale, it would be tiny."""
    return low == 0 < estimate < high and estimate**2 / high < 5 * last_digit(high)


def _with_error(line: Effect, error: Printed) -> Effect:
    [se] = error.figures
    if se <= 0:
        raise DataError(f"se = {se} must be above 0.")
    if not error.percent or line.percent:
        return replace(line, se=se)
    # Only the error has a % sign. An estimate and its error are printed to the same precision.
    more_digits = int(se.as_tuple().exponent) - int(line.estimate.as_tuple().exponent)
    if abs(line.estimate) > 1 or (more_digits <= 0 and abs(line.estimate) >= se / 10):
        return replace(line, se=se, percent=True)
    return replace(line, se=se.scaleb(-2))


def _from_bound(line: Effect, side: str, bound: Decimal, level: float, ratio: bool) -> Effect:
    """The standard error is the distance to the bound, over the normal quantile of its level."""
    link, estimate = math.log if ratio else float, float(line.estimate)
    distance = (link(bound) - link(estimate)) * (1 if side == "upper" else -1)
    if distance <= 0:
        raise DataError(f"the {side} bound {bound} is not beyond the estimate {line.estimate}.")
    unit = min(last_digit(line.estimate), last_digit(bound)) / (estimate if ratio else 1)
    se = math.hypot(distance / NormalDist().inv_cdf(level), unit / math.sqrt(12))
    return line.reworked(estimate, se, f"the {side} {level * 100:g}% bound {bound}")


def as_events(value: object, sizes: Sequence[int]) -> Events:
    """Events and people by arm. `sizes` stand in for people who are not given."""
    arms = [read_fraction(arm) for arm in values.by_arm(value)]
    if len(arms) == len(sizes) == 2:
        arms = [(count, own or size) for (count, own), size in zip(arms, sizes, strict=True)]
    whole = [(count, people) for count, people in arms if people and count <= people]
    if len(whole) != 2:
        raise ValueError('must be events out of people by arm, treated first: "48/210 vs 66/205"')
    return whole[0], whole[1]


def from_events(events: Events, scale: str, survival: bool = False) -> tuple[float, float]:
    """The effect of a two-by-two table, and Wald's standard error: of its log, for a ratio.

    If a cell is empty, 0.5 is added to each (Haldane 1956), but for the estimate of a difference.
    """
    if scale == "hazard-ratio":
        raise DataError(
            'events alone give no hazard ratio. Add its estimate, or use scale = "ratio".'
        )
    (a, n), (c, m) = ((people - count if survival else count, people) for count, people in events)
    half = 0.5 if 0 in (a, n - a, c, m - c) else 0.0
    treated, controls = n + 2 * half, m + 2 * half
    p, q = (a + half) / treated, (c + half) / controls
    if scale == "difference":
        return a / n - c / m, math.sqrt(p * (1 - p) / treated + q * (1 - q) / controls)
    if scale == "ratio":
        return p / q, math.sqrt((1 - p) / (p * treated) + (1 - q) / (q * controls))
    variance = 1 / (treated * p * (1 - p)) + 1 / (controls * q * (1 - q))
    return p * (1 - q) / (q * (1 - p)), math.sqrt(variance)
