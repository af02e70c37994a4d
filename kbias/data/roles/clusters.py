"""The column of units that were randomised or sampled together."""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from kbias.data.roles.values import holds
from kbias.data.source import Source
from kbias.numerics.arrays import Ints
from kbias.settings.fields import DataSettings


def read_clusters(
    sources: Sequence[Source], settings: DataSettings, joined: Collection[str]
) -> Ints | None:
    """No cluster spans two studies, and in a study without the column each row is its own.

    So it is in a study whose start/stop rows were `joined`: the column named persons.
    """
    if settings.cluster is None:
        return None
    parts, start = [], 0
    for source in sources:
        alone = source.role in joined
        parts.append(
            start
            + (np.arange(len(source.rows)) if alone else cluster_codes(source, settings.cluster))
        )
        start += len(source.rows)
    cluster = np.concatenate(parts)
    return None if settings.entry is not None and np.bincount(cluster).max() == 1 else cluster


def cluster_codes(source: Source, name: str) -> Ints:
    """Codes below the number of rows. Identifiers are compared exactly: a1 is not A1."""
    if not holds(source, name):
        return np.arange(len(source.rows))
    values = source.cells(name).values
    if values.dtype == pl.String:
        # Order as numbers where that merges nothing, so that CSV and Parquet agree.
        for kind in (pl.Int64, pl.Float64):
            numbers = values.cast(kind, strict=False)
            if not numbers.has_nulls() and numbers.n_unique() == values.n_unique():
                values = numbers
                break
    return values.rank("dense").to_numpy().astype(np.int64) - 1
