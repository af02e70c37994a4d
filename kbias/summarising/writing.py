"""Write a summary that was made from rows, as TOML that a person can check line by line."""

from collections.abc import Sequence
from decimal import Decimal

import tomlkit
from tomlkit.items import Item

from kbias.data.cells.spelling import number_text
from kbias.data.summaries.model import EVERYONE, FORMATS, Cap, Characteristic, Effect, Summary

_STATISTICS = ("mean", "sd", "share", "count")
_KEYS = (
    *("name", "outcome", "scale", "rows", "time_unit", "horizon", "estimand"),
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
    if summary.adjusted_for is not None:
        document["adjusted_for"] = list(summary.adjusted_for)
    if summary.baseline:
        document["baseline"] = {line.name: _inline(line, _STATISTICS) for line in summary.baseline}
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
    # Parsed from text, a number keeps its final zeros, which say how it was rounded.
    return tomlkit.item(value) if isinstance(value, str) else tomlkit.value(_digits(value))


def _digits(value: Decimal | float) -> str:
    return f"{value:f}" if isinstance(value, Decimal) else number_text(value)


def _inline(line: Characteristic | Cap, keys: Sequence[str]) -> Item:
    """Those of these figures that it has, as an inline table."""
    figures = {key: getattr(line, key) for key in keys}
    pairs = (f"{key} = {_digits(value)}" for key, value in figures.items() if value is not None)
    return tomlkit.value(f"{{ {', '.join(pairs)} }}")


def _outcome(forest: Summary, effect: Effect) -> dict[str, Item]:
    """What the effect is on."""
    table = {"outcome": _item(forest.column)} if forest.column else {}
    if forest.cap and effect.group == EVERYONE:
        table["cap"] = _inline(forest.cap, ("lower", "upper"))
    return table


def _effect(effect: Effect) -> dict[str, Item]:
    assert effect.interval is not None
    table = {} if effect.group == EVERYONE else {"group": _item(effect.group)}
    if effect.rows is not None:
        table["rows"] = _item(effect.rows)
    table["estimate"] = _item(f"{effect.estimate:f}%" if effect.percent else effect.estimate)
    table["interval"] = tomlkit.value(f"[{', '.join(map(_digits, effect.interval))}]")
    return table
