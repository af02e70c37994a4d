"""Write a summary as TOML that a person can check line by line."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

import tomlkit
from tomlkit.items import Item

from kbias.data.cells.spelling import number_text
from kbias.data.summaries.model import (
    EVERYONE,
    FORMATS,
    STATISTICS,
    USUAL_LEVEL,
    Characteristic,
    Effect,
    Summary,
)

_KEYS = (
    *("name", "outcome", "scale", "rows", "time_unit", "horizon", "follow_up", "estimand"),
    *("hazard", "eligible", "weighted_to"),
)


def to_toml(summary: Summary, remarks: Sequence[str] = ()) -> str:
    """The file's text, under a comment for each remark."""
    document = tomlkit.document()
    for remark in remarks:
        document.add(tomlkit.comment("".join(c if c.isprintable() else " " for c in remark)))
    forests = (summary, *summary.others)
    document["format"] = FORMATS[1] if any(forest.cap for forest in forests) else FORMATS[0]
    for key in _KEYS:
        if (value := getattr(summary, key)) is not None:
            document[key] = _item(value)
    if summary.arms:
        document["rows"] = "{} vs {}".format(*summary.arms)
    if summary.adjusted_for is not None:
        document["adjusted_for"] = list(summary.adjusted_for)
    if summary.baseline:
        document["baseline"] = {line.name: _line(line) for line in summary.baseline}
    if summary.unweighted:
        document["unweighted"] = _effect(summary.unweighted)
    document["effects"] = [
        _outcome(forest, effect) | _effect(effect)
        for forest in forests
        for effect in forest.effects
    ]
    if summary.negative_controls:
        document["negative_controls"] = [
            {"name": _item(control.name)} | _effect(control.effect)
            for control in summary.negative_controls
        ]
    return tomlkit.dumps(document)


def _item(value: Decimal | float | str) -> Item:
    if isinstance(value, str):
        return tomlkit.item(value)
    # Parsed from text, a number keeps its final zeros, which say how it was rounded.
    return tomlkit.value(_digits(value))


def _digits(value: Decimal | float | tuple[Decimal, Decimal]) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_digits, value))}]"
    return f"{value:f}" if isinstance(value, Decimal) else number_text(value)


def _line(line: Characteristic) -> Item:
    return _inline({key: getattr(line, key) for key in STATISTICS})


def _inline(figures: Mapping[str, Decimal | float | tuple[Decimal, Decimal] | None]) -> Item:
    given = {key: value for key, value in figures.items() if value is not None}
    pairs = ", ".join(f"{key} = {_digits(value)}" for key, value in given.items())
    return tomlkit.value(f"{{ {pairs} }}")


def _outcome(forest: Summary, effect: Effect) -> dict[str, Item]:
    """What the effect is on."""
    table = {"outcome": _item(forest.column)} if forest.column else {}
    if forest.cap and effect.group == EVERYONE:
        table["cap"] = _inline({"lower": forest.cap.lower, "upper": forest.cap.upper})
    return table


def _effect(effect: Effect) -> dict[str, Item]:
    table = {}
    if effect.group != EVERYONE:
        table["group"] = _item(effect.group)
    if effect.rows is not None:
        table["rows"] = _item(effect.rows)
    if effect.events is not None:
        table["events"] = _item(" vs ".join(f"{count}/{people}" for count, people in effect.events))
    table["estimate"] = _item(f"{effect.estimate:f}%" if effect.percent else effect.estimate)
    if effect.interval is not None:
        table["interval"] = tomlkit.value(_digits(effect.interval))
    if effect.se is not None:
        table["se"] = _item(effect.se)
    if effect.level != USUAL_LEVEL:
        table["level"] = _item(effect.level)
    return table
