"""Tables that carry their own types: Parquet, Arrow, and Polars and pandas frames."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl

from kbias.data.files.table import Table
from kbias.data.limits import check_rows

_ANY_ZONE = "POLARS_IGNORE_TIMEZONE_PARSE_ERROR"


@contextmanager
def any_time_zone() -> Iterator[None]:
    """Arrow allows a zone such as +05:30. Without this switch, Polars refuses the whole file."""
    was_set = _ANY_ZONE in os.environ
    os.environ.setdefault(_ANY_ZONE, "1")
    try:
        yield
    finally:
        if not was_set:
            os.environ.pop(_ANY_ZONE, None)


def open_polars(frame: pl.DataFrame | pl.LazyFrame) -> Table:
    @any_time_zone()
    def read(positions: Sequence[int]) -> list[pl.Series]:
        if isinstance(frame, pl.DataFrame):
            return [_local_time(frame.to_series(position)) for position in positions]
        # One query for all columns: a lazy frame need not give its rows in the same order twice.
        return list(map(_local_time, frame.select(pl.nth(positions)).collect()))

    return Table(columns=frame.collect_schema().names(), read=read, takes_encoding=False)


def open_scan(scan: pl.LazyFrame, name: str) -> Table:
    check_rows(name, scan.select(pl.len()).collect().item())
    return open_polars(scan)


def _local_time(column: pl.Series) -> pl.Series:
    """Times in a zone that is only an offset, as the clocks there showed them."""
    kind = column.dtype
    if not isinstance(kind, pl.Datetime) or not (
        zone := re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d):?(\d\d)", kind.time_zone or "")
    ):
        return column
    seconds = 3600 * int(zone[2]) + 60 * int(zone[3])
    offset = seconds if zone[1] == "+" else -seconds
    ticks = {"ms": 10**3, "us": 10**6, "ns": 10**9}[kind.time_unit]
    return (column.to_physical() + offset * ticks).cast(pl.Datetime(kind.time_unit))


def open_pandas(frame: Any) -> Table:
    """Columns go through NumPy or plain lists, since Polars' own conversion needs pyarrow."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(level=named)
    return Table(
        columns=[str(name) for name in frame.columns],
        read=lambda positions: [_from_pandas(frame.iloc[:, position]) for position in positions],
        takes_encoding=False,
    )


def _from_pandas(column: Any) -> pl.Series:
    if getattr(column.dtype, "tz", None) is not None:
        column = column.dt.tz_localize(None)
    if column.dtype.name == "category" and column.cat.categories.inferred_type in (
        "string",
        "integer",
    ):
        levels = pl.Series([str(level) for level in column.cat.categories], dtype=pl.String)
        # Ordered numbers are a scale, on which SQL may calculate.
        if not (column.cat.ordered and column.cat.categories.inferred_type == "integer"):
            levels = levels.cast(pl.Enum(levels) if column.cat.ordered else pl.Categorical)
            return levels.gather(
                pl.Series(column.cat.codes.to_numpy()).cast(pl.Int64).replace(-1, None)
            )
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
        values = column.to_numpy()
        if values.dtype.kind in "mM":
            values = values.astype(f"{values.dtype.kind}8[us]")
        return pl.Series(values)
    cells = [
        None if missing else cell.item() if isinstance(cell, np.generic) else cell
        for cell, missing in zip(column.tolist(), column.isna().tolist(), strict=True)
    ]
    if len({type(cell) for cell in cells if cell is not None}) == 1:
        try:
            series = pl.Series(cells)
            if series.dtype != pl.Object:
                return series
        except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
            pass
    return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)
