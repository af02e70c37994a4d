"""Start/stop rows, joined into one for each person, whose outcomes are read where they end."""

from dataclasses import replace

import numpy as np

from kbias.data import conversion, remedies
from kbias.data.cells.spelling import count, level_key, number_text
from kbias.data.periods import ROUNDING, Periods, mostly_meet
from kbias.data.roles.events import CENSORED, read_endings
from kbias.data.roles.follow_up import read_times, refuse_late_entry
from kbias.data.roles.values import holds, refuse_missing
from kbias.data.source import Source
from kbias.data.visits import JOINED, one_each
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.settings.fields import DataSettings


def person_column(source: Source, settings: DataSettings) -> str | None:
    """That of `--person`. Without it, a `--cluster` of start/stop rows may name people."""
    if holds(source, settings.person):
        return settings.person
    has_both = holds(source, settings.entry) and holds(source, settings.cluster)
    return settings.cluster if has_both else None


def join_periods(source: Source, settings: DataSettings) -> None:
    """Keep the first of each person's periods. A cluster whose rows overlap is left as it is."""
    name, outcome = person_column(source, settings), settings.outcome
    if not (name and outcome and settings.event):
        return
    entry = settings.entry if holds(source, settings.entry) else None
    source.leave_out(source.is_missing(source.cells(name).values), f"{name} is missing")
    start = read_times(source, entry, "--entry") if entry else None
    stop = read_times(source, outcome, "--outcome")
    periods = Periods.of(source.persons(source.cells(name).values), start, stop)
    steps, is_declared = periods.steps(start, stop), name == settings.person
    if len(steps) == 0 or (
        start is not None and not is_declared and _are_groups(periods, start, stop)
    ):
        return

    def check(wrong: Mask, fault: str, remedy: str) -> None:
        _refuse_pairs(source, name, periods, wrong, fault, remedy)

    _refuse_blanks(source, outcome, stop, periods)
    if entry and start is not None:
        _refuse_blanks(source, entry, start, periods)
        refuse_late_entry(source, entry, outcome, start, stop)
        meet = "Each row must start when the one before it stops."
        earlier = remedies.derive(entry, "{} - 1", source.role)
        check(steps < 0, "overlap in time", meet)
        check(
            steps > 0,
            "have a gap",
            f"{meet} If rows count whole days with both ends included, add {earlier}; "
            "otherwise keep each person's rows up to the first gap.",
        )
    else:
        check(
            steps < 0,
            "end at the same time",
            f"{outcome!r} must count from time zero to the end of each period, and not give its "
            "length. If the rows are endpoints or copies, keep one kind with --where.",
        )
    switched = (
        "kbias compares treatments that are fixed at time zero: give each person the first row's, "
        f"or keep the rows up to the change. {_cut(entry or outcome)}"
    )
    for flag, fixed, remedy in (
        ("treatment", settings.treatment, switched),
        ("weight", settings.weights, "A sampling weight belongs to a person, not to a period."),
        ("count", settings.counts, "A count belongs to a person's whole follow-up."),
        ("cluster", settings.cluster, "Give each person one, as with --derive."),
    ):
        if fixed is not None and holds(source, fixed):
            codes = _codes(source, fixed)
            own, first = codes[periods.later], codes[periods.first[~periods.opens]]
            # With --person, what is fixed need only be on the first row.
            changed = (own != first) & (own > 0) if is_declared else own != first
            check(changed, f"change in their {flag}, {fixed!r}", remedy)
    source.log.say(
        f"The start/stop rows of {source.title} were joined into one for each {name!r}, with "
        "the covariates of the first row and the event of the last."
    )
    source.periods = replace(periods, rows=source.rows[periods.rows])
    source.joined_by = name
    source.leave_out(_among(source, periods.later), JOINED)


def every_period(source: Source) -> Source:
    """The source with all the rows that its people had, in the order of `Periods.rows`."""
    if source.periods is None:
        return source
    every = source.view(source.periods.rows)
    every.read_at = {}
    return every


def check_events(source: Source, settings: DataSettings) -> None:
    """An event of the comparison must be marked in a person's last period, if the times are the
    periods' own."""
    outcome, event = settings.outcome, settings.event
    if source.periods is None or not (outcome and event):
        return
    every = every_period(source)
    periods = replace(source.periods, rows=np.arange(len(every.rows)))
    if one_each(every.cells(outcome).values, periods.person) is not None:
        return
    endings = read_endings(every, settings)
    _refuse_blanks(every, event, endings, periods)
    entry = settings.entry if holds(source, settings.entry) else None
    remedy = "Only the time to the first event is compared: keep each person's rows up to that one."
    wrong, name = endings[periods.earlier] != CENSORED, source.joined_by
    _refuse_pairs(
        every, name, periods, wrong, "go on after an event", f"{remedy} {_cut(entry or outcome)}"
    )
    if entry is None:
        _doubt_other_origins(source, outcome, periods, conversion.measure(every, outcome), endings)


