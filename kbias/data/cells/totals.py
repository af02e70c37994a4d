"""A row of totals that nothing labels as one, in a table of any format."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from kbias.data.cells.numbers import is_number, possible_marks, to_plain
from kbias.numerics.arrays import Floats

_SAMPLE = 200
_LAST_ROWS = 3
_DWARFS = 3
"""A sum is at least this many times each of its parts, so that it is no coincidence."""
_ROUNDING = 1e-3
"""The parts may have been rounded after they were added up."""


def find_totals(columns: Iterable[pl.Series]) -> list[int]:
    """The first row if a cell of it is the sum of those below, and likewise the last few."""
    found = set()
    for column in columns:
        size = len(column)
        if size <= 2 * _LAST_ROWS or not (column.dtype.is_numeric() or column.dtype == pl.String):
            continue
        rows = [0, *range(size - _LAST_ROWS, size)]
        sample = _numbers(pl.concat([column.gather(rows), column[1:-_LAST_ROWS].head(_SAMPLE)]))
        edges, inner = np.split(np.abs(sample), [len(rows)])
        # The whole column is gone through only for a value that stands out.
        for row in np.compress(edges > _DWARFS * inner.max(), rows):
            values = _numbers(column)
            total, parts = values[row], values[:row] if row else values[1:]
            is_sum = abs(parts.sum() - total) <= _ROUNDING * abs(total)
            if is_sum and abs(total) > _DWARFS * np.abs(parts).max():
                found.add(int(row))
    return sorted(found)


def _numbers(column: pl.Series) -> Floats:
    """With 0 for whatever is no number. Either decimal mark gives a sum that fits."""
    if column.dtype == pl.String:
        text = column.str.strip_chars()
        column = text.cast(pl.Float64, strict=False)
        if text.filter(column.is_null()).str.contains("[0-9][,. '\u00a0\u202f]|[$€£¥]").any():
            marks = possible_marks(text.filter(is_number(text))) or ["."]
            column = to_plain(text, marks[0]).cast(pl.Float64, strict=False)
    numbers: Floats = np.nan_to_num(column.cast(pl.Float64).to_numpy(), posinf=0, neginf=0)
    return numbers
