"""Signs that rows are one person's periods or visits, where `--person` does not say so."""

from contextlib import suppress

import numpy as np

from kbias.data.cells.spelling import pasted
from kbias.data.roles import identifiers
from kbias.data.roles.events import CENSORED, read_endings
from kbias.data.roles.values import holds
from kbias.data.source import Source
from kbias.data.sql.conditions import quote_name
from kbias.errors import DataError
from kbias.settings.fields import DataSettings

_EXPECTED = 10
"""Where so many events are due, chance leaves none once in 20,000 times."""


def check_one_row_each(source: Source, settings: DataSettings) -> None:
    if holds(source, settings.person):
        return
    _refuse_visits(source, settings.treatment or "", settings.cluster)
    if settings.event and holds(source, settings.cluster) and not holds(source, settings.entry):
        with suppress(DataError):  # What cannot be read is refused later, with its own advice.
            _warn_of_periods(source, settings)


def _refuse_visits(source: Source, treatment: str, cluster: str | None) -> None:
    """The arm is on one row of each person, and the rows without it are the same people's."""
    if not source.has_values(treatment):
        return
    blank = source.cells(treatment).values.is_null()
    if blank.sum() < _EXPECTED:
        return
    names = [n for n in source.names if identifiers.may_be_one(n) or n == cluster]
    names = [name for name in names if source.is_unique(name)][:10]
    quiet = source.peek(names, np.arange(len(source.rows)))
    for name in names:
        with suppress(DataError):
            people = quiet.cells(name).values
            armed, others = people.filter(~blank), people.filter(blank)
            # Most, and not all: some of those who were screened never got an arm.
            if armed.is_unique().all() and 2 * others.is_in(armed.implode()).sum() > len(others):
                break
    else:
        return
    keep = f"{source.role}:{quote_name(treatment)} IS NOT NULL"
    raise DataError(
        f"In {source.title}, each {name!r} has {treatment!r} on one row and not on the others, so "
        f"rows are visits and not people. Join them with --person {pasted(name)}"
        f"{' in place of --cluster' * (name == cluster)}; or, if that row holds all that is "
        f"needed, keep it with --where {pasted(keep)}."
    )


def _warn_of_periods(source: Source, settings: DataSettings) -> None:
    """In a true cluster, such as a centre or a pair of eyes, some events precede others' exits."""
    name = settings.cluster or ""
    cluster = source.cells(name).values.rank("dense").cast(float).to_numpy()
    times = source.measure(settings.outcome or "")
    ended = read_endings(source, settings) > CENSORED
    order = np.lexsort((times, cluster))
    earlier = order[:-1][(np.diff(cluster[order]) == 0) & (np.diff(times[order]) > 0)]
    expected = len(earlier) * ended.mean()
    # A few events before the last row may be slips, or first events of several.
    if _EXPECTED * (ended[earlier].sum() + 1) <= expected:
        source.log.warn(
            "several-rows",
            f"In {source.title}, the rows of one {name!r} have rising times, and an event hardly "
            "ever before the last, so they seem to be one person's periods. Each was counted as a "
            f"person, which understates the risk. Join them with --person {pasted(name)} in place "
            "of --cluster.",
            decisive=True,
        )
