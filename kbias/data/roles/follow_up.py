"""When each person's follow-up starts and ends, also if it comes as several start/stop rows."""

import copy
from dataclasses import dataclass

import numpy as np
import polars as pl

from kbias.data.cells.spelling import count, level_key
from kbias.data.roles.clusters import cluster_codes
from kbias.data.roles.events import CENSORED, read_endings
from kbias.data.roles.values import holds, refuse, refuse_missing
from kbias.data.source import Source
from kbias.data.sql.conditions import quote_name
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.settings.fields import DataSettings

_ROUNDING = 1e-6
"""Two times that differ by less, relative to their size, are one time that was stored twice."""


@dataclass(frozen=True)
class Ends:
    """For each row of a table, the row that holds the end of that person's follow-up."""

    source: Source
    last: Ints | None = None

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
        f"Count the days from the date on which it began: --derive {recipe!r} {flag} {new}, with "
        "--horizon in days."
    )


def join_rows(source: Source, settings: DataSettings) -> Ends:
    """Keep the first of each person's start/stop rows. A centre's rows overlap, and stay apart."""
    entry, cluster, outcome = settings.entry, settings.cluster, settings.outcome
    if not holds(source, entry) or not holds(source, cluster):
        return Ends(source)
    assert entry is not None
    assert cluster is not None
    assert outcome is not None
    source.leave_out(source.cells(cluster).values.is_null().to_numpy(), f"{cluster} is missing")
    start, stop = read_times(source, entry, "--entry"), read_times(source, outcome, "--outcome")
    person = cluster_codes(source, cluster)
    order = np.lexsort((stop, start, person))
    # Each pair is a row and the one that follows it in the same cluster.
    later = np.flatnonzero(person[order][1:] == person[order][:-1]) + 1
    before, after = order[later - 1], order[later]
    if len(later) == 0 or _are_groups(start, stop, before, after):
        return Ends(source)

    def among(rows: Ints) -> Mask:
        return np.bincount(rows, minlength=len(start)) > 0

    def check(wrong: Mask, fault: str, remedy: str) -> None:
        if wrong.any():
            people = len(np.unique(person[after[wrong]]))
            first = np.flatnonzero(wrong)[0]
            raise DataError(
                f"The start/stop rows of {count(people, 'value')} of {cluster!r} in {source.title} "
                f"{fault} (first in {source.locate(among(np.r_[before[first], after[first]]))}). "
                f"{remedy}"
            )

    cut = f" A --where drops single periods if it names {entry!r}."
    joined = among(np.r_[before, after])
    endings = read_endings(source, settings)
    for name, values in ((entry, start), (outcome, stop), (settings.event or "", endings)):
        rule = "Start/stop rows cannot be joined without it. Fill it in, or leave the person out."
        refuse_missing(source, name, np.isnan(values) & joined, rule)
    _refuse_late_entry(source, entry, outcome, start, stop)
    step = steps_between(start, stop, before, after)
    check(step < 0, "overlap in time", "Each row must start when the one before it stops.")
    check(
        step > 0,
        "have a gap",
        "Each row must start when the one before it stops. If rows count whole days with both ends "
        f"included, add --derive {f'{source.role}:{entry}={quote_name(entry)} - 1'!r}; otherwise "
        "keep each person's rows up to the first gap.",
    )
    check(
        endings[before] != CENSORED,
        "go on after an event",
        "Only the time to the first event is compared: keep each person's rows up to that one."
        + cut,
    )
    for flag, fixed, remedy in (
        ("treatment", settings.treatment, "kbias compares treatments that are fixed at time zero: "
         "give each person the first row's, or keep the rows up to the change." + cut),
        ("weight", settings.weights, "A sampling weight belongs to a person, not to a period."),
        ("count", settings.counts, "A count belongs to a person's whole follow-up."),
    ):  # fmt: skip
        if fixed is not None and holds(source, fixed):
            codes = _codes(source, fixed)
            check(codes[before] != codes[after], f"change in their {flag}, {fixed!r}", remedy)

    opens = np.ones(len(order), dtype=bool)
    opens[later] = False
    last = np.zeros(source.rows.max() + 1, dtype=np.int64)
    last[source.rows[order[opens]]] = source.rows[order[np.roll(opens, -1)]]
    source.log.say(
        f"The start/stop rows of {source.title} were joined into one for each {cluster!r}, with "
        "the covariates of the first row and the event of the last."
    )
    source.leave_out(among(after), "joined to the same person's first row")
    return Ends(source, last)


def leave_out_never_at_risk(ends: Ends, settings: DataSettings) -> None:
    source, entry, outcome = ends.source, settings.entry, settings.outcome
    assert entry is not None
    assert outcome is not None
    start, stop = read_times(source, entry, "--entry"), ends.view().measure(outcome)
    remedy = f"{source.role}:{entry}=COALESCE({quote_name(entry)}, 0)"
    rule = f"If those rows were at risk from time zero, add --derive {remedy!r}."
    refuse_missing(source, entry, np.isnan(start), rule)
    remedy = f"{source.role}:{entry}=GREATEST({quote_name(entry)}, 0)"
    rule = f"Nobody is at risk before time zero. To start them there, add --derive {remedy!r}."
    refuse(source, entry, start, start < 0, rule)
    _refuse_late_entry(source, entry, outcome, start, stop)
    source.leave_out((start == stop) & (start > 0), f"never at risk: {entry} equals {outcome}")


def _refuse_late_entry(
    source: Source, entry: str, outcome: str, start: Floats, stop: Floats
) -> None:
    if (late := start > stop).any():
        raise DataError(
            f"{source.where(entry)} is after the end of follow-up, {outcome!r}, in "
            f"{count(int(late.sum()))} ({source.locate(late)}). Both must count from the same time "
            f"zero, in the same units: {outcome!r} is the time of exit, not the time since entry."
        )


def steps_between(start: Floats, stop: Floats, before: Ints, after: Ints) -> Floats:
    """The time from the end of one row to the start of the next."""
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
