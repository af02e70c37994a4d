"""Read a summary file, as people type it from a paper. Each error names its entry."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from kbias.data.cells.spelling import fold
from kbias.data.files.hashing import hash_path
from kbias.data.log import Log
from kbias.data.sql.conditions import columns_of
from kbias.data.summaries import values
from kbias.data.summaries.baseline_lines import read_characteristic
from kbias.data.summaries.comments import with_comments
from kbias.data.summaries.effect_lines import FIGURES, from_events, read_effect, scale_in
from kbias.data.summaries.entries import Table, get, naming, with_keys
from kbias.data.summaries.model import (
    DAYS,
    EVERYONE,
    FORMATS,
    Cap,
    Effect,
    NegativeControl,
    Summary,
    effect_entry,
)
from kbias.errors import DataError
from kbias.settings.fields import RATIO_SCALES
from kbias.settings.file import parse_toml, read_text

_TOP_ONLY = (
    *("format", "scale", "horizon", "follow_up", "time_unit", "estimand", "hazard"),
    *("adjusted_for", "eligible", "weighted_to"),
)
_KEYS = (
    *("name", "outcome", "rows", *_TOP_ONLY),
    *("baseline", "effects", "negative_controls", "unweighted"),
)
_SCALES = ("difference", *RATIO_SCALES)
_SPELLINGS = {
    **{"hr": "hazard-ratio", "or": "odds-ratio"},
    **dict.fromkeys(("rr", "risk-ratio", "relative-risk", "rate-ratio"), "ratio"),
    **dict.fromkeys(("risk-difference", "mean-difference"), "difference"),
}
_HAZARDS = ("cause-specific", "subdistribution")
# Profile and exact intervals lean a little. One side half as long again as the other is a slip.
MOST_LEAN = 1.5
# An exact interval that rests on one or two events leans more, and is this wide on its short side.
MOST_LEAN_OF_FEW, WIDE = 2.5, math.log(4)


def read_summary(path: str | os.PathLike[str], log: Log | None = None) -> Summary:
    """The checked contents of a summary file. Doubts about its figures go to the log."""
    file = Path(path).expanduser()
    with naming(os.fspath(path), ": "):
        text = text_of(file)
        summary = with_comments(parse_summary(text, file.name, hash_path(file)), text)
    for forest in (summary, *summary.others):
        for effect in forest.effects:
            _doubt_lean(forest, effect, log or Log())
            _doubt_swap(forest, effect, log or Log())
    return summary


def text_of(path: Path) -> str:
    """With the line ends that kbias writes, which an editor or git may have changed."""
    return read_text(path).replace("\r\n", "\n")


def parse_summary(text: str, source: str, sha256: str = "") -> Summary:
    """What the keys say, without the comments. `source` is the file's name."""
    found: Table = parse_toml(text, Decimal)
    version = found.get("format", FORMATS[0])
    if str(version) not in map(str, FORMATS):
        raise DataError(
            f"has format {version}, and this kbias reads up to format {FORMATS[-1]}. Upgrade it."
        )
    if "effects" not in found and found.keys() & {"rct", "obs", "treatment"}:
        raise DataError("holds settings, and no [[effects]]. Give a settings file as --config.")
    found = with_keys(found, _KEYS)
    if not isinstance(found.get("baseline", {}), dict):
        raise DataError("write [baseline] once, in single brackets, with a line for each column.")
    _refuse_strays(found)
    lines = _tables(found, "effects", ("group", "outcome", "cap", *FIGURES))
    if not lines:
        raise DataError('has no effect. Add [[effects]], and under it: estimate = "0.8 (0.7-0.9)".')
    shared = replace(_heading(found, lines, source), sha256=sha256)
    first, *others = _forests(shared, lines)

    sizes = get(found, "rows", values.as_arms)
    rows, events = sum(sizes or ()) or first.effects[0].rows, first.effects[0].events
    arms = shared.arms or (events and (events[0][1], events[1][1]))
    baseline = []
    for name, line in found.get("baseline", {}).items():
        with naming(f"in [baseline] {name!r}"):
            baseline.append(read_characteristic(name, line, rows, arms))
    for effect in (effect for forest in (first, *others) for effect in forest.effects[1:]):
        if rows and effect.rows and effect.rows > rows:
            raise DataError(f"{effect.entry} has {effect.rows:,} rows, of {rows:,} in all.")
    first, *others = (replace(f, rows=rows, baseline=tuple(baseline)) for f in (first, *others))
    return replace(first, others=tuple(others))


