"""`--where` on a person's several rows: eligibility is the person's, and is judged at the start."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from kbias.data.cells.base import Cells
from kbias.data.cells.spelling import count, fold
from kbias.data.roles.follow_up import steps_between
from kbias.data.source import Source
from kbias.data.visits import Visits, one_each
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
    if source.visits:
        return _by_visit(
            holds, title, {name: cells(name) for name in columns}, source, source.visits
        )
    person = settings.person if source.has(settings.person or "") else settings.cluster
    first = _first_rows(source, cells, person, settings) if holds.n_unique() > 1 else None
    if first is None:
        return holds
    met = holds.fill_null(False).to_numpy()
    people = count(len(np.unique(first[met != met[first]])), "value")
    if (met == met[first]).all():
        return holds
    found = f"In {source.title}, {title} changes between the start/stop rows of {people} of "
    found += f"{person!r}."
    roles = filter(None, (settings.entry, settings.outcome, settings.event, settings.treatment))
    marks = {fold(name) for role in roles for name in (role, *source.inputs_of(role))}
    named = set(map(fold, columns))
    if not named & marks:
        source.log.warn(
            "where-by-person",
            f"{found} Each person was kept or left out whole, by the first row. To drop single "
            f"periods, name {settings.entry or settings.outcome!r} in the condition.",
        )
        return holds.gather(first)
    if named - marks:
        source.log.warn(
            "doubtful-condition",
            f"{found} Single periods were dropped, with their events, which distorts the risk if "
            "the reason predicts the event. Give eligibility a --where of its own, without the "
            "times, the event or the treatment: it is then judged on each person's first row.",
            decisive=True,
        )
    return holds


def _by_visit(
    holds: pl.Series, title: str, columns: dict[str, Cells], source: Source, visits: Visits
) -> pl.Series:
    """A condition on the visit's name chooses visits. Any other keeps or drops whole people."""
    rows, person = source.rows, visits.person[source.rows]
    met = holds.fill_null(False)
    if one_each(met, person) is not None:
        return holds
    changing = [name for name, cells in columns.items() if one_each(cells.values, person) is None]
    measured = [name for name in changing if not visits.is_label(columns[name].values, rows)]
    if len(measured) < len(changing):
        visits.chosen[rows] &= met.to_numpy()
        return pl.Series(np.bincount(person, visits.chosen[rows])[person] > 0)
    at_baseline = not visits.outcomes & set(map(fold, measured))
    if (found := visits.resolve(holds, rows, at_baseline=at_baseline)) is None:
        raise DataError(
            f"In {source.title}, {title} holds at some visits of one {visits.name!r} but not at "
            f"others. {visits.advice(source, [*measured, *columns][0], rows)}"
        )
    source.log.warn(
        "where-by-person",
        f"In {source.title}, {title} changes between visits. Each person was kept or left out "
        "whole, by the visit at which its columns are read.",
    )
    return found


def _first_rows(
    source: Source, cells: Callable[[str], Cells], name: str | None, settings: DataSettings
) -> Ints | None:
    """For each row, the first of its person's. Rows that overlap in time each stand alone."""
    entry, outcome = settings.entry, settings.outcome
    if not (name and outcome and settings.event and source.has(name) and source.has(outcome)):
        return None
    if not (entry and source.has(entry)):
        entry = None
        if name != settings.person:
            return None
    try:
        times = [(n, source.typed(n, cells(n).values)) for n in (entry or outcome, outcome)]
        if not all(values.dtype.is_numeric() for _, values in times):
            return None
        start, stop = (source.floats(*column) for column in times)
        person = cells(name).values.rank("dense").fill_null(0).to_numpy().astype(np.int64)
    except DataError:
        return None  # The condition may be there to remove the cells that cannot be read.
    order = np.lexsort((stop, start, person))
    later = np.flatnonzero((np.diff(person[order]) == 0) & (person[order][1:] > 0)) + 1
    step = steps_between(start if entry else None, stop, order[later - 1], order[later])
    if len(later) == 0 or np.isin(step, (0, 1)).mean() < 0.5:
        return None
    tangled = np.isin(person[order[later]], person[order[later[~(step >= 0)]]])
    opening = np.arange(len(order))
    opening[later[~tangled]] = 0
    first = np.empty_like(order)
    first[order] = order[np.maximum.accumulate(opening)]
    return first
