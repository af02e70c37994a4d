"""Tables in which a row stands for many people, though `--counts` does not say so."""

import math
from collections.abc import Sequence

import numpy as np

from kbias.data.cells.spelling import count, pasted
from kbias.data.checks.base import doubt
from kbias.data.checks.names import Named
from kbias.data.checks.one_study import OneStudy
from kbias.data.checks.values import chance_of_a_tie, is_whole
from kbias.data.order import dense_rank
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.errors import Notice
from kbias.numerics.arrays import Floats
from kbias.settings.fields import DataSettings

_MOST_COLUMNS = 20
"""A table of counts that is split by more columns has a row for nearly every person."""
_TIES_IF_NAMED, _TIES = 7, 12
"""Where so many pairs of people should be alike, none is with a chance of 1e-3, or of 1e-5."""


def table_of_counts(study: OneStudy) -> Notice | None:
    """The doubt about the column that seems to count each row's people, if one does."""
    counts = [column for column in study.amounts() if is_whole(column.values)]
    # The table may be split by columns that are not in use, too.
    splits = [study.covariates, study.columns] if study.unused else [study.covariates]
    splits = [split for split in splits if counts and len(split) <= _MOST_COLUMNS]
    ties = {column.name: chance_of_a_tie(column.values) for split in splits for column in split}
    for column in sorted(counts, key=lambda column: not Named.COUNT.fits(column.name)):
        name = column.name
        grids = [
            [(c.values, ties[c.name]) for c in split if c is not column and ties[c.name]]
            for split in splits
        ]
        if message := _by_grids(study, name, grids) or _by_name(study, column):
            return doubt("undeclared-design", name, f"{study.source.where(name)} {message}")
    return None


def hint_of_counts(source: Source, settings: DataSettings) -> str:
    """For a table with too few rows, which may be one of counts."""
    name = next(filter(Named.COUNT.fits, source.names), None)
    if name is None or settings.counts is not None:
        return ""
    return f" If {name!r} is the number of people in each row, add --counts {pasted(name)}."


_Grid = Sequence[tuple[Floats, float]]
"""Columns, each with the chance that two rows tie in it."""


def _all_differ(grid: _Grid) -> bool:
    # The first rows nearly always settle it, and are far quicker to sort.
    ranks = (dense_rank([values[:rows] for values, _ in grid]) for rows in (1000, None))
    return all(rank.max() + 1 == len(rank) for rank in ranks)


def _by_grids(study: OneStudy, name: str, grids: Sequence[_Grid]) -> str:
    """The message if no two rows are alike, though people with so few traits often would be."""
    design, named = study.design, Named.COUNT.fits(name)

    def is_full(grid: _Grid) -> bool:
        due = math.comb(len(design.outcome), 2) * math.prod(tie for _, tie in grid)
        return due >= (_TIES_IF_NAMED if named else _TIES) and _all_differ(grid)

    for grid in grids:
        ends = (design.treated, design.outcome, design.event)
        arm, *outcome = ((v * 1.0, chance_of_a_tie(v * 1.0)) for v in ends if v is not None)
        if (Named.PEOPLE_COUNT.fits(name) or Named.BARE_COUNT.fits(name)) and is_full([arm, *grid]):
            return (
                "seems to count the people in each row, and the outcome to be their total or mean. "
                "kbias needs each person's outcome: give a row for each value of the outcome, with "
                "its own number of people in --counts."
            )
        # Rows that differ without the outcome do so by design, as a site's patient numbers do.
        if is_full([arm, *grid, *outcome]) and not _all_differ([arm, *grid]):
            return (
                f"seems to be the number of people in each row: no two of the {count(study.size)} "
                "are alike in the other columns, as in a table of counts. If so, add --counts "
                f"{pasted(name)}."
            )
    return ""


def _by_name(study: OneStudy, column: Variable) -> str:
    """The message if only the name tells, as when few rows stand for more than one person."""
    name, values = column.name, column.values
    if Named.PEOPLE_COUNT.fits(name):
        # The size of a row's clinic is shared by that many rows, and a count of people is not.
        sizes, rows = np.unique(values, return_counts=True)
        likely = sizes[0] <= 4 or np.mean(rows * study.size / len(values) >= 0.1 * sizes) < 0.9
    else:
        likely = Named.BARE_COUNT.fits(name) and values.min() == 1 and (values == 1).mean() > 0.7
    if not likely:
        return ""
    return (
        "is named like a number of people, but each row was taken for one person. If it is how "
        f"many the row stands for, add --counts {pasted(name)}."
    )
