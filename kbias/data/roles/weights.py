"""Rows that stand for more than one person: counts, which are expanded, and sampling weights."""

import copy
from collections.abc import Sequence

import numpy as np

from kbias.data import limits
from kbias.data.cells.spelling import count, pasted
from kbias.data.roles.values import holds, refuse, refuse_missing
from kbias.data.source import Source
from kbias.data.sql.quoting import quote_name
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Mask


def expand_counts(source: Source, name: str, outcome: str) -> None:
    """From here on the source is the table with a row for each person."""
    counts = source.measure(name)
    blank = np.isnan(counts)
    # A line of notes has no outcome either, and is left out later, as one row.
    lacking = blank & source.cells(outcome).values.is_not_null().to_numpy()
    refuse_missing(source, name, lacking, "Give each row its number of people, or 0 for nobody.")
    counts = np.where(blank, 1.0, counts)
    refuse(source, name, counts, counts < 0, "A number of people cannot be negative.")
    rule = "A number of people must be whole. For sampling weights, use --weights."
    refuse(source, name, counts, counts != np.rint(counts), rule)
    if not 0 < (people := counts.sum()) <= limits.MAX_ROWS:
        remedy = "Check --counts." if people == 0 else "Use a random sample of the people."
        raise DataError(
            f"{source.where(name)} adds up to {people:,.0f} people, and there must be from 1 to "
            f"{limits.MAX_ROWS:,}. {remedy}"
        )
    source.log.say(
        f"{source.where(name)} gives each line's number of people. From here on, a row is a person."
    )
    _recount_losses(source, name)
    source.repeat(counts.astype(np.int64))


def _recount_losses(source: Source, name: str) -> None:
    """Lines that have gone, as through --where, count as their people too, if that is a number."""
    for reason, rows in source.left_out_rows.items():
        gone = copy.copy(source)
        gone.rows = rows
        try:
            counts = gone.measure(name)
        except DataError:
            continue
        usable = (counts >= 0) & (counts <= limits.MAX_ROWS) & (counts % 1 == 0)
        people = np.where(usable, counts, 1).astype(np.int64)
        if people.sum() <= limits.MAX_ROWS:  # Otherwise they go without a count by arm.
            source.left_out_rows[reason] = np.repeat(rows, people)
        more = int(people.sum()) - len(rows)
        source.left_out[reason] += more
        source.rows_read += more


def leave_out_weightless(source: Source, name: str) -> None:
    weights = source.measure(name)
    remedy = f"{source.role}:{quote_name(name)} IS NOT NULL"
    rule = f"Every row needs a weight. To leave these out, add --where {pasted(remedy)}."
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
        [s.measure(name) if holds(s, name) else np.ones(len(s.rows)) for s in sources]
    )


def with_mean_one(weight: Floats, in_trial: Mask) -> Floats | None:
    """Scaled within each study; or nothing, if no two rows of a study differ."""
    scaled = np.ones(len(weight))
    for rows in (in_trial, ~in_trial):
        if rows.any() and np.ptp(own := weight[rows]) > 0:
            scaled[rows] = own / own.mean()
    return None if (scaled == 1).all() else scaled
