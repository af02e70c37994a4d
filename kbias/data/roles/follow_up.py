"""The times at which each person's follow-up starts and ends."""

import numpy as np
import polars as pl

from kbias.data import conversion, remedies
from kbias.data.cells.spelling import count
from kbias.data.periods import ROUNDING
from kbias.data.roles.values import refuse, refuse_missing
from kbias.data.source import Source
from kbias.data.sql.quoting import quote_name
from kbias.errors import DataError
from kbias.numerics.arrays import Floats

_TIE = 1e-11
"""Times of different people that differ by less, relative to the horizon, are one time. It is 50
times the error of a subtraction of calendar years, and joins next to no measured times."""


def read_times(source: Source, name: str, flag: str) -> Floats:
    """A column of times. Dates get the advice that suits them."""
    try:
        return conversion.measure(source, name)
    except DataError:
        if not _holds_dates(source, name):
            raise
    names = [other for other in source.names if other != name and source.is_unique(other)][:100]
    head = source.peek(names, source.rows[:500])
    others = [other for other in names if _holds_dates(head, other)]
    new = "days" if flag == "--outcome" else "entry_day"
    start = quote_name(others[0]) if len(others) == 1 else "START"
    days = remedies.derive(name, f"{{}} - {start}", into=new)
    raise DataError(
        f"{source.where(name)} holds dates, but {flag} must be the time since follow-up began. "
        f"Count the days from the date on which it began: {days} {flag} {new}, with --horizon in "
        "days."
    )


def without_roundoff(times: Floats, horizon: float | None) -> Floats:
    """Times that differ only by the error of a subtraction, as 1 and 1.0000000000000002, as one.

    Otherwise an event falls just past the horizon, or just after a censoring that it ties with.
    """
    distinct, place = np.unique(times, return_inverse=True)
    scale = horizon or float(np.median(np.abs(distinct)))
    tied = np.diff(distinct) <= _TIE * scale
    for run in np.split(at := np.flatnonzero(tied), np.flatnonzero(np.diff(at) > 1) + 1):
        if len(run):
            distinct[run[0] : run[-1] + 2] = float(f"{distinct[run[0]]:.10g}")
    distinct[np.abs(distinct) <= _TIE * scale] = 0
    if horizon:
        distinct[np.abs(distinct - horizon) <= ROUNDING * horizon] = horizon
    return distinct[place]


def leave_out_never_at_risk(source: Source, entry: str, outcome: str) -> None:
    start, stop = read_times(source, entry, "--entry"), conversion.measure(source, outcome)
    fill = remedies.derive(entry, "COALESCE({}, 0)", source.role)
    rule = f"If those rows were at risk from time zero, add {fill}."
    refuse_missing(source, entry, np.isnan(start), rule)
    move = remedies.derive(entry, "GREATEST({}, 0)", source.role)
    rule = f"Nobody is at risk before time zero. To start them there, add {move}."
    refuse(source, entry, start, start < 0, rule)
    refuse_late_entry(source, entry, outcome, start, stop)
    source.set_aside(
        (start - stop >= -_TIE * start) & (start > 0), f"never at risk: {entry} equals {outcome}"
    )


def refuse_late_entry(
    source: Source, entry: str, outcome: str, start: Floats, stop: Floats
) -> None:
    if (late := start - stop > _TIE * np.abs(start)).any():
        raise DataError(
            f"{source.where(entry)} is after the end of follow-up, {outcome!r}, in "
            f"{count(int(late.sum()))} ({source.locate(late)}). Both must count from the same time "
            f"zero, in the same units: {outcome!r} is the time of exit, not the time since entry."
        )


def _holds_dates(source: Source, name: str) -> bool:
    try:
        return conversion.typed(source, name, source.cells(name).values).dtype == pl.Date
    except DataError:
        return False
