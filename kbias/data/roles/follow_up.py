"""When each person's follow-up starts and ends, also if it comes as several start/stop rows."""

import copy
from dataclasses import dataclass

import numpy as np
import polars as pl

from kbias.data.cells.spelling import count, level_key, number_text, pasted
from kbias.data.roles.clusters import cluster_codes
from kbias.data.roles.events import CENSORED, read_endings
from kbias.data.roles.values import holds, refuse, refuse_missing
from kbias.data.source import Source
from kbias.data.sql.quoting import quote_name
from kbias.data.visits import JOINED
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.settings.fields import DataSettings

_ROUNDING = 1e-6
"""Two times that differ by less, relative to their size, are one time that was stored twice."""
_TIE = 1e-11
"""Likewise, relative to the horizon, for the times of different people: 50 times the error of a
subtraction of calendar years, and so small that it joins next to no measured times."""


@dataclass(frozen=True)
class Ends:
    """For each row of a table, the row that holds the end of that person's follow-up."""

    source: Source
    last: Ints | None = None
    by_cluster: bool = False
    """Whether it was `--cluster` that named the people."""

    def view(self) -> Source:
        """The source, with each person's last row in place of the first."""
        if self.last is None:
            return self.source
        view = copy.copy(self.source)
        view.rows = self.last[self.source.rows]
        return view


def read_times(source: Source, name: str, flag: str) -> Floats:
    """A column of times. Dates get the advice that suits them."""
    try:
        return source.measure(name)
    except DataError:
        if not _holds_dates(source, name):
            raise
    names = [other for other in source.names if other != name and source.is_unique(other)][:100]
    head = source.peek(names, np.arange(min(len(source.rows), 500)))
    others = [other for other in names if _holds_dates(head, other)]
    new = "days" if flag == "--outcome" else "entry_day"
    recipe = f"{new}={quote_name(name)} - {quote_name(others[0]) if len(others) == 1 else 'START'}"
    raise DataError(
        f"{source.where(name)} holds dates, but {flag} must be the time since follow-up began. "
        f"Count the days from the date on which it began: --derive {pasted(recipe)} {flag} "
        f"{new}, with "
        "--horizon in days."
    )


def join_rows(source: Source, settings: DataSettings) -> Ends:
    """Keep one row of each person: of their visits, or the first of their periods.

    Without `--person`, a `--cluster` of start/stop rows names people, unless its rows overlap.
    """
    if source.visits:
        source.visits.join(source)
        return Ends(source)
    entry = settings.entry if holds(source, settings.entry) else None
    declared = holds(source, settings.person)
    name, outcome = settings.person if declared else entry and settings.cluster, settings.outcome
    if not (name and outcome and settings.event and holds(source, name)):
        return Ends(source)
    source.leave_out(source.cells(name).values.is_null().to_numpy(), f"{name} is missing")
    start = read_times(source, entry, "--entry") if entry else None
    stop, person = read_times(source, outcome, "--outcome"), cluster_codes(source, name)
    order = np.lexsort((stop, stop if start is None else start, person))
    # Each pair is a row and the one that follows it in the same person.
    later = np.flatnonzero(person[order][1:] == person[order][:-1]) + 1
    before, after = order[later - 1], order[later]
    if len(later) == 0 or (
        start is not None and not declared and _are_groups(start, stop, before, after)
    ):
        return Ends(source)

    def among(rows: Ints) -> Mask:
        return np.bincount(rows, minlength=len(stop)) > 0

    def check(wrong: Mask, fault: str, remedy: str) -> None:
        if wrong.any():
            people = len(np.unique(person[after[wrong]]))
            at = np.flatnonzero(wrong)[0]
            raise DataError(
                f"The start/stop rows of {count(people, 'value')} of {name!r} in {source.title} "
                f"{fault} (first in {source.locate(among(np.r_[before[at], after[at]]))}). "
                f"{remedy}"
            )

    cut = f" A --where drops single periods if it names {entry or outcome!r}."
    joined = among(np.r_[before, after])
    endings = read_endings(source, settings)
    for column, values in ((entry, start), (outcome, stop), (settings.event, endings)):
        if column and values is not None:
            fill = pasted(f"{source.role}:{column}=COALESCE({quote_name(column)}, 0)")
            rule = "Start/stop rows cannot be joined without it. Fill it in, or leave the person "
            rule += f"out. If those are the rows of time zero, add --derive {fill}."
            refuse_missing(source, column, np.isnan(values) & joined, rule)
    step = steps_between(start, stop, before, after)
    if entry and start is not None:
        _refuse_late_entry(source, entry, outcome, start, stop)
        meet = "Each row must start when the one before it stops."
        earlier = pasted(f"{source.role}:{entry}={quote_name(entry)} - 1")
        check(step < 0, "overlap in time", meet)
        check(
            step > 0,
            "have a gap",
            f"{meet} If rows count whole days with both ends included, add --derive {earlier}; "
            "otherwise keep each person's rows up to the first gap.",
        )
    else:
        check(
            step < 0,
            "end at the same time",
            f"{outcome!r} must count from time zero to the end of each period, and not give its "
            "length. If the rows are endpoints or copies, keep one kind with --where.",
        )
    check(
        endings[before] != CENSORED,
        "go on after an event",
        "Only the time to the first event is compared: keep each person's rows up to that one."
        + cut,
    )
    opens = np.ones(len(order), dtype=bool)
    opens[later] = False
    first = order[np.flatnonzero(opens)[opens.cumsum()[later] - 1]]
    for flag, fixed, remedy in (
        ("treatment", settings.treatment, "kbias compares treatments that are fixed at time zero: "
         "give each person the first row's, or keep the rows up to the change." + cut),
        ("weight", settings.weights, "A sampling weight belongs to a person, not to a period."),
        ("count", settings.counts, "A count belongs to a person's whole follow-up."),
        ("cluster", settings.cluster, "Give each person one, as with --derive."),
    ):  # fmt: skip
        if fixed is not None and holds(source, fixed):
            codes = _codes(source, fixed)
            # With --person, what is fixed need only be on the first row.
            changed = (codes[after] != codes[first]) & ((codes[after] > 0) | (not declared))
            check(changed, f"change in their {flag}, {fixed!r}", remedy)
    if start is None:
        _doubt_other_origins(
            source, outcome, stop, order[opens], stop[after] - stop[before], endings
        )

    last = np.zeros(source.rows.max() + 1, dtype=np.int64)
    last[source.rows[order[opens]]] = source.rows[order[np.roll(opens, -1)]]
    source.log.say(
        f"The start/stop rows of {source.title} were joined into one for each {name!r}, with "
        "the covariates of the first row and the event of the last."
    )
    source.leave_out(among(after), JOINED)
    return Ends(source, last, by_cluster=not declared)


