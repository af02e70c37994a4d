"""A clean column, which is Float64, Date or Enum, as plain numbers."""

import polars as pl

from kbias.numerics.arrays import Floats


def numbers(column: pl.Series) -> Floats:
    """A column as floats, NaN where missing: days for a date, and codes for levels."""
    # Polars would read a name such as * as a pattern.
    return column.alias("value").to_physical().cast(pl.Float64).to_numpy()


def levels(column: pl.Series) -> list[str] | None:
    """A categorical column's levels, in the order of their codes."""
    return column.dtype.categories.to_list() if isinstance(column.dtype, pl.Enum) else None