def read_at_end(source: Source, settings: DataSettings) -> None:
    """From here on, read the outcome and its event where each person's follow-up for it ends.

    That is the first period in which it is marked, or else the last. A column with one value for
    each person is read wherever it is filled in.
    """
    if (periods := source.periods) is None:
        return
    every, outcome, event = every_period(source), settings.outcome or "", settings.event
    values = every.cells(outcome).values
    is_steady = one_each(values, periods.person) is not None
    marks = read_endings(every, settings) if event else conversion.measure(every, outcome)
    ends = dict.fromkeys(
        filter(None, (outcome, event)), periods.ending(~np.isnan(marks), marks > 0)
    )
    several = f"{source.where(outcome)} has several values for one {source.joined_by!r}"
    if is_steady:
        known = values.is_not_null().to_numpy()
        ends[outcome] = periods.ending(known, known)
    elif event is None:
        if not np.isin(marks[~np.isnan(marks)], (0, 1)).all():
            raise DataError(f"{several}. Give each person one, or mark periods with 0 and 1.")
        source.log.say(f"{source.where(outcome)} was read as 1 for those with a 1 in any period.")
    elif (marks[np.roll(~periods.opens, -1)] > 0).any() and (
        one_each(every.cells(event).values, periods.person) is not None
    ):
        raise DataError(
            f"{several}, but {event!r} does not say in which period the event happened. Mark it "
            "in that period alone, or give its time in a column of its own."
        )
    source.read_at = {}
    for name, rows in ends.items():
        source.read_at[source.position(name)] = places = np.zeros(len(source.span), dtype=np.int64)
        places[periods.rows[periods.opens] - source.span.start] = rows


def _are_groups(periods: Periods, start: Floats, stop: Floats) -> bool:
    """Whether a cluster holds several people, whose times overlap or meet only by chance."""
    steps, earlier, later = periods.steps(start, stop), periods.earlier, periods.later
    copied = (start[later] == start[earlier]) & (stop[later] == stop[earlier])
    steps = steps[~np.isnan(steps) & ~copied]
    return not mostly_meet(steps) and bool((steps < 0).sum() >= 0.2 * len(steps))


def _among(source: Source, rows: Ints) -> Mask:
    return np.bincount(rows, minlength=len(source.rows)) > 0


def _cut(times: str) -> str:
    return f"A --where drops single periods if it names {times!r}."


def _refuse_pairs(
    source: Source, name: str | None, periods: Periods, wrong: Mask, fault: str, remedy: str
) -> None:
    """`wrong` is about each of the `later` periods and the one before it."""
    if wrong.any():
        people = len(np.unique(periods.person[~periods.opens][wrong]))
        pair = np.array([periods.earlier[wrong][0], periods.later[wrong][0]])
        raise DataError(
            f"The start/stop rows of {count(people, 'value')} of {name!r} in {source.title} "
            f"{fault} (first in {source.locate(_among(source, pair))}). {remedy}"
        )


def _refuse_blanks(source: Source, name: str, values: Floats, periods: Periods) -> None:
    fill = remedies.derive(name, "COALESCE({}, 0)", source.role)
    rule = (
        "Start/stop rows cannot be joined without it. Fill it in, or leave the person out. If "
        f"those are the rows of time zero, add {fill}."
    )
    joined = _among(source, np.r_[periods.earlier, periods.later])
    refuse_missing(source, name, np.isnan(values) & joined, rule)


def _doubt_other_origins(
    source: Source, outcome: str, periods: Periods, stop: Floats, endings: Floats
) -> None:
    """Periods of one length that have no start are taken to run from time zero to their number."""
    lengths, first = stop[periods.later] - stop[periods.earlier], periods.opens
    length = float(np.median(lengths))
    if np.isclose(lengths, length, rtol=ROUNDING).mean() < 0.5:
        return
    size = number_text(float(f"{length:.9g}"))
    if late := int((stop[first] > 1.5 * length).sum()):
        start = remedies.derive(outcome, f"GREATEST({{}} - {size}, 0)", source.role, into="start")
        source.log.doubt(
            "undeclared-design",
            outcome,
            f"In {source.title}, {late:,} of the people have no row for the first period, but were "
            f"taken to be at risk in it. If they joined later, add {start} --entry start.",
        )
    elif not stop[first].any() and endings[first].any():
        source.log.doubt(
            "several-rows",
            outcome,
            f"{source.where(outcome)} starts from 0, where there are events, so it seems to give "
            "the start of each period and not its end. If so, add "
            f"{remedies.derive(outcome, '{} + ' + size, source.role)}.",
        )


def _codes(source: Source, name: str) -> Ints:
    """Equal for spellings of one level, and 0 for a blank."""
    cells = source.cells(name)
    keys = {level: level_key(level) for level in cells.levels()}
    return cells.text().replace(keys).rank("dense").fill_null(0).to_numpy().astype(np.int64)
