"""Read one study's rows as a summary asks: its scale, horizon, eligibility and columns."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import polars as pl

from kbias.data.cells.spelling import fold, listing
from kbias.data.inputs import open_inputs
from kbias.data.load import load_one
from kbias.data.log import Log
from kbias.data.roles.plan import AFTER_TREATMENT
from kbias.data.source import Source
from kbias.data.sql.conditions import columns_of
from kbias.data.study import Study
from kbias.errors import DataError, UsageError, did_you_mean
from kbias.settings.consistency import check_together
from kbias.settings.fields import DataSettings
from kbias.summaries.model import Summary
from kbias.summaries.moments import as_sql

S = TypeVar("S", bound=DataSettings)


def adopt(settings: S, summary: Summary, log: Log) -> S:
    """The settings, with the summary's scale, horizon and estimand."""
    if settings.contrast == "control":
        raise UsageError(
            f"{summary.source} holds effects of treatment, and a published single arm cannot be "
            "compared with external controls. --contrast control needs the rows of both studies."
        )
    if settings.scale not in (None, summary.scale):
        raise UsageError(
            f"The scale is {settings.scale}, but the effects of {summary.source} are on the scale "
            f"{summary.scale}, and cannot be converted. Both studies need the same one."
        )
    settings = replace(settings, scale=summary.scale)
    if settings.event is None:
        return settings
    if settings.estimand != "risk" and summary.estimand not in (None, settings.estimand):
        raise UsageError(f"--estimand is rmst, but {summary.source} has {summary.estimand}.")
    if settings.horizon and summary.horizon and settings.horizon != summary.horizon:
        log.warn(
            "different-horizons",
            f"--horizon {settings.horizon:g} replaces the horizon of {summary.horizon:g} in "
            f"{summary.source}. Unless that is the same time in other units, the effects differ.",
            decisive=True,
        )
    return replace(
        settings,
        horizon=settings.horizon or summary.horizon,
        estimand=summary.estimand or settings.estimand,
    )


def load_against(
    settings: DataSettings, summary: Summary, role: str, log: Log, extra: tuple[str, ...] = ()
) -> tuple[Study, tuple[str, ...]]:
    """The eligible rows of the study in this role, with the summary's columns as covariates.

    Also the covariates that neither the summary nor the settings name.
    """
    _require_follow_up(settings, summary, log)
    source = open_inputs(settings, Log(), [role]).sources[role]
    named = []
    for entry, sql in _expressions(summary, list(source.names)):
        columns = columns_of(sql, what=f"In {summary.source}, {entry}")
        for column in columns:
            _require_baseline_column(source, column, f"In {summary.source}, {entry}", settings)
        named += [source.names[source.position(c)] for c in columns if entry != "eligible"]
    if summary.eligible:
        settings = replace(settings, where=(*settings.where, f"{role}:{summary.eligible}"))
    try:
        study = load_one(settings, role, list(dict.fromkeys([*named, *extra])))
    except (DataError, UsageError) as problem:
        if (reworded := _as_entries(str(problem), summary)) == str(problem):
            raise
        raise DataError(reworded) from None
    if extra:
        own = {fold(name): name for name in study.covariates.columns}
        wanted = [study.covariates.get_column(own[fold(name)]).alias(name) for name in extra]
        study = replace(study, extra=pl.DataFrame(wanted))

    given = set(map(fold, settings.covariates or ()))
    others: tuple[str, ...] = ()
    if settings.covariates is None:
        if others := tuple(name for name in study.covariates.columns if name not in named):
            log.say(
                f"Also adjusted for {listing(others, 12)}, which {summary.source} does not name. "
                "Leave out with --covariates any that were measured after treatment began."
            )
    elif added := [name for name in dict.fromkeys(named) if fold(name) not in given]:
        log.say(f"{listing(added, 12)} joined the covariates, being named in {summary.source}.")
    return study, others


def _as_entries(message: str, summary: Summary) -> str:
    """A message about the flags that the summary stood in for, naming its entries instead."""
    entry = f"eligible = {summary.eligible!r} of {summary.source}"
    message = message.replace(f"--where {summary.eligible!r}", entry)
    if summary.horizon is None:
        return message
    flag = re.escape(f"--horizon {summary.horizon:g}") + r"(?!\.?[0-9])"
    return re.sub(flag, lambda _: f"horizon = {summary.horizon:g} of {summary.source}", message)


def _expressions(summary: Summary, names: list[str]) -> Iterator[tuple[str, str]]:
    if summary.eligible:
        yield "eligible", summary.eligible
    yield from ((line.entry, as_sql(line.name, names)) for line in summary.baseline)
    yield from ((effect.entry, effect.group) for effect in summary.effects[1:])


def _require_baseline_column(source: Source, name: str, place: str, settings: DataSettings) -> None:
    if not source.has(name):
        known = [known for known in source.names if known]
        raise DataError(
            f"{place} uses the column {name!r}, which {source.title} lacks."
            f"{did_you_mean(name, known) or f' It has: {listing(known, 12)}.'} Match it with "
            "--rename OLD=NEW or --derive NAME=SQL, or leave the line out."
        )
    origins = {fold(name), *map(fold, source.inputs_of(name))}
    for flag in AFTER_TREATMENT:
        if (column := getattr(settings, flag)) is not None and fold(column) in origins:
            how = "the" if fold(column) == fold(name) else "derived from the"
            raise DataError(
                f"{place} uses {name!r}, which is {how} --{flag}. Choosing or weighting rows by "
                "what follows from treatment creates a bias. Leave the line out."
            )


def _require_follow_up(settings: DataSettings, summary: Summary, log: Log) -> None:
    if settings.event is None:
        if summary.scale == "hazard-ratio" or summary.estimand == "rmst":
            raise UsageError(
                f"{summary.source} compares times to an event. Give the follow-up time as "
                "--outcome, and name the event column with --event."
            )
        if summary.horizon:
            log.say(
                f"Without --event, {settings.outcome!r} is taken to be the outcome at the horizon "
                f"of {summary.horizon:g} in {summary.source}."
            )
    elif settings.horizon is None:
        remedy = f"Add horizon = ... to {summary.source}, in the units of {settings.outcome!r}."
        if summary.scale != "hazard-ratio":
            raise UsageError(f"--event needs the time at which the effects were measured. {remedy}")
        log.warn(
            "no-horizon",
            "All of the rows' follow-up is used, and a hazard ratio may change with time. "
            + remedy,
        )
    check_together(settings)
