"""`--person` on a table with a row for each visit, where one person's values lie on several rows.

A column with one value for each person holds on all of their rows, so that `--derive` and `--where`
can combine visits. A column that changes is read on the baseline row, which is the one that holds
the arm; or, for the outcome and where there is no such row, on the visit that `--where` chose.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from kbias.data.cells.base import Cells, UnusableColumnError
from kbias.data.cells.spelling import fold, pasted
from kbias.data.sql.conditions import literal, quote_name
from kbias.errors import DataError
from kbias.numerics.arrays import Ints, Mask
from kbias.settings.fields import DataSettings

if TYPE_CHECKING:
    from kbias.data.source import Source

JOINED = "joined to the same person's first row"
_MOST_VISITS = 60
"""A column with more values is a measurement, not the visit's name: five years of months."""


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
    joined: Ints | None = None
    """Once one row stands for each person, all the rows that they had."""
    settled: set[int] = field(default_factory=set)
    """The positions of the columns that need no further look."""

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

    def settle(self, source: "Source", name: str, values: pl.Series) -> pl.Series:
        """A whole column of the table, as the analysis is to see it."""
        if self.joined is None:
            return self.spread(values, np.arange(len(values)))
        own, rows = values.gather(self.joined), self.joined
        found = self.resolve(own, rows, at_baseline=fold(name) not in self.outcomes)
        if found is None:
            if self.is_label(own, rows):
                raise UnusableColumnError(source.where(name), "the names of visits")
            raise DataError(
                f"{source.where(name)} has several values for one {self.name!r}, so it is not "
                f"clear which to use. {self.advice(source, name, rows)}"
            )
        if (found != own).any():
            source.log.say(
                f"{source.where(name)} changes between visits, and was read "
                + ("at baseline." if self._is_baseline(found, own) else "at the one in --where.")
            )
        places = pl.repeat(None, len(values), dtype=pl.UInt32, eager=True)
        return found.gather(places.scatter(rows, np.arange(len(rows))))

    def is_label(self, values: pl.Series, rows: Ints) -> bool:
        """Whether a column names the visits: it has few values, and no person has one twice."""
        if values.has_nulls() or values.n_unique() > min(_MOST_VISITS, len(rows) / 10):
            return False
        return not pl.DataFrame({"who": self.person[rows], "when": values}).is_duplicated().any()

    def advice(self, source: "Source", name: str, rows: Ints) -> str:
        """How to take a column from one visit, by the table's own name for it if there is one."""
        names = [other for other in source.names if source.is_unique(other)][:100]
        whole, condition = source.peek(names, rows=rows), "VISIT = 'NAME'"
        for other in names:
            with suppress(DataError):
                if self.is_label(text := whole.cells(other).text(), rows):
                    visits = text.unique(maintain_order=True)
                    visit = visits[-1 if fold(name) in self.outcomes else 0]
                    condition = f"{quote_name(other)} = {literal(visit)}"
                    break
        recipe = f"{source.role}:{name}=CASE WHEN {condition} THEN {quote_name(name)} END"
        return f"Name the visit to take it from, as in --derive {pasted(recipe)}."

    def join(self, source: "Source") -> None:
        """Keep one row for each person."""
        self.joined, self.settled = source.rows, set()
        first = np.unique(self.person[source.rows], return_index=True)[1]
        source.log.say(
            f"The visits of {source.title} were joined into one row for each {self.name!r}."
        )
        source.leave_out(np.bincount(first, minlength=len(source.rows)) == 0, JOINED)

    def _is_baseline(self, found: pl.Series, own: pl.Series) -> bool:
        if self.baseline is None:
            return False
        return bool(found.eq_missing(own).filter(self.baseline[self.joined]).all())


def find_visits(
    source: "Source", cells: Callable[[str], Cells], settings: DataSettings
) -> Visits | None:
    """Nothing if each person has one row, or if the rows are periods, each with its own time."""
    name = settings.person
    if name is None or not source.has(name) or not cells(name).values.count():
        return None
    source.leave_out(cells(name).values.is_null().to_numpy(), f"{name} is missing")
    codes = cells(name).values.rank("dense").to_numpy().astype(np.int64) - 1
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
    outcomes = (settings.outcome, settings.event, settings.received)
    everyone = np.ones(source.height, dtype=bool)
    return Visits(name, person, baseline, everyone, frozenset(map(fold, filter(None, outcomes))))


def one_each(values: pl.Series, person: Ints) -> pl.Series | None:
    """On each row, its person's value; or nothing, if someone has two."""
    known = np.flatnonzero(values.is_not_null().to_numpy())
    holder = np.full(person.max(initial=0) + 1, -1)
    holder[person[known]] = known
    filled = values.gather(pl.Series(holder[person]).replace(-1, None))
    return filled if not len(known) or (filled == values).all() else None
