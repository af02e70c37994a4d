"""A table that is a folder of Parquet files: plain, partitioned as by Hive, or a Delta Lake."""

import json
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from kbias.errors import DataError

Partition = dict[str, str | None]
"""The columns that a file leaves out, because they have one value in it."""

_VERSIONED = {
    "Delta Lake": "_delta_log",
    "Iceberg": "metadata/*.metadata.json",
    "Hudi": ".hoodie",
}
"""Formats whose folders keep the files of deleted rows, and what marks each."""


def scan_folder(folder: Path) -> pl.LazyFrame:
    parts = parts_of(folder)
    if not parts:
        raise DataError(f"{folder} is a folder with no Parquet files. Name a file.")
    scans = [_scan(path, partition) for path, partition in parts.items()]
    if len({frozenset(scan.collect_schema()) for scan in scans}) > 1:
        raise DataError(f"The Parquet files in {folder} do not all have the same columns.")
    return pl.concat(scans, how="diagonal_relaxed")


def parts_of(folder: Path) -> dict[Path, Partition]:
    """The data files, without the markers and checksums that Spark leaves among them."""
    if (folder / "_delta_log").is_dir():
        return _live_parts(folder)
    below = {path: path.relative_to(folder) for path in sorted(folder.rglob("*"))}
    found = {
        path: name.parent.parts
        for path, name in below.items()
        if path.suffix.lower() in (".parquet", ".pq", ".parq") and path.is_file()
        if not any(part[0] in "._" and "=" not in part for part in name.parts)
    }
    # The folder may be a table's partition or its `data`, or else lie above the table.
    above = next(p for p in (folder, *folder.parents) if "=" not in p.name and p.name != "data")
    for root in {above, *(folder.joinpath(*n[:at]) for n in found.values() for at in (0, 1))}:
        for kind, mark in _VERSIONED.items():
            if any(root.glob(mark)):
                raise _refusal(folder, f"holds files of the {kind} table {root.name!r}", kind)
    return {path: _hive_partition(names) for path, names in found.items()}


def _hive_partition(folders: tuple[str, ...]) -> Partition:
    pairs = (name.split("=", 1) for name in folders if "=" in name)
    return {
        unquote(name): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for name, value in pairs
    }


def _live_parts(folder: Path) -> dict[Path, Partition]:
    """Replay a Delta Lake's log, in which each commit adds files and removes others."""
    commits = sorted((folder / "_delta_log").glob("[0-9]" * 20 + ".json"))
    if not commits or int(commits[-1].stem) != len(commits) - 1:
        raise _refusal(folder, "is a Delta Lake table whose early log is gone", "Delta Lake")
    live: dict[Path, Partition] = {}
    for line in (line for commit in commits for line in commit.read_bytes().splitlines()):
        action = json.loads(line.strip() or "{}")
        added, removed = action.get("add") or {}, action.get("remove") or {}
        options = (action.get("metaData") or {}).get("configuration") or {}
        name = Path(unquote((added or removed).get("path", "")))
        if (
            added.get("deletionVector")
            or options.get("delta.columnMapping.mode", "none") != "none"
            or name.is_absolute()
            or any(part == ".." or part.endswith(":") for part in name.parts)
        ):
            uses = "deletion vectors, column mapping or files elsewhere"
            raise _refusal(folder, f"is a Delta Lake table with {uses}", "Delta Lake")
        if added:
            live[folder / name] = added.get("partitionValues") or {}
        elif removed:
            live.pop(folder / name, None)
    return dict(sorted(live.items()))


def _refusal(folder: Path, found: str, kind: str) -> DataError:
    reader = {"Delta Lake": "polars.read_delta", "Iceberg": "polars.scan_iceberg"}.get(
        kind, "Spark"
    )
    return DataError(
        f"{folder} {found}, so kbias cannot tell its present rows from deleted ones. Read the "
        f"table with {reader}, and export it as one Parquet file."
    )


def _scan(path: Path, partition: Partition) -> pl.LazyFrame:
    # Polars would also take the folders above the study's own for partitions.
    scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    stored = scan.collect_schema().names()
    return scan.with_columns(
        pl.lit(value, pl.String).alias(name)
        for name, value in partition.items()
        if name not in stored
    )
