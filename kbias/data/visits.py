"""`--person` on a table with a row for each visit, where one person's values lie on several rows.

A column with one value for each person holds on all of their rows, so that `--derive` and `--where`
can combine visits. A column that changes is read on the baseline row, which is the one that holds
the arm; or, for the outcome and where there is no such row, on the visit that `--where` chose.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl

from kbias.data import remedies
from kbias.data.cells.base import Cells, UnusableColumnError
from kbias.data.cells.spelling import as_number, fold, pasted
from kbias.data.order import dense_rank
from kbias.data.source import Source, placed
from kbias.data.sql.quoting import literal, quote_name
from kbias.errors import DataError
from kbias.numerics.arrays import Ints, Mask
from kbias.settings.fields import DataSettings

JOINED = "joined to the same person's first row"
_MOST_VISITS = 60
"""A column with more values is a measurement, not the visit's name: five years of months."""
_MOST_REPEATS = 0.1
"""The share of rows that may repeat a visit. A measurement repeats its values far more often."""


@dataclass
class Visits:
    """Each array has an entry for every row of the table."""

    name: str
    """The column that names the person."""
    person: Ints
    baseline: Mask | None
    chosen: Mask
    """The rows that no condition on the visit has passed over."""
    outcomes: frozenset[str]
    """The folded names of the columns that are not read at baseline."""
    blank: dict[str, Mask] = field(default_factory=dict)
    """By folded name, the cells of a column that were blank before it was spread."""

    def spread(self, values: pl.Series, rows: Ints) -> pl.Series:
        """The values of these rows, filled in if each person has only one."""
        found = one_each(values, self.person[rows])
        return values if found is None else found

    def resolve(self, values: pl.Series, rows: Ints, *, at_baseline: bool) -> pl.Series | None:
        """On each of these rows, its person's one value; or nothing, if that is in doubt."""
        person = self.person[rows]
        if (found := one_each(values, person)) is not None:
            return found
        if at_baseline and self.baseline is not None:
            found = one_each(values.set(pl.Series(~self.baseline[rows]), None), person)
            known = values.is_not_null().to_numpy()
            # What is mostly blank on that row was recorded at other visits, early or late.
            if 2 * (known & self.baseline[rows]).sum() >= len(np.unique(person[known])):
                return found
        return one_each(values.set(pl.Series(~self.chosen[rows]), None), person)

    def choose(self, met: pl.Series, visit: pl.Series, rows: Ints, names: Sequence[str]) -> None:
        """Pass over the rows that fail a condition on these columns. Of two records of one visit,
        it means the one on which they were filled in, as a flag that is Y or blank is."""
        blanks = [self.blank[fold(name)][rows] for name in names if fold(name) in self.blank]
        if blanks:
            own = met & pl.Series(~np.any(blanks, axis=0))
            records = pl.DataFrame({"who": self.person[rows], "when": visit, "own": own})
            has_own = records.select(pl.col("own").any().over("who", "when")).to_series()
            met &= own | ~has_own
        self.chosen[rows] &= met.to_numpy()

    def fill(self, source: Source, name: str, values: pl.Series) -> pl.Series:
        """A whole column of the table, as `--derive` and `--where` are to see it."""
        if values.has_nulls():
            self.blank[fold(name)] = values.is_null().to_numpy()
        return self.spread(values, np.arange(len(values)))

    def settle(self, rows: Ints, source: Source, name: str, values: pl.Series) -> pl.Series:
        """A whole column, as the analysis is to see it. `rows` are all that its people had."""
        own = values.gather(rows)
        found = self.resolve(own, rows, at_baseline=fold(name) not in self.outcomes)
        if found is None:
            if self.is_label(own, rows):
                raise UnusableColumnError(source.where(name), "the names of visits")
            raise DataError(
                f"{source.where(name)} has several values for one {self.name!r}, so it is not "
                f"clear which to use. {self.advice(source, name, own, rows)}"
            )
        if (found != own).any():
            at_baseline = (
                self.baseline is not None
                and found.eq_missing(own).filter(self.baseline[rows]).all()
            )
            source.log.say(
                f"{source.where(name)} changes between visits, and was read "
                + ("at baseline." if at_baseline else "at the one in --where.")
            )
        return placed(found, rows, len(values))

    def is_label(self, values: pl.Series, rows: Ints) -> bool:
        """Whether a column names the visits: it has few values, and no person has one twice. Or a
        few people do, but most people have most of the values."""
        if values.has_nulls() or values.n_unique() > min(_MOST_VISITS, len(rows) / 10):
            return False
        person = pl.Series(self.person[rows])
        attended = pl.DataFrame({"who": person, "when": values}).n_unique()
        is_regular = 2 * attended > person.n_unique() * values.n_unique()
        return len(rows) - attended <= (_MOST_REPEATS * len(rows) if is_regular else 0)

    def advice(self, source: Source, name: str, values: pl.Series, rows: Ints) -> str:
        """How to get one value for each person from a column that has several."""
        columns = dict(_as_text(source, rows))
        label = next((other for other in columns if self.is_label(columns[other], rows)), None)
        if label is None:
            return (
                "No one column tells a person's rows apart. Keep one for each person in the file, "
                "or say which row to take it from, as in "
                f"{_recipe(source, name, 'CONDITION')}."
            )
        useful = pl.Series(self.chosen[rows]) & values.is_not_null()
        seen = columns[label].filter(useful) if useful.any() else columns[label]
        # By number if they are numbers, and else as they come in the file.
        visits = sorted(seen.unique(maintain_order=True), key=lambda each: as_number(each) or 0)
        visit = visits[-1 if fold(name) in self.outcomes else 0]
        condition = f"{quote_name(label)} = {_written(visit)}"
        at_visit = (columns[label] == visit) & values.is_not_null()
        records = pl.DataFrame({"who": self.person[rows], "value": values}).filter(at_visit)
        twice = records.unique().group_by("who").len().filter(pl.col("len") > 1)["len"]
        if twice.is_empty():
            recipe = _recipe(source, name, condition)
            return f"Name the visit to take it from, as in {recipe}."
        people = "1 person has" if len(twice) == 1 else f"{len(twice):,} people have"
        many = "two" if twice.max() == 2 else "two or more"
        found = f"{people} {many} rows at the visit {condition}. Keep one for each person"
        flags = {other: text.filter(at_visit) for other, text in columns.items() if other != name}
        if fold(name) in self.outcomes and (flag := _flag(flags, records["who"])):
            keep = pasted(f"{source.role}:{condition} AND {flag}")
            return f"{found}: in the file, or by choosing the visit with --where {keep}."
        return f"{found} in the file."

    def join(self, source: Source) -> None:
        """Keep one row for each person."""
        source.steps.append(partial(self.settle, source.rows))
        first = np.unique(self.person[source.rows], return_index=True)[1]
        source.log.say(
            f"The visits of {source.title} were joined into one row for each {self.name!r}."
        )
        source.leave_out(np.bincount(first, minlength=len(source.rows)) == 0, JOINED)