def _doubt_other_origins(
    source: Source, outcome: str, stop: Floats, first: Ints, lengths: Floats, endings: Floats
) -> None:
    """Periods of one length that have no start are taken to run from time zero to their number."""
    length = float(np.median(lengths))
    if np.isclose(lengths, length, rtol=_ROUNDING).mean() < 0.5:
        return
    column, size = quote_name(outcome), number_text(float(f"{length:.9g}"))
    if late := int((stop[first] > 1.5 * length).sum()):
        recipe = f"{source.role}:start=GREATEST({column} - {size}, 0)"
        source.log.doubt(
            "undeclared-design",
            outcome,
            f"In {source.title}, {late:,} of the people have no row for the first period, but were "
            f"taken to be at risk in it. If they joined later, add --derive {pasted(recipe)} "
            "--entry start.",
        )
    elif not stop[first].any() and endings[first].any():
        source.log.doubt(
            "several-rows",
            outcome,
            f"{source.where(outcome)} starts from 0, where there are events, so it seems to give "
            "the start of each period and not its end. If so, add --derive "
            f"{pasted(f'{source.role}:{outcome}={column} + {size}')}.",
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
        distinct[np.abs(distinct - horizon) <= _ROUNDING * horizon] = horizon
    return distinct[place]


def leave_out_never_at_risk(ends: Ends, settings: DataSettings) -> None:
    source, entry, outcome = ends.source, settings.entry, settings.outcome
    assert entry is not None
    assert outcome is not None
    start, stop = read_times(source, entry, "--entry"), ends.view().measure(outcome)
    remedy = f"{source.role}:{entry}=COALESCE({quote_name(entry)}, 0)"
    rule = f"If those rows were at risk from time zero, add --derive {pasted(remedy)}."
    refuse_missing(source, entry, np.isnan(start), rule)
    remedy = f"{source.role}:{entry}=GREATEST({quote_name(entry)}, 0)"
    rule = (
        f"Nobody is at risk before time zero. To start them there, add --derive {pasted(remedy)}."
    )
    refuse(source, entry, start, start < 0, rule)
    _refuse_late_entry(source, entry, outcome, start, stop)
    source.leave_out(
        (start - stop >= -_TIE * start) & (start > 0), f"never at risk: {entry} equals {outcome}"
    )


def _refuse_late_entry(
    source: Source, entry: str, outcome: str, start: Floats, stop: Floats
) -> None:
    if (late := start - stop > _TIE * np.abs(start)).any():
        raise DataError(
            f"{source.where(entry)} is after the end of follow-up, {outcome!r}, in "
            f"{count(int(late.sum()))} ({source.locate(late)}). Both must count from the same time "
            f"zero, in the same units: {outcome!r} is the time of exit, not the time since entry."
        )


def steps_between(start: Floats | None, stop: Floats, before: Ints, after: Ints) -> Floats:
    """The time from the end of one row to the start of the next.

    Rows with no start meet, unless they end together: those overlap.
    """
    if start is None:
        return np.where(stop[after] > stop[before], 0.0, -1.0)
    step = start[after] - stop[before]
    return np.where(np.abs(step) <= _ROUNDING * np.abs(stop[before]), 0.0, step)


def _are_groups(start: Floats, stop: Floats, before: Ints, after: Ints) -> bool:
    """Whether a cluster holds several people, whose times overlap or meet only by chance."""
    step = steps_between(start, stop, before, after)
    copied = (start[after] == start[before]) & (stop[after] == stop[before])
    step = step[~np.isnan(step) & ~copied]
    # Days that are counted with both ends included leave a step of 1.
    meeting, overlapping = np.mean(np.isin(step, (0, 1))) if len(step) else 0, (step < 0).sum()
    return bool(meeting < 0.5 and (overlapping >= 0.2 * len(step)))


def _codes(source: Source, name: str) -> Ints:
    cells = source.cells(name)
    keys = {level: level_key(level) for level in cells.levels()}
    ranks = cells.text().replace(keys).rank("dense")
    return ranks.fill_null(0).to_numpy().astype(np.int64)


def _holds_dates(source: Source, name: str) -> bool:
    try:
        return source.typed(name, source.cells(name).values).dtype == pl.Date
    except DataError:
        return False
