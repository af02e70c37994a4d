"""Tables that carry their own types: Parquet, Arrow, and Polars and pandas frames."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import polars as pl

from kbias.data.files.table import Table
from kbias.data.limits import check_rows
from kbias.errors import DataError


def open_polars(frame: pl.DataFrame | pl.LazyFrame) -> Table:
    def read(positions: Sequence[int]) -> list[pl.Series]:
        if isinstance(frame, pl.DataFrame):
            return [frame.to_series(position) for position in positions]
        # One query for all columns: a lazy frame need not give its rows in the same order twice.
        return frame.select(pl.nth(positions)).collect().get_columns()

    return Table(columns=frame.collect_schema().names(), read=read)


def open_scan(scan: pl.LazyFrame, name: str) -> Table:
    check_rows(name, scan.select(pl.len()).collect().item())
    return open_polars(scan)


def parquet_parts(folder: Path) -> list[Path]:
    """The data files of a folder, without the markers and checksums that Spark leaves there."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in (".parquet", ".pq", ".parq")
        and path.is_file()
        and not any(part[0] in "._" and "=" not in part for part in path.relative_to(folder).parts)
    )


def open_parquet_folder(folder: Path) -> Table:
    parts = parquet_parts(folder)
    if not parts:
        raise DataError(f"{folder} is a folder with no Parquet files. Name a file.")
    scans = [
        _with_partitions(list(files), parent.relative_to(folder))
        for parent, files in groupby(parts, key=lambda part: part.parent)
    ]
    if len({frozenset(scan.collect_schema()) for scan in scans}) > 1:
        raise DataError(f"The Parquet files in {folder} do not all have the same columns.")
    return open_scan(pl.concat(scans, how="diagonal_relaxed"), folder.name)


def _with_partitions(files: list[Path], below: Path) -> pl.LazyFrame:
    """Polars would also take the folders above the study's own for partitions."""
    scan = pl.scan_parquet(files, glob=False, hive_partitioning=False)
    stored = scan.collect_schema().names()
    pairs = (part.split("=", 1) for part in below.parts if "=" in part)
    partitions = {unquote(name): unquote(value) for name, value in pairs}
    return scan.with_columns(
        pl.lit(None if value == "__HIVE_DEFAULT_PARTITION__" else value, pl.String).alias(name)
        for name, value in partitions.items()
        if name not in stored
    )


def open_pandas(frame: Any) -> Table:
    """Columns go through NumPy or plain lists, since Polars' own conversion needs pyarrow."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(level=named)
    return Table(
        columns=[str(name) for name in frame.columns],
        read=lambda positions: [_from_pandas(frame.iloc[:, position]) for position in positions],
    )


def _from_pandas(column: Any) -> pl.Series:
    if getattr(column.dtype, "tz", None) is not None:
        column = column.dt.tz_localize(None)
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