def _heading(found: Table, lines: Sequence[Table], source: str) -> Summary:
    """All that the file's outcomes share, but the baseline table."""
    written = fold(str(found.get("scale") or next(filter(None, map(scale_in, lines)), "")))
    scale = _SPELLINGS.get(word := written.replace(" ", "-"), word)
    if scale not in _SCALES:
        given = f"scale {written!r} is not known" if written else "scale is missing"
        raise DataError(f"{given}. Write one of: {', '.join(f'scale = {s!r}' for s in _SCALES)}.")
    times = {key: get(found, key, values.as_time) for key in ("horizon", "follow_up")}
    units = [time[1] for time in times.values() if time and time[1]]
    unit = _choice(found, "time_unit", list(DAYS)) or next(iter(units), None)
    horizon, follow_up = (
        None if time is None else time[0] * (DAYS[time[1]] / DAYS[unit] if time[1] and unit else 1)
        for time in times.values()
    )
    sizes = get(found, "rows", values.as_arms) or []
    hazard = _choice(found, "hazard", _HAZARDS)
    if hazard and scale != "hazard-ratio":
        raise DataError(f'hazard goes with scale = "hazard-ratio", but scale is {scale}.')
    unweighted = None
    for line in _tables(found, "unweighted", ("group", *FIGURES)):
        with naming("in [unweighted]"):
            unweighted = read_effect(line, scale, _condition(line, "group") or EVERYONE)[0]
    return Summary(
        name=get(found, "name", values.as_text) or None,
        outcome=get(found, "outcome", values.as_text) or None,
        scale=scale,
        arms=(sizes[0], sizes[1]) if len(sizes) == 2 else None,
        time_unit=unit,
        horizon=horizon,
        follow_up=follow_up,
        estimand=_choice(found, "estimand", ("risk", "survival", "rmst")),
        hazard=hazard,
        adjusted_for=get(found, "adjusted_for", values.as_names),
        rate=word == "rate-ratio",
        eligible=_condition(found, "eligible"),
        negative_controls=_negative_controls(found, scale),
        weighted_to=get(found, "weighted_to", values.as_text),
        unweighted=unweighted,
        effects=(),
        source=source,
    )


def _refuse_strays(found: Table) -> None:
    """In TOML, a key that is added at the end of the file joins the last table."""
    for name, tables in found.items():
        keys = (*_TOP_ONLY, *["name"] * (name != "negative_controls"))
        for table in tables if isinstance(tables, list) else [tables]:
            for key in keys if isinstance(table, dict) else ():
                if not isinstance(table.get(key, {}), dict):
                    raise DataError(
                        f"{key} stands under [{name}]. Move it above the first [heading]."
                    )


def _tables(found: Table, name: str, keys: Sequence[str]) -> list[dict[str, Any]]:
    tables = found.get(name, [])
    checked = []
    for number, table in enumerate(tables if isinstance(tables, list) else [tables], start=1):
        if not isinstance(table, dict):
            raise DataError(f"write [[{name}]] as a heading, with its keys under it.")
        with naming(f"in [[{name}]] number {number}"):
            checked.append(with_keys(table, keys))
    return checked


def _choice(found: Table, key: str, choices: Sequence[str]) -> str | None:
    word = get(found, key, values.as_text)
    for choice in choices if word else ():
        if fold(word or "").replace(" ", "-") in (choice, choice.removesuffix("s")):
            return choice
    if word is None:
        return None
    raise DataError(f"{key} must be {', '.join(choices[:-1])} or {choices[-1]}, not {word!r}.")


def _condition(table: Table, key: str) -> str | None:
    if sql := get(table, key, values.as_condition):
        columns_of(sql, what=key)
    return sql or None


def _forests(shared: Summary, lines: Sequence[Table]) -> list[Summary]:
    """One summary for each outcome. That of the effects which name none comes first."""
    effects: dict[str, dict[str, Effect]] = {"": {}}
    words: dict[str, set[str]] = {}
    columns: dict[str, str] = {}
    caps: dict[str, Cap] = {}
    for number, line in enumerate(lines, start=1):
        with naming(f"in [[effects]] number {number}"):
            group = _condition(line, "group") or EVERYONE
            column = get(line, "outcome", values.as_text) or ""
        group = EVERYONE if group.upper() == EVERYONE else group
        column = columns.setdefault(fold(column), column)
        with naming(f"in {effect_entry(group)} ([[effects]] number {number})"):
            if group in effects.setdefault(column, {}):
                raise DataError(
                    'the group is given twice. Name another outcome with outcome = "...".'
                )
            if "cap" in line and group != EVERYONE:
                raise DataError("cap is for the whole outcome. Move it to the effect in everyone.")
            if "cap" in line:
                caps[column] = _cap(line["cap"])
            arms = shared.arms if group == EVERYONE else None
            effects[column][group], said = read_effect(
                line, shared.scale, group, arms=arms, survival=shared.estimand == "survival"
            )
        words.setdefault(column, set()).update(said)
    forests = [
        _forest(replace(shared, cap=caps.get(column)), column, each, words[column])
        for column, each in effects.items()
        if each
    ]
    # The heading's name is the first outcome's.
    return forests[:1] + [replace(forest, outcome=forest.column) for forest in forests[1:]]


