"""The other half of `kbias.R`: run the call that it left in a folder, and leave the answer there.

Users keep copies of that file, so format 1 of `call.json` and `answer.json` must go on working.
"""

import json
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np
import polars as pl

from kbias.api import run
from kbias.errors import KbiasError, KbiasWarning
from kbias.result import Result

TABLES = ("forest", "subgroups", "regions", "studies", "outcomes")
_NUMBERS: dict[str, Any] = {"double": pl.Float64, "integer": pl.Int64, "logical": pl.Boolean}


@click.command(name="from-r")
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def from_r(folder: Path) -> None:
    """Serve the R function, which `kbias example` writes in kbias.R."""
    keywords = json.loads((folder / "call.json").read_bytes())["keywords"]
    codes: dict[str, str] = {}
    answer: dict[str, Any]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", KbiasWarning)
        try:
            result = run(**_decode(keywords, folder))
            codes = {notice.message: notice.code for notice in result.warnings}
            answer = {"result": result.to_json(), "screen": str(result), "tables": _tables(result)}
        except KbiasError as problem:
            answer = {"error": str(problem)}
    messages = [str(each.message) for each in caught if each.category is KbiasWarning]
    answer["warnings"] = [{"message": text, "code": codes.get(text)} for text in messages]
    (folder / "answer.json").write_text(json.dumps(answer, allow_nan=False), encoding="ascii")


def _decode(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_decode(item, folder) for item in value]
    if not isinstance(value, dict):
        return value
    if ".columns" not in value:
        return {key: _decode(item, folder) for key, item in value.items()}
    names = [about["name"] for about in value[".columns"]]
    if twice := [name for name in names if names.count(name) > 1]:
        raise KbiasError(f"A data frame has two columns called {twice[0]!r}. Rename one of them.")
    columns = [_column(about, value[".rows"], folder) for about in value[".columns"]]
    return pl.DataFrame(dict(zip(names, columns, strict=True)))


def _column(about: dict[str, Any], rows: int, folder: Path) -> pl.Series:
    kind = about["type"]
    if kind == "other":  # A list or a matrix, which is refused only if it is used.
        return pl.repeat(None, rows, dtype=pl.List(pl.Null), eager=True)
    values = pl.Series(np.fromfile(folder / about["file"], "<f8"), nan_to_null=True)
    if kind in _NUMBERS:
        return values.cast(_NUMBERS[kind])
    if "levels" in about:
        levels = pl.Series(about["levels"], dtype=pl.String)
        dtypes: dict[str, Any] = {"ordered": pl.Enum(levels), "factor": pl.Categorical}
        return levels.cast(dtypes.get(kind, pl.String)).gather(values.cast(pl.UInt32))
    if kind == "date":
        return values.floor().cast(pl.Int32, strict=False).cast(pl.Date)
    ticks = (values * 1e6).round().cast(pl.Int64, strict=False)
    if kind == "duration":
        return ticks.cast(pl.Duration("us"))
    times = ticks.cast(pl.Datetime("us", "UTC"))
    try:
        return times.dt.convert_time_zone(about.get("zone") or "UTC")
    except pl.exceptions.PolarsError:
        return times


def _tables(result: Result) -> dict[str, Any]:
    """Each table by column, with R's name for its type, which an empty table would lose."""
    frames = {name: getattr(result, name, None) for name in TABLES}
    return {
        name: {column.name: {"mode": _mode(column), "values": column.to_list()} for column in frame}
        for name, frame in frames.items()
        if isinstance(frame, pl.DataFrame)
    }


def _mode(column: pl.Series) -> str:
    if column.dtype.is_numeric():
        return "double"
    return "logical" if column.dtype == pl.Boolean else "character"
