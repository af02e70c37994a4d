"""`--where` on a person's several rows: eligibility is the person's, and is judged at the start."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from kbias.data import conversion
from kbias.data.cells.base import Cells
from kbias.data.cells.spelling import count, fold
from kbias.data.periods import Periods, mostly_meet
from kbias.data.source import Source
from kbias.data.visits import Visits, one_each
from kbias.errors import DataError
from kbias.numerics.arrays import Ints
from kbias.settings.fields import DataSettings


@dataclass(frozen=True)
class Condition:
    title: str
    columns: Sequence[str]
    """All that it reads, directly or through derived columns."""
    cells: Callable[[str], Cells]
    holds_with: Callable[[Callable[[str], Cells]], pl.Series]
    """Its answers, if the file's columns were what this function gives."""


def by_period(
    holds: pl.Series, condition: Condition, source: Source, settings: DataSettings
) -> pl.Series:
    """Each row takes its person's first answer, unless the condition's columns mark periods."""
    person = settings.person if source.has(settings.person or "") else settings.cluster
    first = _first_rows(source, condition.cells, person, settings) if holds.n_unique() > 1 else None
    met = holds.fill_null(False).to_numpy()
    if first is None or (met == met[first]).all():
        return holds
    found = f"In {source.title}, {condition.title} changes between the periods of one {person!r}."
    roles = filter(None, (settings.entry, settings.outcome, settings.event, settings.treatment))
    marks = {fold(name) for role in roles for name in (role, *source.inputs_of(role))}
    others = [name for name in condition.columns if fold(name) not in marks]
    if len(others) == len(condition.columns):
        source.log.say(
            f"{found} Each person was kept or left out whole, by the first row. To drop single "
            f"periods, name {settings.entry or settings.outcome!r} in the condition."
        )
        return holds.gather(first)

    def as_at_start(name: str) -> Cells:
        cells = source.cells(name)
        return cells if fold(name) in marks else Cells(cells.values.gather(first), cells.labels)

    steady = condition.holds_with(as_at_start).fill_null(False).to_numpy() if others else met
    if changed := int((met != steady).sum()):
        values = {n: condition.cells(n).values for n in others if not source.inputs_of(n)}
        changing = (n for n in values if values[n].ne_missing(values[n].gather(first)).any())
        name = next(changing, others[0])
        source.log.doubt(
            "doubtful-condition",
            name,
            f"{found} Because {name!r} changes, it keeps or drops {count(changed, 'period')} apart "
            "from the person's others, which distorts the risk if that predicts the event. Give "
            "eligibility a --where of its own, without the times, the event or the treatment: it "
            "is then judged on each person's first row.",
        )
    return holds


def by_visit(holds: pl.Series, condition: Condition, source: Source, visits: Visits) -> pl.Series:
    """A condition on the visit's name chooses visits. Any other keeps or drops whole people."""
    rows, person = source.rows, visits.person[source.rows]
    columns = {name: condition.cells(name).values for name in condition.columns}
    met = holds.fill_null(False)
    if one_each(met, person) is not None:
        return holds
    changing = [name for name, values in columns.items() if one_each(values, person) is None]
    measured = [name for name in changing if not visits.is_label(columns[name], rows)]
    if labels := [name for name in changing if name not in measured]:
        visits.choose(met, columns[labels[0]], rows, condition.columns)
        return pl.Series(np.bincount(person, visits.chosen[rows])[person] > 0)
    at_baseline = not visits.outcomes & set(map(fold, measured))
    if (found := visits.resolve(holds, rows, at_baseline=at_baseline)) is None:
        name = [*measured, *columns][0]
        raise DataError(
            f"In {source.title}, {condition.title} holds on some rows of one {visits.name!r} but "
            f"not on others. {visits.advice(source, name, columns[name], rows)}"
        )
    source.log.say(
        f"In {source.title}, {condition.title} changes between visits. Each person was kept or "
        "left out whole, by the visit at which its columns are read."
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
        times = [
            (n, conversion.typed(source, n, cells(n).values)) for n in (entry or outcome, outcome)
        ]
        if not all(values.dtype.is_numeric() for _, values in times):
            return None
        start, stop = (conversion.floats(source, *column) for column in times)
        person = source.persons(cells(name).values)
    except DataError:
        return None  # The condition may be there to remove the cells that cannot be read.
    periods = Periods.of(person, start if entry else None, stop)
    steps = periods.steps(start if entry else None, stop)
    if not mostly_meet(steps):
        return None
    tangled = np.isin(person[periods.rows], person[periods.later[~(steps >= 0)]])
    first = np.empty_like(periods.rows)
    first[periods.rows] = np.where(tangled, periods.rows, periods.first)
    return first