def _cap(table: object) -> Cap:
    if not isinstance(table, dict) or not table:
        raise DataError("say on which side the cap is: cap = { upper = 50000 }, or lower, or both.")
    table = with_keys(table, ("lower", "upper"))
    cap = Cap(**{side: float(get(table, side, values.as_number) or 0) for side in table})
    if cap.lower is not None and cap.upper is not None and cap.lower >= cap.upper:
        raise DataError("the lower cap must be under the upper one.")
    return cap


def _forest(shared: Summary, column: str, effects: dict[str, Effect], words: set[str]) -> Summary:
    if EVERYONE not in effects:
        which = f" for {column!r}" * bool(column)
        raise DataError(f"has no effect in everyone{which}. Add an [[effects]] with no group.")
    hazards = words & set(_HAZARDS) | {shared.hazard} - {None}
    if len(hazards) > 1:
        raise DataError("one outcome has both cause-specific and subdistribution hazard ratios.")
    ordered = (effects.pop(EVERYONE), *effects.values())
    if any(effect.of_one for effect in ordered):
        ordered = tuple(effect.as_share() for effect in ordered)
    return replace(
        shared,
        column=column or None,
        effects=ordered,
        hazard=next(iter(hazards), None),
        adjusted="adjusted" in words,
        rate=shared.rate or "rate" in words,
    )


def _negative_controls(found: Table, scale: str) -> tuple[NegativeControl, ...]:
    controls: dict[str, NegativeControl] = {}
    for number, line in enumerate(_tables(found, "negative_controls", ("name", *FIGURES)), 1):
        with naming(f"in [[negative_controls]] number {number}"):
            name = get(line, "name", values.as_text)
            if not name or name in controls:
                raise DataError('each needs a name of its own, as in name = "ingrown nail".')
            controls[name] = NegativeControl(name, read_effect(line, scale)[0].as_share())
    return tuple(controls.values())


def _doubt_swap(summary: Summary, effect: Effect, log: Log) -> None:
    """A study's crude events may point the other way by confounding, but hardly mirror it."""
    if effect.events is None or summary.estimand == "rmst":
        return
    scale = summary.scale.replace("hazard-", "")
    crude, noise = from_events(effect.events, scale, summary.estimand == "survival")
    link = math.log if summary.ratio else float
    printed = link(effect.as_share().estimate)
    if abs(link(crude)) > 2 * noise and abs(link(crude) + printed) < noise:
        log.doubt(
            "different-coding",
            summary.label(effect),
            f"In {summary.source}, {effect.entry} is {effect.printed}, but its events give "
            f"{crude:.2g}. Write both as the treated arm against the control, in that order.",
        )


def leans(effect: Effect, *, ratio: bool) -> bool:
    """Whether the estimate is further from the middle of its interval than rounding explains."""
    if effect.interval is None:
        return False
    figures = [float(each) for each in (effect.interval[0], effect.estimate, effect.interval[1])]
    low, middle, high = map(math.log, figures) if ratio else figures
    slack = [effect.rounding / 2 / (figure if ratio else 1) for figure in figures]
    below, above = (middle - low, slack[0] + slack[1]), (high - middle, slack[1] + slack[2])
    (short, short_slack), (long, long_slack) = sorted([below, above])
    most = MOST_LEAN_OF_FEW if ratio and short > WIDE else MOST_LEAN
    return long - long_slack > most * (short + short_slack)


def _doubt_lean(summary: Summary, effect: Effect, log: Log) -> None:
    if leans(effect, ratio=summary.ratio):
        where = " on the log scale" if summary.ratio else ""
        log.doubt(
            "doubtful-summary",
            summary.label(effect),
            f"In {summary.source}, {effect.entry}, {effect.printed}, is far from the middle of "
            f"its interval{where}. Check the figures and the scale against the paper: the "
            "standard error is taken from the interval's width.",
        )
