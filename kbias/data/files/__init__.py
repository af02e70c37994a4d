"""Open a table of any format. A file's first bytes decide the format, and its ending only helps."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from kbias.data.files import frames
from kbias.data.files.delimited import open_delimited
from kbias.data.files.folders import refuse_versioned, scan_folder
from kbias.data.files.packing import File, unpack
from kbias.data.files.r_stream import SentFrame
from kbias.data.files.table import Options, Table
from kbias.data.log import Log
from kbias.errors import DataError, KbiasError, UsageError, did_you_mean

_SIGNATURES = {
    rb"PAR1\x15": "parquet",
    rb"ARROW1\0": "arrow",
    rb"\xff\xff\xff\xff": "arrow-stream",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "workbook",
    rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01": "dta",
    rb"\$FL[23]": "sav",
    rb"HEADER RECORD\*{7}": "xport",
    rb"\0{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0": "r",
}
_ENDINGS = {
    **{".parquet": "parquet", ".dta": "dta", ".por": "por", ".sas7bdat": "sas7bdat"},
    **dict.fromkeys((".rds", ".rda", ".rdata"), "r"),
}
_EXPORT = (
    "Export the table as CSV or Parquet, or read it in Python and pass the frame to kbias.run."
)
_UNPACK = "Unpack it first."
_NOT_READ = {
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb".{8}DUCK.\0": ("a DuckDB database", _EXPORT),
    rb"\0\x01\0\0Standard (Jet|ACE) DB": ("an Access database", _EXPORT),
    rb"\x89HDF": ("an HDF5 file", _EXPORT),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    rb"FEA1\0": ("a Feather file of version 1", _EXPORT),
    rb"%PDF-": ("a PDF", "Type a paper's results into a summary, a .toml file."),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", "Restore it with PROC CIMPORT."),
    rb"\0{12}\xc2\xea\x81\x63": ("a SAS catalog", "Name the sas7bdat file beside it."),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": ("an archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", _UNPACK),
}
_ADVICE = {
    **dict.fromkeys((".7z", ".zst", ".tar"), _UNPACK),
    **dict.fromkeys((".json", ".jsonl", ".xml", ".html", ".pkl"), "Save it as CSV or Parquet."),
}


def open_table(table: Any, options: Options, log: Log) -> Table:
    if isinstance(table, Path):
        return _open_path(table, options, log)
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return frames.open_polars(table)
    if isinstance(table, SentFrame):
        return table.open(options)
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        return frames.open_pandas(table)
    raise UsageError(
        f"A table must be a path, or a Polars or pandas frame, not {type(table).__name__}."
    )


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn whatever a reader raises on a damaged file into an error that names the file."""
    try:
        yield
    except (KbiasError, MemoryError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        cause = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0]
        raise DataError(
            f"Cannot read {name}: {cause[:200].rstrip('.')}. Check that it is whole, readable and "
            "not protected by a password."
        ) from error


@frames.any_time_zone()
def _open_path(path: Path, options: Options, log: Log) -> Table:
    if not path.exists():
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        raise DataError(f"The file {path} does not exist.{did_you_mean(path.name, beside)}")
    # Polars would take some relative paths for addresses, but never an absolute one.
    path = path.absolute()
    if path.is_dir():
        return frames.open_scan(scan_folder(path), path.name)
    if not path.is_file():
        raise DataError(f"{path} is not a regular file. Save its contents to one.")
    file = unpack(path)
    match _format_of(file):
        case None:
            return open_delimited(file, options, log)
        case "parquet":
            refuse_versioned(path, [path])
            scan = pl.scan_parquet(file.source(), glob=False, hive_partitioning=False)
            return frames.open_scan(scan, file.name)
        case "arrow":
            scan = pl.scan_ipc(file.source(), glob=False, hive_partitioning=False)
            return frames.open_scan(scan, file.name)
        case "arrow-stream":
            return frames.open_polars(pl.read_ipc_stream(file.read()))
        case "workbook":
            from kbias.data.files.workbook import open_workbook

            return replace(open_workbook(file, options, log), has_sheets=True)
        case "r":
            from kbias.data.files.r_files import open_r

            return replace(open_r(file, options, log), has_sheets=True)
        case kind:
            from kbias.data.files.statistical import open_statistical

            return open_statistical(file, kind, options, log)


def _format_of(file: File) -> str | None:
    """None for text."""
    start = file.read(512)
    for mark, kind in _SIGNATURES.items():
        if re.match(mark, start):
            return kind
    for mark, (what, advice) in _NOT_READ.items():
        if re.match(mark, start, re.DOTALL):
            raise DataError(f"{file.name} is {what}, which kbias does not read. {advice}")
    if advice := _ADVICE.get(file.ending, ""):
        raise DataError(f"{file.name}: kbias does not read {file.ending} files. {advice}")
    return _ENDINGS.get(file.ending)
