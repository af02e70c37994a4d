"""Read a summary file, as people type it from a paper. Each error names its entry."""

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
from kbias.data.summaries.effect_lines import FIGURES, read_effect, scale_in
from kbias.data.summaries.entries import Table, get, naming, with_keys
from kbias.data.summaries.misprints import doubt_misprints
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


def read_summary(path: str | os.PathLike[str], log: Log | None = None) -> Summary:
    """The checked contents of a summary file. Doubts about its figures go to the log."""
    file = Path(path).expanduser()
    with naming(os.fspath(path), ": "):
        text = text_of(file)
        summary = with_comments(_parse(text, file.name, hash_path(file)), text)
    for forest in (summary, *summary.others):
        doubt_misprints(forest, log or Log())
    return summary


def text_of(path: Path) -> str:
    """With the line ends that kbias writes, which an editor or git may have changed."""
    return read_text(path).replace("\r\n", "\n")


def _parse(text: str, source: str, sha256: str) -> Summary:
    """What the keys say, without the comments."""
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
    _refuse_misplaced_keys(found)
    lines = _tables(found, "effects", ("group", "outcome", "cap", *FIGURES))
    if not lines:
        raise DataError('has no effect. Add [[effects]], and under it: estimate = "0.8 (0.7-0.9)".')
    shared = replace(_heading(found, lines), source=source, sha256=sha256)
    sizes = get(found, "rows", values.as_arms) or []
    forests = [_forest(shared, column, own, sizes) for column, own in _by_outcome(lines).items()]

    everyone = forests[0].effects[0]
    rows = sum(sizes) or everyone.rows
    arms = sizes if len(sizes) == 2 else [people for _, people in everyone.events or ()]
    baseline = []
    for name, line in found.get("baseline", {}).items():
        with naming(f"in [baseline] {name!r}"):
            baseline.append(read_characteristic(name, line, rows, arms))
    for effect in (effect for forest in forests for effect in forest.effects[1:]):
        if rows and effect.rows and effect.rows > rows:
            raise DataError(f"{effect.entry} has {effect.rows:,} rows, of {rows:,} in all.")
    first, *others = (replace(each, rows=rows, baseline=tuple(baseline)) for each in forests)
    # The heading's `outcome` names only the first.
    return replace(first, others=tuple(replace(each, outcome=each.column) for each in others))


def _heading(found: Table, lines: Sequence[Table]) -> Summary:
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
    )


def _refuse_misplaced_keys(found: Table) -> None:
    """In TOML, a key that is added at the end of the file joins the last table."""
    for name, tables in found.items():
        keys = _TOP_ONLY if name == "negative_controls" else (*_TOP_ONLY, "name")
        for table in tables if isinstance(tables, list) else [tables]:
            for key in keys if isinstance(table, dict) else ():
                # A baseline line may have any name, and its value is a table.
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
    if (word := get(found, key, values.as_text)) is None:
        return None
    for choice in choices:
        if fold(word).replace(" ", "-") in (choice, choice.removesuffix("s")):
            return choice
    raise DataError(f"{key} must be {', '.join(choices[:-1])} or {choices[-1]}, not {word!r}.")


def _condition(table: Table, key: str) -> str | None:
    if sql := get(table, key, values.as_condition):
        columns_of(sql, what=key)
    return sql or None


def _by_outcome(lines: Sequence[Table]) -> dict[str, dict[int, Table]]:
    """Each outcome's lines, by their number. Those that name no outcome come first."""
    outcomes: dict[str, dict[int, Table]] = {"": {}}
    for number, line in enumerate(lines, start=1):
        with naming(f"in [[effects]] number {number}"):
            name = get(line, "outcome", values.as_text) or ""
        column = next((known for known in outcomes if fold(known) == fold(name)), name)
        outcomes.setdefault(column, {})[number] = line
    return {column: own for column, own in outcomes.items() if own}


def _forest(shared: Summary, column: str, lines: dict[int, Table], sizes: list[int]) -> Summary:
    """The summary of one outcome. `sizes` are the whole study's, as one number or by arm."""
    effects, words, cap = dict[str, Effect](), set[str](), None
    for number, line in lines.items():
        with naming(f"in [[effects]] number {number}"):
            group = _condition(line, "group") or EVERYONE
        group = EVERYONE if group.upper() == EVERYONE else group
        with naming(f"in {effect_entry(group)} ([[effects]] number {number})"):
            if group in effects:
                raise DataError(
                    'the group is given twice. Name another outcome with outcome = "...".'
                )
            if "cap" in line and group != EVERYONE:
                raise DataError("cap is for the whole outcome. Move it to the effect in everyone.")
            cap = _cap(line["cap"]) if "cap" in line else cap
            arms = sizes if group == EVERYONE and len(sizes) == 2 else []
            effects[group], printed = read_effect(
                line, shared.scale, group, arms=arms, survival=shared.estimand == "survival"
            )
        words |= printed
    if EVERYONE not in effects:
        which = f" for {column!r}" if column else ""
        raise DataError(f"has no effect in everyone{which}. Add an [[effects]] with no group.")
    hazards = [each for each in _HAZARDS if each in words or each == shared.hazard]
    if len(hazards) > 1:
        raise DataError("one outcome has both cause-specific and subdistribution hazard ratios.")
    ordered = (effects.pop(EVERYONE), *effects.values())
    if any(effect.proportion for effect in ordered):
        ordered = tuple(effect.as_share() for effect in ordered)
    return replace(
        shared,
        column=column or None,
        cap=cap,
        effects=ordered,
        hazard=next(iter(hazards), None),
        adjusted="adjusted" in words,
        rate=shared.rate or "rate" in words,
    )


def _cap(table: object) -> Cap:
    if not isinstance(table, dict) or not table:
        raise DataError("say on which side the cap is: cap = { upper = 50000 }, or lower, or both.")
    table = with_keys(table, ("lower", "upper"))
    cap = Cap(**{side: float(get(table, side, values.as_number) or 0) for side in table})
    if cap.lower is not None and cap.upper is not None and cap.lower >= cap.upper:
        raise DataError("the lower cap must be under the upper one.")
    return cap


def _negative_controls(found: Table, scale: str) -> tuple[NegativeControl, ...]:
    controls: dict[str, NegativeControl] = {}
    for number, line in enumerate(_tables(found, "negative_controls", ("name", *FIGURES)), 1):
        with naming(f"in [[negative_controls]] number {number}"):
            name = get(line, "name", values.as_text)
            if not name or name in controls:
                raise DataError('each needs a name of its own, as in name = "ingrown nail".')
            controls[name] = NegativeControl(name, read_effect(line, scale)[0].as_share())
    return tuple(controls.values())
