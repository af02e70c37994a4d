"""The types of values within an expression."""

import re
from collections.abc import Sequence

import polars as pl
from sqlglot import exp

from kbias.data.cells.base import Cells
from kbias.data.cells.numbers import in_days
from kbias.data.cells.spelling import as_number, level_key, listing, truth_of
from kbias.data.sql.operands import Constant
from kbias.data.sql.parsing import Node
from kbias.errors import UsageError


def constant_of(node: Node) -> Constant | None:
    node = node.unnest()
    if isinstance(node, exp.Boolean):
        return Constant("truth", "true" if node.this else "false")
    if isinstance(node, exp.Literal):
        return Constant("text" if node.is_string else "number", node.this)
    if isinstance(node, exp.Neg) and isinstance(node.this, exp.Literal) and not node.this.is_string:
        # The sign joins its number, so that -1 can stand for the level '-1'.
        return Constant("number", "-" + node.this.this)
    return None


def repeated(constant: Constant, rows: int, title: str) -> pl.Series:
    value: str | bool | float | None = constant.value
    if constant.kind == "truth":
        value = constant.value == "true"
    elif constant.kind == "number":
        if (value := as_number(constant.value)) is None:
            raise UsageError(f"{title} holds {constant}, which is not a number.")
        if re.fullmatch("-?[0-9]{1,9}", constant.value):
            value = int(value)
    return plain(pl.repeat(value, rows, eager=True))


def plain(values: pl.Series) -> pl.Series:
    """One type each for whole numbers and others. A duration is days, and NaN is missing."""
    if values.dtype == pl.Duration:
        return in_days(values)
    if values.dtype.is_integer():
        return values.cast(pl.Int64)
    return values.cast(pl.Float64).fill_nan(None) if values.dtype.is_numeric() else values


def only(values: pl.Series, rows: pl.Series) -> pl.Series:
    """The values on these rows, and null on the others."""
    return pl.select(pl.when(rows).then(values)).to_series()


def is_date(values: pl.Series) -> bool:
    return values.dtype in (pl.Date, pl.Datetime)


def as_numbers(values: pl.Series, name: str, title: str) -> pl.Series:
    if values.dtype.is_numeric():
        return plain(values)
    if values.dtype in (pl.Boolean, pl.Null):
        return values.cast(pl.Int64)
    if values.dtype != pl.String:
        kind = "dates" if is_date(values) else f"values of type {values.dtype}"
        raise UsageError(f"{title} needs numbers, but {name} holds {kind}.")
    numbers = values.cast(pl.Float64, strict=False)
    if numbers.null_count() == values.null_count():
        return numbers
    if (truth := yes_and_no(values)) is None:
        words = values.filter(numbers.is_null()).drop_nulls().unique().sort()
        raise UsageError(
            f"{title} needs numbers, or yes and no, but {name} holds {listing(words.head(4))}. "
            "Compare it with a level, as in: sex = 'F'."
        )
    return truth


def yes_and_no(text: pl.Series) -> pl.Series | None:
    """As 1 and 0, if that is what the levels say."""
    truth = truth_of(Cells(text).levels()) if text.n_unique() <= 12 else None
    return text.replace_strict(truth, default=None, return_dtype=pl.Int64) if truth else None


def alike(parts: Sequence[pl.Series], title: str) -> list[pl.Series]:
    """The parts in one type. Text follows the others if it can, and else they become text."""
    known = [part for part in parts if part.dtype != pl.Null and part.count()] or list(parts)
    if all(part.dtype == known[0].dtype for part in known):
        return [part.cast(known[0].dtype, strict=False) for part in parts]
    if any(map(is_date, known)):
        return [as_dates(part, title) for part in parts]
    try:
        return [as_numbers(part, "", title).cast(pl.Float64) for part in parts]
    except UsageError:
        return [Cells(part).text() for part in parts]


def as_dates(values: pl.Series, title: str) -> pl.Series:
    if is_date(values) or not values.count():
        return values.cast(pl.Date)
    if values.dtype == pl.String:
        days = values.str.extract(r"^([0-9]{4}-[0-9]{1,2}-[0-9]{1,2})(?:[T ].*)?$")
        dates = days.str.to_date("%Y-%m-%d", strict=False)
        if dates.null_count() == values.null_count():
            return dates
    raise UsageError(
        f"{title} mixes dates with {listing(values.drop_nulls().head(1))}. Write a date as "
        "'2020-12-31'."
    )


def level_keys(text: pl.Series) -> pl.Series:
    """Equal for spellings of one level."""
    return text.replace({level: level_key(level) for level in Cells(text).levels()})


def days(dates: pl.Series) -> pl.Series:
    return dates.cast(pl.Date).to_physical().cast(pl.Float64)


def said(values: pl.Series) -> pl.Series:
    """Yes and no as 1 and 0, and anything else as it is."""
    truth = yes_and_no(values) if values.dtype == pl.String else None
    return values if truth is None else truth
