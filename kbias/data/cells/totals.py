"""A row of totals that nothing labels as one, in a table of any format.

The candidates are the first row and the last few. A whole column is gone through only if a sample
of it leaves a candidate standing.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from kbias.data.cells.numbers import guess_numbers
from kbias.numerics.arrays import Floats

_SAMPLE = 200
_LAST_ROWS = 3
_DWARFS = 3
"""A sum is over this many times each of its parts, so that it is no coincidence."""
_ROUNDING = 1e-3
"""As a share of the sum: its parts may have been rounded after they were added up."""
_AT_THE_MEAN = 0.02
"""In standard deviations."""


def find_totals(columns: Sequence[pl.Series]) -> list[int]:
    """The rows in which some cell is its column's sum or count, or every cell its mean."""
    columns = [each for each in columns if each.dtype.is_numeric() or each.dtype == pl.String]
    if not columns or (size := len(columns[0])) <= 2 * _LAST_ROWS:
        return []
    edges = [0, *range(size - _LAST_ROWS, size)]
    spread = np.linspace(1, size - _LAST_ROWS - 1, _SAMPLE).astype(int)
    samples = [column.gather([*edges, *spread]) for column in columns]
    cells, inner = np.split(np.column_stack(list(map(_numbers, samples))), [len(edges)])
    largest = np.fmax.reduce(np.abs(inner), initial=0)
    found = []
    for place, row in enumerate(edges):
        large = np.flatnonzero(np.abs(cells[place]) > _DWARFS * largest)
        filled = [at for at, sample in enumerate(samples) if sample[place] not in (None, "")]
        may_be_means = len(filled) > 1 and all(
            _is_near_mean(cells[place, at], inner[:, at], within=0.5) for at in filled
        )
        if any(_is_sum(*_apart(columns[at], row)) for at in large) or (
            may_be_means and all(_is_near_mean(*_apart(columns[at], row)) for at in filled)
        ):
            found.append(row)
    return found


def _apart(column: pl.Series, row: int) -> tuple[float, Floats]:
    """A row's value, and those that it would sum up."""
    values = _numbers(column)
    return values[row], values[:row] if row else values[1:]


def _is_sum(value: float, others: Floats) -> bool:
    parts = others[~np.isnan(others)]
    adds_up = abs(parts.sum() - value) <= _ROUNDING * abs(value) or value == len(parts)
    return bool(adds_up and abs(value) > _DWARFS * np.abs(parts).max(initial=0))


def _is_near_mean(value: float, others: Floats, within: float = _AT_THE_MEAN) -> bool:
    parts = others[~np.isnan(others)]
    return len(parts) > 1 and bool(abs(value - parts.mean()) < within * parts.std())


def _numbers(column: pl.Series) -> Floats:
    """With NaN for whatever is no finite number. Either decimal mark gives a sum that fits."""
    if column.dtype == pl.String:
        text = column.str.strip_chars()
        column = text.cast(pl.Float64, strict=False)
        if text.filter(column.is_null()).str.contains("[0-9][,. '\u00a0\u202f]|[$€£¥]").any():
            column = guess_numbers(text)
    numbers = column.cast(pl.Float64).to_numpy()
    return np.where(np.abs(numbers) < 1e100, numbers, np.nan)
