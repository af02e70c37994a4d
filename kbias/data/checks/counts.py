"""Tables in which a row stands for many people, though `--counts` does not say so."""

import math
import re
from collections.abc import Sequence

import numpy as np

from kbias.data.cells.spelling import count
from kbias.data.checks.spare import Spare, chance_of_a_tie, is_whole
from kbias.data.order import dense_rank
from kbias.data.roles.identifiers import words
from kbias.data.roles.values import holds
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Floats
from kbias.settings.fields import DataSettings

_PEOPLE = "(?:patients|people|persons|subjects|participants|individuals|pts|obs|rows|records)"
_SURELY_COUNTS = re.compile(
    rf"(n|num|number|no|count|total)( of)? ?{_PEOPLE}|(patient|person|subject|row|cell) count"
    rf"|fweight|(freq|frequency) (weight|wt)"
)
_COUNTS = re.compile(rf"n+|counts?|cnt|freq(uency)?|num(ber)?|total|size|{_PEOPLE}|(weight|wt)")
_MOST_COLUMNS = 20
"""A table of counts that is split by more columns has a row for nearly every person."""


def check_counts(spare: Spare, settings: DataSettings) -> set[str]:
    """Stop or warn if the table is one of counts, and return the name of their column."""
    if holds(spare.source, settings.counts):
        return set()
    columns = [(column, values) for column, values in spare.numbers() if is_whole(values)]
    columns.sort(key=lambda pair: not _names_counts(pair[0].name))
    grid = _Grid(spare)
    for column, values in columns:
        if _check_grid(grid, column) or _warn_by_name(spare, column.name, values):
            return {column.name}
    return set()


def hint_of_counts(source: Source, settings: DataSettings) -> str:
    """For a table with too few rows, which may be one of counts."""
    for name in source.names if settings.counts is None else ():
        if _names_counts(name):
            return f" If {name!r} is the number of people in each row, add --counts {name!r}."
    return ""


def _names_counts(name: str) -> bool:
    return any(pattern.fullmatch(words(name)) for pattern in (_SURELY_COUNTS, _COUNTS))


class _Grid:
    """In a table of counts no two rows are alike, though people with so few traits would be."""

    def __init__(self, spare: Spare) -> None:
        self.spare, design = spare, spare.design
        self.treated = Variable("", "number", design.treated * 1.0)
        ends = [design.outcome, *([] if design.event is None else [design.event * 1.0])]
        self.outcome = [Variable("", "number", values) for values in ends]
        self._ties: dict[int, float] = {}

    def tie(self, column: Variable) -> float:
        if id(column) not in self._ties:
            self._ties[id(column)] = chance_of_a_tie(column.values[self.spare.sample])
        return self._ties[id(column)]

    def expected_ties(self, columns: Sequence[Variable]) -> float:
        return math.comb(len(self.spare.sample), 2) * math.prod(map(self.tie, columns))

    def all_differ(self, columns: Sequence[Variable]) -> bool:
        return all(
            dense_rank([column.values[rows] for column in columns]).max() + 1 == len(rows)
            for rows in (self.spare.sample[:1000], self.spare.sample)
        )


def _check_grid(grid: _Grid, column: Variable) -> bool:
    spare, name = grid.spare, column.name
    named = _names_counts(name)
    least = 7 if named else 12
    # The table may be split by columns that are not in use, too.
    for columns in (spare.covariates, spare.columns)[: 1 + bool(spare.unused)]:
        if len(columns) > _MOST_COLUMNS:
            break
        traits = [grid.treated, *(c for c in columns if c is not column and grid.tie(c) > 0)]
        if named and grid.expected_ties(traits) >= least and grid.all_differ(traits):
            return _warn_of_means(spare, name)
        cells = [*traits, *grid.outcome]
        # Rows that differ without the outcome do so by design, as a site's patient numbers do.
        if (
            grid.expected_ties(cells) < least
            or not grid.all_differ(cells)
            or grid.all_differ(traits)
        ):
            continue
        message = (
            f"{spare.source.where(name)} seems to be the number of people in each row: no two of "
            f"the {count(spare.size)} are alike in the other columns, as in a table of counts. Add "
            f"--counts {name!r}; without it, each row is taken for one person."
        )
        if named:
            raise DataError(message)
        spare.source.log.warn("undeclared-counts", message, decisive=True)
        return True
    return False


def _warn_of_means(spare: Spare, name: str) -> bool:
    if not (_SURELY_COUNTS.fullmatch(words(name)) or words(name) == "n"):
        return False
    spare.source.log.warn(
        "grouped-rows",
        f"{spare.source.where(name)} seems to count the people in each row, and the outcome to be "
        "their total or mean. kbias needs each person's outcome: give a row for each value of the "
        "outcome, with its own number of people in --counts.",
        decisive=True,
    )
    return True


def _warn_by_name(spare: Spare, name: str, values: Floats) -> bool:
    """A table whose traits are so fine that few of its rows stand for more than one."""
    if _SURELY_COUNTS.fullmatch(words(name)):
        # The size of a row's clinic is shared by that many rows, and a count of people is not.
        sizes, rows = np.unique(values, return_counts=True)
        likely = sizes[0] <= 4 or np.mean(rows * spare.size / len(values) >= 0.1 * sizes) < 0.9
    else:
        likely = words(name) in ("n", "freq") and values.min() == 1 and (values == 1).mean() > 0.7
    if likely:
        spare.source.log.warn(
            "undeclared-counts",
            f"{spare.source.where(name)} is named like a number of people, but each row was taken "
            f"for one person. If it is how many the row stands for, add --counts {name!r}.",
            decisive=True,
        )
    return bool(likely)
