"""Start/stop rows: each person's periods, in order of time."""

from dataclasses import dataclass

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask

ROUNDING = 1e-6
"""Two times that differ by less, relative to their size, are one time that was stored twice."""


@dataclass(frozen=True)
class Periods:
    rows: Ints
    """Person by person, and each person's from the earliest."""
    opens: Mask
    """Whether each of those rows is its person's first."""

    @classmethod
    def of(cls, person: Ints, start: Floats | None, stop: Floats) -> "Periods":
        """A row whose `person` is negative stands alone."""
        rows = np.lexsort((stop, stop if start is None else start, person))
        return cls(rows, (np.diff(person[rows], prepend=-1) != 0) | (person[rows] < 0))

    @property
    def person(self) -> Ints:
        """For each of the `rows`, the number of its person."""
        return np.cumsum(self.opens, dtype=np.int64) - 1

    @property
    def first(self) -> Ints:
        """For each of the `rows`, its person's first."""
        return self.rows[self.opens][self.person]

    @property
    def later(self) -> Ints:
        """The rows that follow another of the same person."""
        return self.rows[~self.opens]

    @property
    def earlier(self) -> Ints:
        """For each of the `later` rows, the one that it follows."""
        return self.rows[np.flatnonzero(~self.opens) - 1]

    def steps(self, start: Floats | None, stop: Floats) -> Floats:
        """The time from the end of each `earlier` row to the start of the `later` one.

        Rows with no start meet, unless they end together: those overlap.
        """
        ended = stop[self.earlier]
        if start is None:
            return np.where(stop[self.later] > ended, 0.0, -1.0)
        step = start[self.later] - ended
        return np.where(np.abs(step) <= ROUNDING * np.abs(ended), 0.0, step)

    def ending(self, known: Mask, marked: Mask) -> Ints:
        """For each person, the first row that is `marked`, or else the last that is `known`."""
        person, found = self.person, self.rows[np.roll(self.opens, -1)]
        found[person[known]] = self.rows[known]
        found[person[marked][::-1]] = self.rows[marked][::-1]
        return found


def mostly_meet(steps: Floats) -> bool:
    """Days that are counted with both ends included leave a step of 1."""
    return bool(len(steps) and np.isin(steps, (0, 1)).mean() >= 0.5)
