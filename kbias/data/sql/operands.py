"""What an expression works on: constants, and columns that take a constant in their own type."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, Self

import polars as pl

from kbias.data.cells.base import Cells
from kbias.data.cells.spelling import as_number, fold, level_key, truth_of, written_key
from kbias.errors import UsageError, did_you_mean

_MANY_LEVELS = 5000
"""Beyond this, only the levels that could match are spelled out, to save time."""


@dataclass(frozen=True)
class Constant:
    kind: Literal["text", "number", "truth"]
    value: str

    def __str__(self) -> str:
        return "'" + self.value.replace("'", "''") + "'" if self.kind == "text" else self.value

    def as_number(self) -> float | None:
        return as_number(level_key(self.value))

    def as_date(self) -> dt.date | None:
        if self.kind != "text" or not re.fullmatch(r"\d{4}-\d\d-\d\d", self.value):
            return None
        try:
            return dt.date.fromisoformat(self.value)
        except ValueError:
            return None


class Column(Protocol):
    """Each method answers for all rows, but only those that are `needed` may be refused."""

    @property
    def order(self) -> Sequence[str]:
        """Its levels from the lowest, if they are declared to have an order."""

    def values(self, needed: pl.Series) -> pl.Series:
        """As numbers, dates or text."""

    def text(self, needed: pl.Series) -> pl.Series:
        """For LIKE, and the functions of text."""

    def as_condition(self, needed: pl.Series) -> pl.Series:
        """For a column that stands alone as a condition: its 1 and 0, or its yes and no."""

    def is_null(self, needed: pl.Series) -> pl.Series: ...

    def is_in(self, constants: Sequence[Constant], needed: pl.Series) -> pl.Series: ...


@dataclass(frozen=True)
class FrameColumn:
    """A column that has its type already."""

    series: pl.Series
    name: str
    what: str
    order: Sequence[str] = ()

    @classmethod
    def find(cls, frame: pl.DataFrame, name: str, what: str) -> Self:
        alike = [known for known in frame.columns if fold(known) == fold(name)]
        if name in frame.columns or len(alike) == 1:
            # A plain name of our own, because Polars takes some names for patterns.
            return cls(frame.get_column(name if name in alike else alike[0]).alias(""), name, what)
        hint = did_you_mean(name, frame.columns) or " Put a level in single quotes."
        raise UsageError(
            f"{what} uses '{name}', which is not among the columns that it may use: "
            f"{', '.join(frame.columns) or 'none'}.{hint}"
        )

    def values(self, needed: pl.Series) -> pl.Series:
        has_levels = self.series.dtype in (pl.Enum, pl.Categorical)
        return self.series.cast(pl.String) if has_levels else self.series

    text = as_condition = values

    def is_null(self, needed: pl.Series) -> pl.Series:
        return self.series.is_null()

    def is_in(self, constants: Sequence[Constant], needed: pl.Series) -> pl.Series:
        values, kind = self.values(needed), self.series.dtype
        if values.dtype != pl.String:
            return is_among(values, constants, f"'{self.name}'", self.what)
        declared = isinstance(kind, pl.Enum)
        known = kind.categories if isinstance(kind, pl.Enum) else values.drop_nulls().unique()
        levels = known.to_list()
        wanted = []
        for constant in constants:
            level = _level(constant.value, levels)
            if level is None and declared:
                hint = did_you_mean(constant.value, levels) or f" It has: {', '.join(levels[:12])}."
                raise UsageError(
                    f"{self.what} uses the level {constant}, which '{self.name}' does not "
                    f"have.{hint}"
                )
            wanted.append(constant.value if level is None else level)
        return values.is_in(wanted)


def is_among(values: pl.Series, constants: Sequence[Constant], name: str, what: str) -> pl.Series:
    pairs = [reconcile(values, constant, name, what) for constant in constants]
    # Both sides have one type: Polars 2.0 refuses whole numbers for a column of floats.
    return pairs[0][0].is_in([wanted for _, wanted in pairs])


def is_level_among(cells: Cells, constants: Sequence[Constant]) -> tuple[pl.Series, list[str]]:
    """The rows and the levels that are meant: by label, by code, or else as yes and no."""
    text = cells.text()
    levels = text.drop_nulls().unique()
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
    found = []
    for constant in constants:
        key = written_key(constant.value)
        # In a labelled file the code 1 may be No, so there it is yes only as a last resort.
        labelled = by_label.get(key) or by_code.get(key) if cells.labels else None
        found += labelled or by_meaning.get(level_key(key)) or by_code.get(key, [])
    return text.is_in(found), found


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


def _level(value: str, levels: list[str]) -> str | None:
    if value in levels:
        return value
    # A number never stands for a word: in a labelled file, the code 1 may be No.
    key = level_key if as_number(value) is None else written_key
    return next((level for level in levels if key(level) == key(value)), None)