def _as_text(source: Source, rows: Ints) -> Iterator[tuple[str, pl.Series]]:
    """The table's first columns, whether or not they are in use."""
    names = [name for name in source.names if source.is_unique(name)][:100]
    whole = source.peek(names, rows)
    for name in names:
        with suppress(DataError):
            yield name, whole.cells(name).labelled().text()


def _flag(columns: dict[str, pl.Series], person: pl.Series) -> str | None:
    """A condition that marks exactly one of each person's rows, as ANL01FL = 'Y' does."""
    for name, text in columns.items():
        for level in text.drop_nulls().unique().sort() if text.n_unique() <= 3 else ():
            marked = person.filter(text == level)
            if marked.is_unique().all() and len(marked) == person.n_unique():
                return f"{quote_name(name)} = {_written(level)}"
    return None


def _written(level: str) -> str:
    return level if re.fullmatch("0|-?[1-9][0-9]*", level) else literal(level)


def _recipe(source: Source, name: str, condition: str) -> str:
    return remedies.derive(name, f"CASE WHEN {condition} THEN {{}} END", source.role)


def find_visits(
    source: Source, cells: Callable[[str], Cells], settings: DataSettings, outcomes: Iterable[str]
) -> Visits | None:
    """Nothing if each person has one row, or if the rows are periods, each with its own time.

    `outcomes` are the columns of all the run's outcomes and negative controls.
    """
    name = settings.person
    if name is None or not source.has(name) or not cells(name).values.count():
        return None
    source.leave_out(source.is_missing(cells(name).values), f"{name} is missing")
    codes = source.persons(cells(name).values)
    codes = dense_rank([codes, np.where(codes < 0, source.rows, 0)])  # A blank stands alone.
    if codes.max() + 1 == len(codes):
        return None
    baseline = None
    with suppress(DataError):  # A --where may be there to remove the cells that cannot be read.
        if settings.event and one_each(cells(settings.outcome or "").values, codes) is None:
            return None
        armed = cells(settings.treatment or "").values.is_not_null().to_numpy()
        if armed.any() and np.bincount(codes[armed]).max() == 1:
            baseline = np.bincount(source.rows[armed], minlength=source.height) > 0
    person = np.arange(source.height) + len(codes)  # Any other row stands alone.
    person[source.rows] = codes
    everyone = np.ones(source.height, dtype=bool)
    visits = Visits(name, person, baseline, everyone, frozenset(map(fold, outcomes)))
    source.steps.append(visits.fill)
    return visits


def one_each(values: pl.Series, person: Ints) -> pl.Series | None:
    """On each row, its person's value; or nothing, if someone has two."""
    known = np.flatnonzero(values.is_not_null().to_numpy())
    holder = np.full(person.max(initial=0) + 1, -1)
    holder[person[known]] = known
    filled = values.gather(pl.Series(holder[person]).replace(-1, None))
    return filled if not len(known) or (filled == values).all() else None
