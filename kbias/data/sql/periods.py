"""`--where` on start/stop rows: eligibility belongs to a person, and is judged at the start."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from kbias.data.cells.base import Cells
from kbias.data.cells.spelling import count, fold
from kbias.data.roles.follow_up import steps_between
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Ints
from kbias.settings.fields import DataSettings


def by_person(
    holds: pl.Series,
    title: str,
    columns: Sequence[str],
    source: Source,
    cells: Callable[[str], Cells],
    settings: DataSettings,
) -> pl.Series:
    """Each row takes its person's first answer, unless the condition's `columns` mark periods."""
    first = _first_rows(source, cells, settings) if holds.n_unique() > 1 else None
    if first is None:
        return holds
    met = holds.fill_null(False).to_numpy()
    people = count(len(np.unique(first[met != met[first]])), "value")
    if (met == met[first]).all():
        return holds
    found = f"In {source.title}, {title} changes between the start/stop rows of {people} of "
    found += f"{settings.cluster!r}."
    roles = filter(None, (settings.entry, settings.outcome, settings.event, settings.treatment))
    marks = {fold(name) for role in roles for name in (role, *source.inputs_of(role))}
    named = set(map(fold, columns))
    if not named & marks:
        source.log.warn(
            "where-by-person",
            f"{found} Each person was kept or left out whole, by the first row. To drop single "
            f"periods, name {settings.entry!r} in the condition.",
        )
        return holds.gather(first)
    if named - marks:
        source.log.warn(
            "dropped-periods",
            f"{found} Single periods were dropped, with their events, which distorts the risk if "
            "the reason predicts the event. Give eligibility a --where of its own, without the "
            "times, the event or the treatment: it is then judged on each person's first row.",
            decisive=True,
        )
    return holds


def _first_rows(
    source: Source, cells: Callable[[str], Cells], settings: DataSettings
) -> Ints | None:
    """For each row, the first of its person's. Rows that overlap in time each stand alone."""
    entry, outcome, cluster = settings.entry, settings.outcome, settings.cluster
    if not (entry and outcome and cluster and all(map(source.has, (entry, outcome, cluster)))):
        return None
    try:
        times = {name: source.typed(name, cells(name).values) for name in (entry, outcome)}
        if not all(values.dtype.is_numeric() for values in times.values()):
            return None
        start, stop = (source.floats(name, values) for name, values in times.items())
        person = cells(cluster).values.rank("dense").fill_null(0).to_numpy().astype(np.int64)
    except DataError:
        return None  # The condition may be there to remove the cells that cannot be read.
    order = np.lexsort((stop, start, person))
    later = np.flatnonzero((np.diff(person[order]) == 0) & (person[order][1:] > 0)) + 1
    step = steps_between(start, stop, order[later - 1], order[later])
    if len(later) == 0 or np.isin(step, (0, 1)).mean() < 0.5:
        return None
    tangled = np.isin(person[order[later]], person[order[later[~(step >= 0)]]])
    opening = np.arange(len(order))
    opening[later[~tangled]] = 0
    first = np.empty_like(order)
    first[order] = order[np.maximum.accumulate(opening)]
    return first
