"""Subgroup columns as the matrix that the kernel and g read."""

import numpy as np
import polars as pl

from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import levels, numbers

CELLS = 4096


class UnitEncoder:
    """Maps subgroup columns into [0, 1], by their range or their ranks among the trial's rows.

    Ranks spread a skewed column out, so that a small network can place a step anywhere in it.
    """

    def __init__(self, by: pl.DataFrame, in_trial: Mask, *, ranks: bool) -> None:
        self._by, trial = by, np.flatnonzero(in_trial)
        self._knots: dict[str, _Curve] = {}
        self.names: list[str] = []
        for column in by.iter_columns():
            names = levels(column)
            if names is None:
                self._knots[column.name] = _Curve(*_knots(numbers(column, trial), ranks))
                self.names.append(column.name)
            else:
                self.names += [f"{column.name} = {level}" for level in names]
            if column.has_nulls():
                self.names.append(f"{column.name} missing")

    def __call__(self, rows: Ints) -> Floats:
        """The encoded matrix of the given rows."""
        parts: list[Floats | Mask] = []
        adjacent = len(rows) > 0 and bool((np.diff(rows) == 1).all())
        for column in self._by.iter_columns():
            values = (
                numbers(column.slice(rows[0], len(rows))) if adjacent else numbers(column, rows)
            )
            if column.name in self._knots:
                parts.append(self._knots[column.name](values))
            else:
                parts += [values == code for code in range(len(levels(column) or []))]
            if column.has_nulls():
                parts.append(np.isnan(values))
        return np.array(parts, dtype=np.float64).T


class _Curve:
    """`np.interp`, with a half for a missing value.

    Most cells of a fine grid hold no knot, and looking up their line is quicker than a search.
    """

    def __init__(self, knots: Floats, heights: Floats) -> None:
        self._knots, self._heights = knots, heights
        self._per_unit = CELLS / (knots[-1] - knots[0])
        ends = np.interp(np.arange(CELLS + 2), (knots - knots[0]) * self._per_unit, heights)
        self._starts, self._rises = ends[:-1], np.diff(ends)
        self._rises[((knots[1:-1] - knots[0]) * self._per_unit).astype(int)] = np.nan

    def __call__(self, values: Floats) -> Floats:
        place = np.clip((values - self._knots[0]) * self._per_unit, 0, CELLS)
        cell = np.fmax(place, 0).astype(np.intp)
        found: Floats = self._starts[cell] + self._rises[cell] * (place - cell)
        hard = np.flatnonzero(np.isnan(found))
        exact = np.interp(values[hard], self._knots, self._heights)
        found[hard] = np.where(np.isnan(exact), 0.5, exact)
        return found


def _knots(values: Floats, ranks: bool) -> tuple[Floats, Floats]:
    known = values[~np.isnan(values)]
    if len(known) == 0 or known.min() == known.max():
        return np.array([0.0, 1.0]), np.array([0.5, 0.5])
    probabilities = np.linspace(0, 1, 101 if ranks else 2)
    knots = np.unique(np.quantile(known, probabilities, method="nearest"))
    return knots, np.linspace(0, 1, len(knots))
