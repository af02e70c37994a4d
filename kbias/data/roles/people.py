"""Visits that hold the arm on one row of each person, where `--person` does not say so."""

from contextlib import suppress

import polars as pl

from kbias.data import remedies
from kbias.data.cells.spelling import pasted
from kbias.data.checks.names import Named
from kbias.data.roles.values import holds
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.settings.fields import DataSettings

_FEWEST_BLANKS = 10


def doubt_visits(source: Source, settings: DataSettings) -> None:
    """The arm is on one row of each person, and the rows without it are the same people's."""
    treatment, cluster = settings.treatment or "", settings.cluster
    if holds(source, settings.person) or not source.has_values(treatment):
        return
    blank = source.cells(treatment).values.is_null()
    if blank.sum() < _FEWEST_BLANKS:
        return
    names = [n for n in source.names if Named.IDENTIFIER.fits(n) or n == cluster]
    names = [name for name in names if source.is_unique(name)][:10]
    quiet = source.peek(names, source.rows)
    for name in names:
        with suppress(DataError):
            people = pl.Series(source.persons(quiet.cells(name).values)).replace(-1, None)
            armed, others = people.filter(~blank), people.filter(blank)
            # Most, and not all: some of those who were screened never got an arm.
            if armed.is_unique().all() and 2 * others.is_in(armed.implode()).sum() > len(others):
                break
    else:
        return
    source.log.doubt(
        "several-rows",
        name,
        f"In {source.title}, each {name!r} has {treatment!r} on one row and not on the others, so "
        f"rows are visits and not people. Join them with --person {pasted(name)}"
        f"{' in place of --cluster' if name == cluster else ''}; or, if that row holds all that is "
        f"needed, keep it with {remedies.where(treatment, 'IS NOT NULL', source.role)}.",
    )
