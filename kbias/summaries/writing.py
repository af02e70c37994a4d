"""Write a summary as TOML that a person can check line by line."""

from collections.abc import Sequence
from dataclasses import fields
from decimal import Decimal

import tomlkit
from tomlkit.items import Item

from kbias.data.cells.spelling import number_text
from kbias.summaries.model import EVERYONE, FORMAT, USUAL_LEVEL, Characteristic, Effect, Summary


def to_toml(summary: Summary, remarks: Sequence[str] = ()) -> str:
    """The file's text, under a comment for each remark."""
    document = tomlkit.document()
    for remark in remarks:
        document.add(tomlkit.comment("".join(c if c.isprintable() else " " for c in remark)))
    document["format"] = FORMAT
    for key in ("name", "scale", "rows", "horizon", "estimand", "eligible"):
        if (value := getattr(summary, key)) is not None:
            document[key] = _item(value)
    if summary.baseline:
        document["baseline"] = {line.name: _line(line) for line in summary.baseline}
    document["effects"] = [_effect(effect) for effect in summary.effects]
    return tomlkit.dumps(document)


def _item(value: Decimal | float | str) -> Item:
    if isinstance(value, str):
        return tomlkit.item(value)
    # Parsed from text, a number keeps its final zeros, which say how it was rounded.
    return tomlkit.value(_digits(value))


def _digits(value: Decimal | float) -> str:
    return f"{value:f}" if isinstance(value, Decimal) else number_text(value)


def _line(line: Characteristic) -> Item:
    figures = ((field.name, getattr(line, field.name)) for field in fields(line)[1:])
    pairs = ", ".join(f"{key} = {_digits(value)}" for key, value in figures if value is not None)
    return tomlkit.value(f"{{ {pairs} }}")


def _effect(effect: Effect) -> dict[str, Item]:
    table = {}
    if effect.group != EVERYONE:
        table["group"] = _item(effect.group)
    if effect.rows is not None:
        table["rows"] = _item(effect.rows)
    table["estimate"] = _item(f"{effect.estimate:f}%" if effect.percent else effect.estimate)
    if effect.interval is not None:
        table["interval"] = tomlkit.value(f"[{', '.join(map(_digits, effect.interval))}]")
    if effect.se is not None:
        table["se"] = _item(effect.se)
    if effect.level != USUAL_LEVEL:
        table["level"] = _item(effect.level)
    return table
