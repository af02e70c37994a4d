"""A plain rule that says who some people mostly are, such as those whom the trial lacks."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy import count_nonzero

from kbias.data.sql.quoting import literal, quote_name
from kbias.numerics.arrays import Ints, Mask
from kbias.numerics.codes import as_written, levels, numbers
from kbias.numerics.cuts import round_cuts
from kbias.numerics.sampling import thin

MOSTLY = 0.8
"""The rule holds at least this share of the people, and they are this share of each condition's."""
FEWEST = 30
"""Fewer people get no rule, which could come near to naming them."""
MOST_CONDITIONS, MOST_CUTS, MOST_ROWS = 2, 100, 10_000


def portrait(covariates: pl.DataFrame, members: Mask, among: Mask) -> str | None:
    """Conditions joined by OR, each holding the most members of those left; if there are such."""
    rows = thin(np.flatnonzero(among), MOST_ROWS)
    members = members[rows]
    if members.sum() < FEWEST or members.all():
        return None
    conditions = {
        rule: holds
        for column in covariates.iter_columns()
        for rule, holds in _candidates(column, rows)
        if count_nonzero(holds & members) >= max(MOSTLY * count_nonzero(holds), FEWEST)
    }
    chosen, left = list[str](), members
    while conditions and len(chosen) < MOST_CONDITIONS:
        # A member counts for a condition, and anyone else against it.
        gains = {
            rule: count_nonzero(holds & left) - count_nonzero(holds & ~members)
            for rule, holds in conditions.items()
        }
        chosen.append(max(gains, key=gains.__getitem__))
        left = left & ~conditions.pop(chosen[-1])
        if left.sum() <= (1 - MOSTLY) * members.sum():
            return " OR ".join(chosen)
    return None


def _candidates(column: pl.Series, rows: Ints) -> Iterator[tuple[str, Mask]]:
    values, name = numbers(column, rows), quote_name(column.name)
    yield f"{name} IS NULL", np.isnan(values)
    known = np.sort(values[~np.isnan(values)])
    distinct, names = np.unique(known), levels(column)
    if names is not None or len(distinct) <= 2:
        for value in distinct:
            level = as_written(column, value) if names is None else names[int(value)]
            yield f"{name} = {literal(level)}", values == value
        return
    for cut in round_cuts(known, MOST_CUTS):
        written = literal(as_written(column, cut))
        yield f"{name} > {written}", values > cut
        yield f"{name} <= {written}", values <= cut
