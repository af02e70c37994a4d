"""Subgroup columns as the matrix that the kernel and g read."""

import numpy as np
import polars as pl

from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import levels, numbers


class UnitEncoder:
    """Maps subgroup columns into [0, 1], by their range or their ranks among the trial's rows.

    Ranks spread a skewed column out, so that a small network can place a step anywhere in it.
    """

    def __init__(self, by: pl.DataFrame, in_trial: Mask, *, ranks: bool) -> None:
        self._by = by
        self._knots: dict[str, tuple[Floats, Floats]] = {}
        self.names: list[str] = []
        for column in by.iter_columns():
            names = levels(column)
            if names is None:
                self._knots[column.name] = _knots(numbers(column)[in_trial], ranks)
                self.names.append(column.name)
            else:
                self.names += [f"{column.name} = {level}" for level in names]
            if column.has_nulls():
                self.names.append(f"{column.name} missing")

    def __call__(self, rows: Ints) -> Floats:
        """The encoded matrix of the given rows."""
        parts: list[Floats | Mask] = []
        for column in self._by.iter_columns():
            values = numbers(column, rows)
            if column.name in self._knots:
                parts.append(np.nan_to_num(np.interp(values, *self._knots[column.name]), nan=0.5))
            else:
                parts += [values == code for code in range(len(levels(column) or []))]
            if column.has_nulls():
                parts.append(np.isnan(values))
        return np.column_stack(parts).astype(np.float64)


def _knots(values: Floats, ranks: bool) -> tuple[Floats, Floats]:
    known = values[~np.isnan(values)]
    if len(known) == 0 or known.min() == known.max():
        return np.array([0.0, 1.0]), np.array([0.5, 0.5])
    probabilities = np.linspace(0, 1, 101 if ranks else 2)
    knots = np.unique(np.quantile(known, probabilities, method="nearest"))
    return knots, np.linspace(0, 1, len(knots))
