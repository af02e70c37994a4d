"""The columns that describe the design: outcome, event, strata, probabilities and clusters."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import polars as pl

from kbias.data.cells.labels import check_measured
from kbias.data.cells.spelling import count, fold, listing
from kbias.data.checks.plausibility import warn_of_lost_outcomes
from kbias.data.order import dense_rank
from kbias.data.roles.arms import choose_arms, is_among
from kbias.data.roles.variables import as_levels
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.settings.fields import DataSettings

_CENSORED = re.compile(r"(?!no[nt]? )(.* )?(\w{0,4}cnsr|cens|censor(ed|ing)?)( .*)?")


@dataclass(frozen=True, kw_only=True)
class Design:
    """Arrays over the usable rows of both studies, the trial's first."""

    in_trial: Mask
    treated: Mask
    outcome: Floats
    event: Mask | None
    stratum: Ints | None
    allocation: Floats | None
    cluster: Ints | None

    def take(self, rows: Ints) -> "Design":
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        taken = {name: None if array is None else array[rows] for name, array in arrays.items()}
        return Design(**taken)  # type: ignore[arg-type]

    def rows_of(self, role: str) -> Mask:
        return self.in_trial if role == "rct" else ~self.in_trial


def read_design(rct: Source, obs: Source, settings: DataSettings) -> Design:
    """Leave out the rows that lack one of these columns, and read the rest."""
    treatment, outcome = settings.treatment, settings.outcome
    assert treatment is not None
    assert outcome is not None
    sources = (rct, obs)
    treated_values = choose_arms(rct, obs, settings)
    for name in filter(None, (outcome, settings.event)):
        check_measured(name, sources)
    for source in sources:
        _leave_out_incomplete(source, settings, treated_values[source.role])

    in_trial = np.arange(len(rct.rows) + len(obs.rows)) < len(rct.rows)
    treated = np.concatenate([is_among(s, treatment, treated_values[s.role]) for s in sources])
    outcomes = [source.measure(outcome) for source in sources]
    event = stratum = allocation = cluster = None
    if settings.event is not None:
        event = np.concatenate([_events(source, settings.event) for source in sources])
        for source, times in zip(sources, outcomes, strict=True):
            _refuse(source, outcome, times, times < 0, "A follow-up time cannot be negative.")
    if settings.strata:
        codes, shares = _strata(rct, settings, treated[in_trial])
        stratum = np.concatenate([codes, np.full(len(obs.rows), -1)])
        allocation = shares[codes]
    if settings.propensity is not None:
        allocation = rct.measure(settings.propensity)
        rule = "A probability of treatment must be above 0 and below 1."
        _refuse(rct, settings.propensity, allocation, (allocation <= 0) | (allocation >= 1), rule)
    if allocation is not None:
        allocation = np.concatenate([allocation, np.full(len(obs.rows), np.nan)])
    if settings.cluster is not None:
        first, second = (_clusters(source, settings.cluster) for source in sources)
        cluster = np.concatenate([first, second + len(first)])
    return Design(
        in_trial=in_trial,
        treated=treated,
        outcome=np.concatenate(outcomes),
        event=event,
        stratum=stratum,
        allocation=allocation,
        cluster=cluster,
    )


def _leave_out_incomplete(source: Source, settings: DataSettings, treated: Sequence[str]) -> None:
    numeric = [settings.outcome, settings.event]
    coded: list[str] = []
    if source.role == "rct":
        numeric.append(settings.propensity)
        coded += settings.strata
    if settings.cluster is not None and source.has_values(settings.cluster):
        coded.append(settings.cluster)
    for name in [*filter(None, numeric), *coded]:
        if not source.has_values(name):
            raise DataError(f"{source.where(name)} has no values in the rows of either arm.")
        if name in coded:
            missing = source.cells(name).values.is_null().to_numpy()
        else:
            missing = np.isnan(source.measure(name))
        if name in (settings.outcome, settings.event) and missing.any():
            in_arm = is_among(source, settings.treatment or "", treated)
            warn_of_lost_outcomes(source.where(name), missing, in_arm, source.log)
        source.leave_out(missing, f"{name} is missing")


def _refuse(source: Source, name: str, values: Floats, wrong: Mask, rule: str) -> None:
    if wrong.any():
        raise DataError(
            f"{source.where(name)} holds {listing(np.unique(values[wrong]).tolist(), 4)} "
            f"({source.locate(wrong)}). {rule}"
        )


def _events(source: Source, name: str) -> Mask:
    values = source.measure(name)
    rule = (
        "It must be 1 for the event and 0 for censoring: competing risks are not modelled. "
        f"To recode a value, use --rename {name + ':OLD=NEW'!r}."
    )
    _refuse(source, name, values, (values != 0) & (values != 1), rule)
    _check_not_censoring(source, name)
    return np.asarray(values == 1)


def _check_not_censoring(source: Source, name: str) -> None:
    """CDISC's CNSR is 1 for censoring. Other files use the same word the other way round."""
    cells, role = source.cells(name), source.role
    remedy = f"--rename {f'{role}:{name}:0=1'!r} --rename {f'{role}:{name}:1=0'!r}"
    if not cells.labels_are_values() and _CENSORED.fullmatch(fold(cells.shown("1"))):
        raise DataError(
            f"{source.where(name)} must be 1 for the event, but labels 1 {cells.shown('1')!r}. "
            f"Reverse it with {remedy}."
        )
    written = source.table.columns[source.position(name)]
    if _CENSORED.fullmatch(fold(written)) and not source.edits.renames_for(role, name):
        source.log.warn(
            "censoring-indicator",
            f"{source.where(written)} was read as 1 for the event, but its name suggests 1 for "
            f"censoring. If so, reverse it with {remedy}.",
        )


def _strata(rct: Source, settings: DataSettings, treated: Mask) -> tuple[Ints, Floats]:
    """Each trial row's stratum, and each stratum's treated share."""
    columns = [
        as_levels(name, [rct.cells(name).labelled()], rct.log, limited=False)
        for name in settings.strata
    ]
    codes = dense_rank([column.values for column in columns])
    shares = np.bincount(codes, treated) / np.bincount(codes)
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


def _clusters(source: Source, name: str) -> Ints:
    """Codes below the number of rows. Identifiers are compared exactly: a1 is not A1."""
    if not source.has_values(name):
        return np.arange(len(source.rows))
    values = source.cells(name).values
    if values.dtype == pl.String:
        # Order as numbers where that merges nothing, so that CSV and Parquet agree.
        for kind in (pl.Int64, pl.Float64):
            numbers = values.cast(kind, strict=False)
            if not numbers.has_nulls() and numbers.n_unique() == values.n_unique():
                values = numbers
                break
    return values.rank("dense").to_numpy().astype(np.int64) - 1
