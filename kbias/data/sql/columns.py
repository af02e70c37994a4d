"""What an expression works on: constants, and columns that take a constant in their own type."""

import datetime as dt
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

import polars as pl

from kbias.data.cells.base import Cells
from kbias.data.cells.spelling import as_number, level_key, listing, truth_of, written_key
from kbias.data.sql.quoting import literal
from kbias.errors import UsageError, did_you_mean

Kind: TypeAlias = Literal["number", "truth", "text", "date", "missing"]
Needed: TypeAlias = Callable[[], pl.Series]
"""Gives the rows on which a value will be used. It costs a query, so it is called only in need."""

_MANY_LEVELS = 5000
"""Beyond this, only the levels that could match are spelled out, to save time."""


@dataclass(frozen=True)
class Constant:
    kind: Literal["text", "number", "truth"]
    value: str

    def __str__(self) -> str:
        return literal(self.value) if self.kind == "text" else self.value

    def as_number(self) -> float | None:
        return as_number(level_key(self.value))

    def as_date(self) -> dt.date | None:
        with suppress(ValueError):
            if (date := dt.date.fromisoformat(self.value)).isoformat() == self.value:
                return date
        return None


class Column(Protocol):
    """Each method answers for all rows, but only those that are `needed` may be refused."""

    @property
    def order(self) -> Sequence[str]:
        """Its levels from the lowest, if they are declared to have an order."""

    def cells(self, needed: Needed) -> Cells:
        """As they are written, with any labels."""

    def values(self, needed: Needed) -> pl.Series:
        """As numbers, dates or text."""

    def is_in(self, constants: Sequence[Constant], needed: Needed) -> pl.Series: ...


@dataclass(frozen=True)
class TypedColumn:
    """A column of a frame, or a computed one: it has its type already."""

    series: pl.Series
    name: str
    """As a message shows it."""
    what: str
    order: Sequence[str] = ()

    def cells(self, needed: Needed) -> Cells:
        return Cells(self.series)

    def values(self, needed: Needed) -> pl.Series:
        has_levels = self.series.dtype in (pl.Enum, pl.Categorical)
        return self.series.cast(pl.String) if has_levels else self.series

    def is_in(self, constants: Sequence[Constant], needed: Needed) -> pl.Series:
        if isinstance(kind := self.series.dtype, pl.Enum):
            levels = kind.categories.to_list()
            return self.series.is_in([self._declared(each, levels) for each in constants])
        if (values := self.values(needed)).dtype == pl.String:
            return is_level_among(Cells(values), constants)
        return is_among(values, constants, self.name, self.what)

    def _declared(self, constant: Constant, levels: list[str]) -> str:
        if (value := constant.value) in levels:
            return value
        # A number never stands for a word: in a labelled file, the code 1 may be No.
        key = level_key if as_number(value) is None else written_key
        if found := [level for level in levels if key(level) == key(value)]:
            return found[0]
        hint = did_you_mean(value, levels) or f" It has: {', '.join(levels[:12])}."
        raise UsageError(
            f"{self.what} uses the level {constant}, which {self.name} does not have.{hint}"
        )


def is_among(values: pl.Series, constants: Sequence[Constant], name: str, what: str) -> pl.Series:
    """For numbers or dates."""
    if not values.count():
        return values.is_null().clear(len(values))
    pairs = [reconcile(values, constant, name, what) for constant in constants]
    return pairs[0][0].is_in([wanted for _, wanted in pairs])


def is_level_among(cells: Cells, constants: Sequence[Constant]) -> pl.Series:
    text = Cells(cells.text(), cells.labels)
    meant = levels_meant(text, constants).values()
    return text.values.is_in([level for levels in meant for level in levels])


def levels_meant(cells: Cells, constants: Sequence[Constant]) -> dict[Constant, list[str]]:
    """The levels that each constant means: by label, by code, or else as yes and no."""
    levels = cells.text().drop_nulls().unique()
    if len(levels) > _MANY_LEVELS:
        words = [constant.value.lower() for constant in constants]
        numbers = [n for constant in constants if (n := as_number(constant.value)) is not None]
        near = levels.cast(pl.Float64, strict=False).is_in(numbers) if numbers else False
        levels = levels.filter(levels.str.to_lowercase().is_in(words) | near)
    codes, renumbered = {*levels, *cells.labels}, cells.is_renumbered()
    truth = truth_of(map(cells.shown, levels)) or {}
    by_label: dict[str, list[str]] = {}
    by_code: dict[str, list[str]] = {}
    by_meaning: dict[str, list[str]] = {}
    for code in codes:
        shown = cells.shown(code)
        by_label.setdefault(written_key(shown), []).append(code)
        if not renumbered:
            by_code.setdefault(written_key(code), []).append(code)
        meaning = str(int(truth[shown])) if shown in truth else level_key(shown)
        by_meaning.setdefault(meaning, []).append(code)
    found = {}
    for constant in constants:
        key = written_key(constant.value)
        # In a labelled file the code 1 may be No, so there it is yes only as a last resort.
        labelled = by_label.get(key) or by_code.get(key) if cells.labels else None
        found[constant] = labelled or by_meaning.get(level_key(key)) or by_code.get(key, [])
    return found


def reconcile(values: pl.Series, constant: Constant, name: str, what: str) -> tuple[pl.Series, Any]:
    """The values and the constant in one type, so that they can be compared."""
    if values.dtype in (pl.Date, pl.Datetime):
        if (date := constant.as_date()) is None:
            raise UsageError(
                f"{what} compares the dates of {name} with {constant}. "
                "Write a date as '2020-12-31'."
            )
        return values.cast(pl.Date), date
    if values.dtype != pl.String:
        if (number := constant.as_number()) is None:
            hint = " A spreadsheet may have stored its dates as counts of days."
            raise UsageError(
                f"{what} compares the numbers of {name} with {constant}."
                + (hint if constant.as_date() else "")
            )
        return values.cast(pl.Float64), number
    if constant.kind == "text":
        return values, constant.value
    numbers = values.cast(pl.Float64, strict=False)
    if numbers.null_count() > values.null_count():
        raise UsageError(
            f"{what} compares the levels of {name} with a number. List them instead, with "
            "IN ('a', 'b')."
        )
    return numbers, constant.as_number()


def only(values: pl.Series, rows: pl.Series) -> pl.Series:
    """The values on these rows, and null on the others."""
    return pl.select(pl.when(rows).then(values)).to_series()


def yes_and_no(text: pl.Series) -> pl.Series | None:
    """As 1 and 0, if that is what the levels say."""
    truth = truth_of(Cells(text).levels()) if text.n_unique() <= 12 else None
    return text.replace_strict(truth, default=None, return_dtype=pl.Int64) if truth else None


def as_numbers(values: pl.Series, name: str, title: str) -> pl.Series:
    """From text or dates, if they allow it."""
    if values.dtype != pl.String and values.count():
        raise UsageError(f"{title} needs numbers, but {name} holds dates.")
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


def as_dates(values: pl.Series, name: str, title: str) -> pl.Series:
    """From text or numbers, if they allow it."""
    days = values.cast(pl.String).str.extract(r"^([0-9]{4}-[0-9]{1,2}-[0-9]{1,2})(?:[T ].*)?$")
    dates = days.str.to_date("%Y-%m-%d", strict=False)
    if strays := values.filter(dates.is_null()).drop_nulls().head(1).to_list():
        raise UsageError(
            f"{title} mixes dates with {listing(strays)}, in {name}. Write a date as '2020-12-31'."
        )
    return dates
