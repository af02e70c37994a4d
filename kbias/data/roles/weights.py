"""Rows that stand for more than one person: counts, which are expanded, and sampling weights."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from kbias.data import conversion, remedies
from kbias.data.cells.spelling import count
from kbias.data.limits import MAX_ROWS
from kbias.data.roles.values import holds, refuse, refuse_missing
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Mask


def read_counts(source: Source, name: str, outcome: str) -> None:
    """The number of people on each line. Those that have gone count as their people too."""
    counts = conversion.measure(source, name)
    blank = np.isnan(counts)
    # A line of notes has no outcome either, and is left out later, as one row.
    lacking = source.is_missing(source.cells(name).values)
    lacking &= source.cells(outcome).values.is_not_null().to_numpy()
    refuse_missing(source, name, lacking, "Give each row its number of people, or 0 for nobody.")
    refuse(source, name, counts, counts < 0, "A number of people cannot be negative.")
    rule = "A number of people must be whole. For sampling weights, use --weights."
    refuse(source, name, counts, counts % 1 > 0, rule)
    people = np.ones(source.height)
    for rows in source.left_out_rows.values():
        with suppress(DataError):
            gone = conversion.measure(source.view(rows), name)
            people[rows] = np.where((gone >= 0) & (gone <= MAX_ROWS) & (gone % 1 == 0), gone, 1)
    people[source.rows] = np.where(blank, 1.0, counts)
    source.counts = people
    source.log.say(
        f"{source.where(name)} gives each line's number of people. From here on, a row is a person."
    )


def expand_counts(source: Source, name: str) -> None:
    """From here on the source is the table with a row for each person."""
    if source.counts is None:
        return
    if not 0 < (people := source.people_in(source.rows)) <= MAX_ROWS:
        remedy = "Check --counts." if people == 0 else "Use a random sample of the people."
        raise DataError(
            f"{source.where(name)} adds up to {people:,} people, and there must be from 1 to "
            f"{MAX_ROWS:,}. {remedy}"
        )
    source.rows = np.repeat(source.rows, source.counts[source.rows].astype(np.int64))


def leave_out_weightless(source: Source, name: str) -> None:
    weights = conversion.measure(source, name)
    known = remedies.where(name, "IS NOT NULL", source.role)
    rule = f"Every row needs a weight. To leave these out, add {known}."
    refuse_missing(source, name, np.isnan(weights), rule)
    refuse(source, name, weights, weights < 0, "A sampling weight cannot be negative.")
    if not weights.any():
        raise DataError(
            f"{source.where(name)} is 0 in all {count(len(weights))}, so nobody counts. Check "
            "--weights."
        )
    source.leave_out(weights == 0, f"{name} is 0")


def read_weights(sources: Sequence[Source], name: str | None) -> Floats | None:
    """As written, and 1 in a study that has none."""
    if name is None:
        return None
    return np.concatenate(
        [conversion.measure(s, name) if holds(s, name) else np.ones(len(s.rows)) for s in sources]
    )


def with_mean_one(weight: Floats, in_trial: Mask) -> Floats | None:
    """Scaled within each study; or nothing, if no two rows of a study differ."""
    scaled = np.ones(len(weight))
    for rows in (in_trial, ~in_trial):
        if rows.any() and np.ptp(own := weight[rows]) > 0:
            scaled[rows] = own / own.mean()
    return None if (scaled == 1).all() else scaled
