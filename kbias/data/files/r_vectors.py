"""What R's vectors mean, whether they come from a file or from the R function."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from kbias.data.cells.spelling import number_text
from kbias.data.files.decoding import refuse_garbled, wrong_encoding
from kbias.data.files.table import Options, Table
from kbias.data.limits import check_rows
from kbias.settings.decoding import decode

_ASCII = ("ANSI_X3.4-1968", "US-ASCII", "ASCII", "646", "unknown", "")
"""What R calls the encoding of a session that has none."""
_PERIOD = {"year": 31_557_600, "month": 2_629_800, "day": 86_400, "hour": 3600, "minute": 60}
"""The seconds in each part of lubridate's periods, whose year has 365.25 days."""
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


@dataclass(frozen=True)
class Session:
    """Where some vectors come from, which decides what the bytes of their strings mean."""

    name: str
    native: str | None
    """The encoding that R declares for strings that have no mark of their own."""
    options: Options

    def texts(self, strings: Iterable[tuple[bytes | None, str | None]]) -> pl.Series:
        """Each string comes with its mark, if it has one: UTF-8 or latin1."""
        native = None if self.native in _ASCII else self.native
        unmarked = self.options.encoding or native or "utf-8"
        # R reads what is marked latin1 as Windows-1252.
        encodings = {"UTF-8": "utf-8", "latin1": "cp1252"}
        texts: list[str | None] = []
        doubtful = []
        for written, mark in strings:
            if written is None or written.isascii():
                texts.append(None if written is None else written.decode())
                continue
            encoding = encodings.get(mark or "", unmarked)
            try:
                texts.append(text := decode(written, encoding))
            except (UnicodeDecodeError, LookupError):
                raise wrong_encoding(f"A string of {self.name}", encoding, self.options) from None
            if mark not in encodings:
                doubtful.append(text)
        refuse_garbled(doubtful, unmarked, self.name, self.options)
        return pl.Series(texts, dtype=pl.String)


class Vector(ABC):
    """One of R's objects."""

    @abstractmethod
    def plain(self) -> pl.Series | None:
        """Its values, whatever its class; `None` unless they are logical, numbers or strings."""

    @abstractmethod
    def bits(self) -> pl.Series:
        """The bits of its doubles, as integers."""

    @abstractmethod
    def attribute(self, name: str) -> "Vector | None": ...

    @abstractmethod
    def elements(self) -> Sequence["Vector"]:
        """What it holds, if it is a list."""

    def values_of(self, name: str) -> pl.Series:
        """An attribute's values; empty if it has none."""
        found = self.attribute(name)
        values = found.plain() if found else None
        return pl.Series([]) if values is None else values

    def strings(self, name: str) -> list[str]:
        values = self.values_of(name)
        return values.fill_null("").to_list() if values.dtype == pl.String else []

    def is_data_frame(self) -> bool:
        return "data.frame" in self.strings("class")


def open_data_frame(frame: Vector, name: str) -> Table:
    columns, row_names = frame.elements(), frame.values_of("row.names")
    rows = len(row_names)
    if rows == 2 and row_names[0] is None:  # Row names that only count are NA and their number.
        rows = abs(int(row_names[1]))
    elif not rows and columns and (first := columns[0].plain()) is not None:
        rows = len(first)
    check_rows(name, rows)
    return Table(
        columns=frame.strings("names"),
        read=lambda positions: [_series(columns[position], rows) for position in positions],
        labels={at: labels for at, column in enumerate(columns) if (labels := _labels(column))},
    )


def _labels(column: Vector) -> dict[str, str]:
    """The value labels that haven keeps from Stata, SPSS or SAS."""
    if (labels := column.attribute("labels")) is None:
        return {}
    return {
        code if isinstance(code, str) else number_text(code): label
        for code, label in zip(column.values_of("labels"), labels.strings("names"), strict=False)
        if code is not None and label
    }


def _series(column: Vector, rows: int) -> pl.Series:
    classes, values = column.strings("class"), column.plain()
    if values is None or len(values) != rows:
        # A list or a matrix, which is refused only if it is used.
        return pl.repeat(None, rows, dtype=pl.List(pl.Null), eager=True)
    if "factor" in classes:
        levels = column.values_of("levels").cast(pl.String)
        order = pl.Enum(levels.drop_nulls().unique(maintain_order=True))
        return levels.cast(order if "ordered" in classes else pl.Categorical).gather(values - 1)
    if {"Duration", "Period", "Interval"} & set(classes):  # lubridate's, which hold seconds
        for name, seconds in _PERIOD.items():
            if len(part := column.values_of(name)):
                values = values + seconds * part.cast(pl.Float64)
        classes = ["difftime"]
    if "integer64" in classes:
        return column.bits().replace(np.iinfo(np.int64).min, None)
    if values.dtype == pl.String or not {"Date", "POSIXct", "difftime"} & set(classes):
        return _without_declared_missing(column, values)
    values = values.cast(pl.Float64)
    if "Date" in classes:
        return values.floor().cast(pl.Int32, strict=False).cast(pl.Date)
    unit = _SECONDS[(column.strings("units") or ["secs"])[0]]
    ticks = (values * unit * 1e6).round().cast(pl.Int64, strict=False)
    if "hms" in classes and ticks.is_between(0, 86_400e6 - 1).all():
        return (ticks * 1000).cast(pl.Time)
    if "difftime" in classes:
        return ticks.cast(pl.Duration("us"))
    times = ticks.cast(pl.Datetime("us", "UTC"))
    try:
        return times.dt.convert_time_zone((column.strings("tzone") or [""])[0] or "UTC")
    except pl.exceptions.PolarsError:
        return times


def _without_declared_missing(column: Vector, values: pl.Series) -> pl.Series:
    """haven may keep SPSS's user-defined missing values as they were coded."""
    missing = pl.repeat(False, len(values), eager=True)
    if len(codes := column.values_of("na_values")):
        missing |= values.is_in(codes.cast(values.dtype).to_list())
    if len(bounds := column.values_of("na_range")):
        missing |= values.is_between(*bounds)
    return values.set(missing.fill_null(False), None) if missing.any() else values
