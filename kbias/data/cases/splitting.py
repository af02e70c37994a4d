"""One table that holds several: the trial and the study, several studies, or imputed copies."""

import re
from collections.abc import Callable
from contextlib import nullcontext, suppress

import numpy as np
import polars as pl

from kbias.data.cases.copies import INCOMPLETE, columns_for, line_up
from kbias.data.cells.base import Cells
from kbias.data.cells.spelling import level_key, listing
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Ints
from kbias.settings.fields import DataSettings

BLANK = ""
"""The name of the rows that have no value of `--source`."""


def keep_own_study(source: Source, cells: Cells, column: str, value: str) -> None:
    """Of the table of `--data`, keep the trial's rows or the others, as the source's role says."""
    levels = cells.levels()
    marks = [level for level in cells.find(value)[0] if level in levels]
    if not marks or len(marks) == len(levels):
        raise DataError(
            f"{'Every' if marks else 'No'} row of {source.file or 'the table'} has "
            f"{value!r} in column {column!r}, which holds {listing(levels)}. --rct-value "
            "must mark the trial's rows, and leave the observational study's."
        )
    in_trial = cells.text().is_in(marks).fill_null(False).to_numpy()
    own = in_trial if source.role == "rct" else ~in_trial
    source.rearrange(np.flatnonzero(own))
    source.leave_out(cells.values.is_null().to_numpy()[own], f"{column} is missing")


def splitting_columns(source: Source, settings: DataSettings) -> list[str]:
    """Those of `--source` and `--imputation` that this table has."""
    names = (settings.source if source.role == "obs" else None, settings.imputation)
    return [name for name in names if name and source.has(name)]


def split(
    source: Source, cells: Callable[[str], Cells], settings: DataSettings
) -> dict[str | None, DataError]:
    """Arrange the rows in `source.parts`: study by study, and copy by copy.

    `cells` gives a column whether or not it is derived. Returns, by name, the studies whose copies
    do not line up.
    """
    columns = splitting_columns(source, settings)
    names = [name for name in (*columns, *columns_for(settings)) if name and source.has(name)]
    table = source.peek(names, source.rows)
    for name in names:
        # A --where may be there to remove the cells of an arm or an outcome that cannot be read.
        with nullcontext() if name in columns else suppress(DataError):
            table.put(name, cells(name))
    studies: dict[str | None, Ints] = {None: table.rows}
    if settings.source and settings.source in columns:
        studies = _by_source(table.cells(settings.source).labelled())
    parts: dict[tuple[str | None, int], Ints] = {}
    failures = {}
    for study, rows in studies.items():
        try:
            copies = line_up(table.view(rows), settings) if settings.imputation else {}
        except DataError as error:
            if len(studies) == 1:
                raise
            copies, failures[study] = {}, error
        parts |= {(study, number): own for number, own in (copies or {0: rows}).items()}
    if list(parts) == [(None, 0)]:
        return {}
    source.rearrange(source.rows[np.concatenate(list(parts.values()))])
    sizes = [len(rows) for rows in parts.values()]
    stops = np.cumsum(sizes).tolist()
    source.parts = dict(zip(parts, map(range, [0, *stops], stops), strict=True))
    if settings.imputation in columns and source.has(INCOMPLETE):
        # The complete people of the original are in every copy, and `--where` must see them so.
        numbers = np.repeat([number for _, number in parts], sizes)
        source.put(settings.imputation or "", Cells(pl.Series(numbers)))
    return failures


def _by_source(cells: Cells) -> dict[str | None, Ints]:
    """The rows of each value, under the first of its spellings."""
    spellings: dict[str, str] = {}
    names = {level: spellings.setdefault(level_key(level), level) for level in cells.levels()}
    table = pl.DataFrame({"name": cells.text().replace(names).fill_null(BLANK)}).with_row_index()
    groups = table.group_by("name").agg("index")
    rows = dict(zip(groups["name"], groups["index"], strict=True))
    return {
        re.sub(r"^(-?[0-9]+)\.0+$", r"\1", name): rows[name].to_numpy().astype(np.int64)
        for name in (*spellings.values(), BLANK)
        if name in rows
    }
