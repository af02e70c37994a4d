"""A table that is a folder of Parquet files: plain, partitioned as by Hive, or a Delta Lake."""

from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from kbias.errors import DataError

_DELTA_LOG = "_delta_log"
_EXPORT = "Read the table with {}, and export it as one Parquet file."
_VERSIONED = {
    _DELTA_LOG: ("Delta Lake", "Name the table's own folder."),
    "metadata/*.metadata.json": ("Iceberg", _EXPORT.format("polars.scan_iceberg")),
    ".hoodie": ("Hudi", _EXPORT.format("Spark")),
}
"""What marks each format whose folders keep the files of deleted rows."""


def scan_folder(folder: Path) -> pl.LazyFrame:
    if (folder / _DELTA_LOG).is_dir():
        return _scan_delta(folder)
    parts = parts_of(folder)
    if not parts:
        raise DataError(f"{folder} is a folder with no Parquet files. Name a file.")
    refuse_versioned(folder, parts)
    scans = [_scan_part(path, path.parent.relative_to(folder)) for path in parts]
    if len({frozenset(scan.collect_schema()) for scan in scans}) > 1:
        raise DataError(f"The Parquet files in {folder} do not all have the same columns.")
    return pl.concat(scans, how="diagonal_relaxed")


def parts_of(folder: Path) -> list[Path]:
    """The table's files, without the markers and checksums that Spark leaves among them."""
    files = [path for path in sorted(folder.rglob("*")) if path.is_file()]
    if (folder / _DELTA_LOG).is_dir():
        return files
    return [
        path
        for path in files
        if path.suffix.lower() in (".parquet", ".pq", ".parq")
        if not any(name[0] in "._" and "=" not in name for name in path.relative_to(folder).parts)
    ]


def refuse_versioned(given: Path, parts: Iterable[Path]) -> None:
    """Only the log of such a table tells which rows of its Parquet files were deleted."""
    for folder in sorted({above for part in parts for above in part.resolve().parents}):
        for mark, (kind, remedy) in _VERSIONED.items():
            if any(folder.glob(mark)):
                raise DataError(
                    f"{given} holds data of the {kind} table {folder}, so kbias cannot tell its "
                    f"present rows from deleted ones. {remedy}"
                )


def _scan_delta(folder: Path) -> pl.LazyFrame:
    try:
        from deltalake import DeltaTable
    except ImportError:
        raise DataError(
            f"{folder.name} is a Delta Lake table, which needs an extra: pip install "
            "'kbias[delta]'. Or export the table as one Parquet file."
        ) from None
    return pl.scan_delta(DeltaTable(folder.resolve()))


def _scan_part(path: Path, folders: Path) -> pl.LazyFrame:
    # Polars would take the folders above the study's own for partitions too, and 007 for 7.
    scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    pairs = (name.split("=", 1) for name in folders.parts if "=" in name)
    partition = {unquote(name): unquote(value) for name, value in pairs}
    return scan.with_columns(
        pl.lit(None if value == "__HIVE_DEFAULT_PARTITION__" else value, pl.String).alias(name)
        for name, value in partition.items()
        if name not in scan.collect_schema()
    )
