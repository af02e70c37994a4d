"""The columns that describe the design: the arms, the outcome, follow-up, weights and clusters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kbias.data import conversion, remedies
from kbias.data.align.missing_outcomes import (
    check_blank_endings,
    check_blank_times,
    warn_of_lost_outcomes,
)
from kbias.data.cells.labels import check_measured
from kbias.data.cells.spelling import count, listing
from kbias.data.order import dense_rank
from kbias.data.roles import events, follow_up, start_stop, weights
from kbias.data.roles.arms import choose_arms, is_among
from kbias.data.roles.clusters import read_clusters
from kbias.data.roles.received import read_received
from kbias.data.roles.values import holds, refuse, trial_of
from kbias.data.roles.variables import as_levels
from kbias.data.source import Source
from kbias.data.study import DesignColumns
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.settings.fields import DataSettings


def read_design(sources: Sequence[Source], settings: DataSettings) -> DesignColumns:
    """Leave out the people who lack one of these columns, and read them."""
    treatment, outcome = settings.treatment or "", settings.outcome or ""
    for flag in ("weights", "counts", "entry", "person"):
        name = getattr(settings, flag)
        if name is not None and not any(holds(source, name) for source in sources):
            raise DataError(f"Column {name!r} has no values, so it cannot be the --{flag}.")
    if settings.event is not None:
        events.check_event_codes([start_stop.every_period(each) for each in sources], settings)
    for source in sources:
        start_stop.check_events(source, settings)
        start_stop.read_at_end(source, settings)
    treated_values = choose_arms(sources, settings)
    check_measured(outcome, sources)
    for source in sources:
        _leave_out_incomplete(source, settings, treated_values[source.role])

    design = DesignColumns(
        in_trial=np.concatenate([np.full(len(s.rows), s.role == "rct") for s in sources]),
        treated=np.concatenate([is_among(s, treatment, treated_values[s.role]) for s in sources]),
        outcome=np.concatenate([conversion.measure(source, outcome) for source in sources]),
        cluster=read_clusters(sources, settings),
        weight=weights.read_weights(sources, settings.weights),
    )
    if settings.event is not None:
        design = _with_follow_up(design, sources, settings)
    if (rct := trial_of(sources)) is not None:
        design = _with_assignment(design, rct, settings)
    return design


def refuse_constant_outcome(sources: Sequence[Source], design: DesignColumns, name: str) -> None:
    for source in sources if design.event is None else ():
        values = design.outcome[design.rows_of(source.role)]
        if values.min() == values.max():
            fill = remedies.derive(name, "COALESCE({}, 0)", source.role)
            blanks = values[0] == 1 and f"{name} is missing" in source.left_out
            raise DataError(
                f"{source.where(name)} is constant: it is {listing([float(values[0])])} in "
                "every usable row. An outcome must vary; check --outcome."
                + (f" If its blanks mean no, add {fill}." if blanks else "")
            )


def refuse_negative_times(sources: Sequence[Source], design: DesignColumns, name: str) -> None:
    for source in sources if design.event is not None else ():
        times = design.outcome[design.rows_of(source.role)]
        rule = "A follow-up time cannot be negative."
        if any(notice.code == "coarse-values" for notice in source.log.notices):
            move = remedies.derive(name, "CASE WHEN {} < 0 THEN 0 ELSE {} END", source.role)
            rule += " Dates with no day were read as the 15th, which may be before the start. To "
            rule += f"move those to the start, add {move}."
        elif len(codes := np.unique(times[times < 0])) <= 3:
            rule += f" If that means missing, add {remedies.na(name, codes)}."
        refuse(source, name, times, times < 0, rule)


def _leave_out_incomplete(source: Source, settings: DataSettings, arm: Sequence[str]) -> None:
    names = [settings.outcome, settings.event]
    if source.role == "rct":
        names += [settings.propensity, settings.received, *settings.strata]
    if holds(source, settings.cluster):
        names.append(settings.cluster)
    for name in filter(None, names):
        if not source.has_values(name):
            raise DataError(f"{source.where(name)} has no values in the rows of either arm.")
        if name == settings.outcome and settings.event is not None:
            times = follow_up.read_times(source, name, "--outcome")
            endings, missing = events.read_endings(source, settings), np.isnan(times)
            check_blank_endings(source, settings.event, times, endings)
            check_blank_times(source, name, times, endings)
        elif name == settings.event:
            missing = np.isnan(events.read_endings(source, settings))
        elif name in (settings.outcome, settings.propensity):
            missing = np.isnan(conversion.measure(source, name))
        else:
            missing = source.cells(name).values.is_null().to_numpy()
        if name in (settings.outcome, settings.event, settings.received) and missing.any():
            in_arm = is_among(source, settings.treatment or "", arm)
            warn_of_lost_outcomes(source, name, missing, in_arm)
        source.set_aside(missing, f"{name} is missing")
    if settings.entry is not None and holds(source, settings.entry):
        follow_up.leave_out_never_at_risk(source, settings.entry, settings.outcome or "")
    if settings.weights is not None and holds(source, settings.weights):
        weights.leave_out_weightless(source, settings.weights)


def _with_follow_up(
    design: DesignColumns, sources: Sequence[Source], settings: DataSettings
) -> DesignColumns:
    endings, entries = [], []
    for source in sources:
        endings.append(events.read_endings(source, settings))
        events.tell_endings(source, settings, endings[-1])
        late = holds(source, settings.entry)
        entries.append(
            conversion.measure(source, settings.entry or "") if late else np.zeros(len(source.rows))
        )
    ending, entry = np.concatenate(endings), np.concatenate(entries)
    if entry.any():
        both = follow_up.without_roundoff(np.r_[design.outcome, entry], settings.horizon)
        times, entry = np.split(both, 2)
    else:
        times = follow_up.without_roundoff(design.outcome, settings.horizon)
    return replace(
        design,
        outcome=times,
        event=ending == events.EVENT,
        competing=ending == events.COMPETING if settings.competing else None,
        entry=entry if entry.any() else None,
    )


def _with_assignment(design: DesignColumns, rct: Source, settings: DataSettings) -> DesignColumns:
    """What the trial alone has: its chances of treatment, and what its patients took."""
    size, others = len(rct.rows), int((~design.in_trial).sum())
    treated, allocation = design.treated[:size], None
    if settings.strata:
        weight = None if design.weight is None else design.weight[:size]
        codes, shares = _strata(rct, settings, treated, weight)
        design = replace(design, stratum=np.concatenate([codes, np.full(others, -1)]))
        allocation = shares[codes]
    if settings.propensity is not None:
        allocation = conversion.measure(rct, settings.propensity)
        rule = "A probability of treatment must be above 0 and below 1."
        refuse(rct, settings.propensity, allocation, (allocation <= 0) | (allocation >= 1), rule)
    if allocation is not None:
        design = replace(design, allocation=np.concatenate([allocation, np.full(others, np.nan)]))
    if settings.received is not None:
        took = read_received(rct, settings.received, settings.treatment or "", treated)
        design = replace(design, received=np.concatenate([took, design.treated[size:]]))
    return design


def _strata(
    rct: Source, settings: DataSettings, treated: Mask, weight: Floats | None
) -> tuple[Ints, Floats]:
    """Each trial row's stratum, and each stratum's treated share."""
    columns = [
        as_levels(name, [rct.cells(name).labelled()], rct.log, limited=False)
        for name in settings.strata
    ]
    codes = dense_rank([column.values for column in columns])
    shares = np.bincount(codes, treated) / np.bincount(codes)
    if weight is not None:
        order = np.argsort(weight)  # so that the sums do not depend on the order of the file
        totals = [np.bincount(codes[order], mass[order]) for mass in (weight * treated, weight)]
        shares = np.where((shares == 0) | (shares == 1), shares, totals[0] / totals[1])
    one_armed = np.flatnonzero((shares == 0) | (shares == 1))
    if len(one_armed):
        examples = []
        for code in one_armed[:3]:
            rows = np.flatnonzero(codes == code)
            levels = ", ".join(f"{c.name} = {c.show(c.values[rows[0]])}" for c in columns)
            arm = "treated" if shares[code] else "control"
            examples.append(f"{levels} (only {count(len(rows), arm + ' row')})")
        raise DataError(
            f"In {len(one_armed):,} of the {len(shares):,} strata of {rct.title} there is only one "
            f"arm: {'; '.join(examples)}. Merge small strata with --rename COLUMN:OLD=NEW, or give "
            "--propensity. If whole units were randomised, use --cluster."
        )
    return codes, shares
