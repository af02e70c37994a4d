"""A clean column, which is Float64, Date or Enum, as plain numbers."""

import datetime as dt
import math
from collections.abc import Sequence

import polars as pl

from kbias.numerics.arrays import Floats, Ints


def numbers(column: pl.Series, rows: Ints | None = None) -> Floats:
    """A column, or some rows of it, as floats: NaN if missing, days for dates, codes for levels."""
    if column.dtype == pl.Float64 and column.n_chunks() == 1 and not column.has_nulls():
        values = column.to_numpy()  # A view, which spares a query for each of many small calls.
        return values if rows is None else values[rows]
    return take(column, rows).alias("value").to_physical().cast(pl.Float64).to_numpy()


def take(column: pl.Series, rows: Ints | None) -> pl.Series:
    """Some rows of a column, whose name Polars would read as a pattern if it were * or ^x$."""
    return column if rows is None else column.alias("value").gather(rows).alias(column.name)


def drain(frame: pl.DataFrame, names: Sequence[str], rows: Ints | None) -> pl.DataFrame:
    """Some rows of some columns, which leave the frame one by one so that none is held twice."""
    return pl.DataFrame([take(frame.drop_in_place(name), rows) for name in names])


def levels(column: pl.Series) -> list[str] | None:
    """A categorical column's levels, in the order of their codes."""
    return column.dtype.categories.to_list() if isinstance(column.dtype, pl.Enum) else None


def as_written(column: pl.Series, value: float) -> float | dt.date:
    """One of `numbers(column)`, as the number or the date that it stands for."""
    is_date = column.dtype == pl.Date
    return dt.date(1970, 1, 1) + dt.timedelta(math.floor(value)) if is_date else value
