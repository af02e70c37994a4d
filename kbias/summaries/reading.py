"""Read a summary file, as people type it from a paper. Each error names its entry."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeVar

from kbias.data.cells.spelling import fold
from kbias.data.log import Log
from kbias.data.sql.conditions import columns_of
from kbias.errors import DataError, KbiasError, did_you_mean
from kbias.scales.known import SCALES
from kbias.settings.file import read_toml
from kbias.summaries import values
from kbias.summaries.model import (
    EVERYONE,
    FORMAT,
    USUAL_LEVEL,
    Characteristic,
    Effect,
    Summary,
    effect_entry,
    last_digit,
)

T = TypeVar("T")

_KEYS = (
    *("format", "name", "scale", "rows", "horizon", "estimand", "eligible"),
    *("baseline", "effects"),
)
_STATISTICS = ("mean", "sd", "median", "q1", "q3", "share", "count")
_EFFECT_KEYS = ("group", "rows", "estimate", "interval", "se", "level")
_SPELLINGS = {
    **{"hr": "hazard-ratio", "or": "odds-ratio"},
    **dict.fromkeys(("rr", "risk-ratio", "relative-risk"), "ratio"),
    **dict.fromkeys(("risk-difference", "mean-difference"), "difference"),
}
# Profile and exact intervals lean a little. One side half as long again as the other is a slip.
MOST_LEAN = 1.5


def read_summary(path: str | os.PathLike[str], log: Log | None = None) -> Summary:
    """The checked contents of a summary file. Doubts about its figures go to the log."""
    with _naming(os.fspath(path), ": "):
        summary = _summary(read_toml(Path(path).expanduser(), parse_float=Decimal))
    summary = replace(summary, source=Path(path).name)
    for effect in summary.effects:
        _warn_of_lean(summary, effect, log or Log())
    return summary


@contextmanager
def _naming(place: str, joint: str = ", ") -> Iterator[None]:
    try:
        yield
    except KbiasError as problem:
        raise DataError(f"{place}{joint}{problem}") from None


def _summary(found: Mapping[str, Any]) -> Summary:
    version = found.get("format", FORMAT)
    if str(version) != str(FORMAT):
        raise DataError(f"has format {version}, and this kbias reads format {FORMAT}. Upgrade it.")
    if "effects" not in found and found.keys() & {"rct", "obs", "treatment", "outcome"}:
        raise DataError("holds settings, and no [[effects]]. Give a settings file as --config.")
    found = _known(found, _KEYS)
    for name, table in found.items():
        for part in table if isinstance(table, list) else [table]:
            _refuse_strays(name, part)
    scale = _scale(found.get("scale"))
    effects = _effects(found.get("effects"), scale)
    rows = _get(found, "rows", values.as_people) or effects[0].rows
    table = found.get("baseline", {})
    if not isinstance(table, dict):
        raise DataError("write [baseline] once, in single brackets, with a line for each column.")
    baseline = []
    for name, line in table.items():
        with _naming(f"in [baseline] {name!r}"):
            baseline.append(_characteristic(name, line, rows))
    for effect in effects[1:]:
        if rows and effect.rows and effect.rows > rows:
            raise DataError(f"{effect.entry} has {effect.rows:,} rows, of {rows:,} in all.")
    horizon = _get(found, "horizon", values.as_positive)
    estimand = _get(found, "estimand", values.as_text)
    if estimand not in (None, "risk", "rmst"):
        raise DataError(f"estimand must be risk or rmst, not {estimand!r}.")
    return Summary(
        name=_get(found, "name", values.as_text) or None,
        scale=scale,
        rows=rows,
        horizon=None if horizon is None else float(horizon),
        estimand=estimand,
        eligible=_condition(found, "eligible"),
        baseline=tuple(baseline),
        effects=effects,
    )


def _known(table: Mapping[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    found = {fold(key): value for key, value in table.items()}
    if len(found) < len(table):
        raise DataError("a key is given twice, in different letter case.")
    for key in table:
        if fold(key) not in keys:
            hint = did_you_mean(key, keys) or f" The keys are: {', '.join(keys)}."
            raise DataError(f"{key!r} is not a key.{hint}")
    return found


def _refuse_strays(name: str, table: object) -> None:
    """In TOML, a key that is added at the end of the file joins the last table."""
    for key in ("scale", "horizon", "eligible", "name", "format"):
        if isinstance(table, dict) and not isinstance(table.get(key, {}), dict):
            raise DataError(f"{key} stands under [{name}]. Move it above the first [heading].")


def _get(table: Mapping[str, Any], key: str, read: Callable[[Any], T]) -> T | None:
    if key not in table:
        return None
    value = table[key]
    try:
        return read(value)
    except ValueError as problem:
        items = value if isinstance(value, list) else [value]
        shown = ", ".join(repr(item) if isinstance(item, str) else str(item) for item in items)
        shown = f"[{shown}]" if isinstance(value, list) else shown
        raise DataError(f"{key} = {shown[:120]} {problem}.") from None


def _scale(value: object) -> str:
    word = fold(str(value)).replace(" ", "-")
    if _SPELLINGS.get(word, word) not in SCALES:
        given = "scale is missing" if value is None else f"scale {str(value)!r} is not known"
        raise DataError(f"{given}. Write one of: {', '.join(f'scale = {s!r}' for s in SCALES)}.")
    return _SPELLINGS.get(word, word)


def _condition(table: Mapping[str, Any], key: str) -> str | None:
    if not _get(table, key, values.as_text):
        return None
    sql: str = table[key].strip()
    columns_of(sql, what=key)
    return sql


def _characteristic(name: str, line: object, rows: int | None) -> Characteristic:
    if not isinstance(line, dict) or not line:
        raise DataError("say what the figure is: { mean = 66.1, sd = 8.0 } or { share = 0.3 }.")
    line = _known(line, _STATISTICS)
    figures: dict[str, Any] = {key: _get(line, key, values.as_number) for key in ("sd", "q1", "q3")}
    for parts, read in (
        (("mean", "sd"), values.as_mean),
        (("median", "q1", "q3"), values.as_median),
    ):
        for part, figure in zip(parts, _get(line, parts[0], read) or (), strict=False):
            if figures.get(part) is not None:
                raise DataError(f"{part} is given twice.")
            figures[part] = figure
    found = Characteristic(
        name=name.strip(),
        share=_share(line, rows),
        count=_get(line, "count", values.as_count),
        **figures,
    )
    if found.sd is not None and (found.mean is None or found.sd <= 0):
        raise DataError("sd must be above 0, and stand beside its mean.")
    quartiles = [figure for figure in (found.q1, found.median, found.q3) if figure is not None]
    if quartiles != sorted(quartiles):
        raise DataError("q1, median and q3 are not in rising order.")
    if line.keys() & {"share", "count"} and line.keys() - {"share", "count"}:
        raise DataError("give a share or count, or else a mean or median, not both.")
    if found.count is not None and rows is None and found.share is None:
        raise DataError("a count needs the size of the trial. Add rows = ... at the top.")
    if found.count is not None and rows is not None and found.count > rows:
        raise DataError(f"count = {found.count} is more than the {rows:,} rows.")
    return found


def _share(line: Mapping[str, Any], rows: int | None) -> Decimal | None:
    """The share, or else that beside the count, if the count is not out of all the rows.

    It is then one arm's count, or is out of those with a value.
    """
    if "share" in line:
        return _get(line, "share", values.as_share)
    count = _get(line, "count", values.as_count)
    share = _get(line, "count", values.share_beside_count)
    if not (rows and count and share):
        return None
    # A figure that is far too small for a percentage is a proportion, as in "1600 (0.20)".
    differs = abs(count / rows - float(share)) > last_digit(share) and 10 * share > count / rows
    return share if differs else None


def _effects(tables: object, scale: str) -> tuple[Effect, ...]:
    tables = [tables] if isinstance(tables, dict) else tables
    if not (isinstance(tables, list) and tables and all(isinstance(t, dict) for t in tables)):
        raise DataError('has no effect. Add [[effects]], and under it: estimate = "0.8 (0.7-0.9)".')
    effects: dict[str, Effect] = {}
    for number, table in enumerate(tables, start=1):
        with _naming(f"in [[effects]] number {number}"):
            table = _known(table, _EFFECT_KEYS)
            group = _condition(table, "group") or EVERYONE
        group = EVERYONE if group.upper() == EVERYONE else group
        with _naming(f"in {effect_entry(group)} ([[effects]] number {number})"):
            if group in effects:
                raise DataError("the group is given twice. A summary holds one outcome.")
            effects[group] = _effect(group, table, scale)
    if EVERYONE not in effects:
        raise DataError("has no effect in everyone. Add an [[effects]] with no group.")
    return (effects.pop(EVERYONE), *effects.values())


def _effect(group: str, table: Mapping[str, Any], scale: str) -> Effect:
    ratio = scale != "difference"
    point = _get(table, "estimate", lambda value: values.as_estimate(value, ratio))
    if point is None:
        raise DataError("estimate is missing.")
    apart = _get(table, "interval", lambda value: values.as_interval(value, ratio))
    se = _get(table, "se", values.as_positive)
    estimate, *ends = (*point.figures, *(apart.figures if apart else ()))
    if (len(ends), se is None) not in ((2, True), (0, False)):
        raise DataError("give one interval, or else se, beside the estimate.")
    if point.scale not in (None, scale):
        raise DataError(f"the estimate is marked as {point.scale}, but scale is {scale}.")
    levels = {
        point.level,
        apart.level if apart else None,
        _get(table, "level", values.as_level),
    } - {None}
    if len(levels) > 1:
        raise DataError("two confidence levels are given.")
    percent = point.percent or bool(apart and apart.percent)
    if ratio and (percent or min([estimate, *ends]) <= 0):
        raise DataError(
            "a ratio and its interval must be positive numbers. Give the ratio itself, "
            "not its logarithm or a reduction in percent."
            + " An efficacy of 70% (63 to 76) is a ratio of 0.30 (0.24 to 0.37)."
            * percent
        )
    if ends and ends[0] >= ends[1]:
        raise DataError(f"the interval from {ends[0]} to {ends[1]} does not rise. Check its signs.")
    if ends and not ends[0] <= estimate <= ends[1]:
        raise DataError(
            f"the estimate {estimate} lies outside its interval, {ends[0]} to {ends[1]}. Check "
            "it against the paper; if the misprint is the paper's, leave the line out."
        )
    return Effect(
        group=group,
        rows=_get(table, "rows", values.as_people),
        estimate=estimate,
        interval=(ends[0], ends[1]) if ends else None,
        se=se,
        level=_level_of(levels.pop() if levels else None),
        percent=percent,
    )


def _level_of(level: float | None) -> float:
    if level is not None and level < 0.5:
        raise DataError(f"{level:.0%} is not a confidence level, such as 95%.")
    return level or USUAL_LEVEL


def _warn_of_lean(summary: Summary, effect: Effect, log: Log) -> None:
    if effect.interval is None:
        return
    figures = [
        float(figure) for figure in (effect.interval[0], effect.estimate, effect.interval[1])
    ]
    low, middle, high = map(math.log, figures) if summary.ratio else figures
    slack = [effect.rounding / 2 / (figure if summary.ratio else 1) for figure in figures]
    below, above = (middle - low, slack[0] + slack[1]), (high - middle, slack[1] + slack[2])
    short, long = sorted([below, above])
    if long[0] - long[1] > MOST_LEAN * (short[0] + short[1]):
        log.warn(
            "asymmetric-interval",
            f"In {summary.source}, {effect.entry}, {effect.estimate} ({effect.interval[0]} to "
            f"{effect.interval[1]}), is far from the middle of its interval"
            f"{' on the log scale' * summary.ratio}. Check the figures and the scale: the "
            "standard error is taken from the interval's width.",
            decisive=True,
        )
