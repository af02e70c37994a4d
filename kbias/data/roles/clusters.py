"""The column of units that were randomised or sampled together."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from kbias.data.roles.values import holds
from kbias.data.source import Source
from kbias.numerics.arrays import Ints
from kbias.settings.fields import DataSettings


def read_clusters(sources: Sequence[Source], settings: DataSettings) -> Ints | None:
    """No cluster spans two studies, and in a study without the column each row is its own.

    So it is in a study whose start/stop rows were joined by the column: it named persons.
    """
    if (name := settings.cluster) is None:
        return None
    parts, start = [], 0
    for source in sources:
        has_groups = holds(source, name) and source.joined_by != name
        parts.append(start + (_codes(source, name) if has_groups else np.arange(len(source.rows))))
        start += len(source.rows)
    cluster = np.concatenate(parts)
    of_periods = settings.entry is not None or any(source.joined_by == name for source in sources)
    return None if of_periods and np.bincount(cluster).max() == 1 else cluster


def _codes(source: Source, name: str) -> Ints:
    """Codes below the number of rows. Identifiers are compared exactly: a1 is not A1."""
    values = source.cells(name).values
    if values.dtype == pl.String:
        # Order as numbers where that merges nothing, so that CSV and Parquet agree.
        for kind in (pl.Int64, pl.Float64):
            numbers = values.cast(kind, strict=False)
            if not numbers.has_nulls() and numbers.n_unique() == values.n_unique():
                values = numbers
                break
    return values.rank("dense").to_numpy().astype(np.int64) - 1
