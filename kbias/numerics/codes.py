"""A clean column, which is a float, a Date or an Enum, as plain numbers."""

import datetime as dt
import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from kbias.numerics.arrays import Floats, Ints

MOST_IN_FULL = 1_000_000
"""With more rows, covariates are `narrowed`, which saves a fifth of the memory."""
_SAMPLE = 50_000
"""So many rows show, as a repeat, nearly any value that a ten-thousandth of the rows have."""


def numbers(column: pl.Series, rows: Ints | None = None) -> Floats:
    """A column, or some rows of it, as floats: NaN if missing, days for dates, codes for levels."""
    return stored(column, rows).astype(np.float64, copy=False)


def stored(column: pl.Series, rows: Ints | None = None) -> Floats:
    """Like `numbers`, but in single precision if the column is held so."""
    if column.dtype.is_float() and column.n_chunks() == 1 and not column.has_nulls():
        values = column.to_numpy()  # A view, which spares a query for each of many small calls.
        return values if rows is None else values[rows]
    return take(column, rows).alias("value").to_physical().cast(pl.Float64).to_numpy()


def narrowed(values: Floats) -> Floats:
    """In single precision, as learners read them, unless that could move rows across a cut.

    It could if many rows share a value that it would change, such as 25.1; or if the values differ
    only in their late digits.
    """
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    if np.array_equal(single, values, equal_nan=True):
        return single
    sample = np.sort(values[:: len(values) // _SAMPLE + 1])
    sample = sample[~np.isnan(sample)]
    shared = sample[1:][sample[1:] == sample[:-1]]
    if len(sample) < 2 or np.isinf(single).any() or (shared.astype(np.float32) != shared).any():
        return values
    low, high = np.quantile(sample, [0.25, 0.75])
    return single if high - low > max(1e-3 * max(-low, high), 1e-30) else values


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
