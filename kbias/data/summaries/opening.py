"""Read one study's rows as a summary asks: its scale, horizon, eligibility and columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from kbias.data.cells.spelling import fold
from kbias.data.inputs import Inputs
from kbias.data.load import load_one
from kbias.data.log import Log
from kbias.data.patterns import matching
from kbias.data.sql.conditions import columns_of
from kbias.data.sql.shaping import Eligibility
from kbias.data.study import Study
from kbias.data.summaries import unmatched
from kbias.data.summaries.groups import columns_by
from kbias.data.summaries.model import Summary
from kbias.data.summaries.moments import as_sql
from kbias.data.summaries.outcomes import match_outcome
from kbias.data.summaries.strays import STRAYS, without_capped_strays
from kbias.errors import DataError, Notice, UsageError
from kbias.settings.consistency import check_together
from kbias.settings.fields import DataSettings


@dataclass(frozen=True, kw_only=True)
class Opened:
    """A summary and the rows that it asks for."""

    summary: Summary
    """Without the lines that the rows cannot express."""
    study: Study
    by: tuple[str, ...] | None
    """The columns that `--by` chooses."""
    lacking: unmatched.Problems
    """The lines whose columns the rows lack. The caller stops for them, after any doubts."""


def open_rows(
    settings: DataSettings, summary: Summary, role: str, log: Log, extra: tuple[str, ...] = ()
) -> Opened:
    """The eligible rows of the study in this role, with the summary's columns as covariates.

    The study's notices start with the log's.
    """
    _require_follow_up(settings, summary, log)
    source = Inputs(settings, Log(), [role]).sources[role]
    by = columns_by(settings.by, summary, source.names)
    match_outcome(summary, source, settings, log)
    summary, lacking = unmatched.by_columns(summary, source, settings)
    if settings.unmatched == "skip":
        summary, lacking = unmatched.skip(summary, lacking, log, other_people=False), {}
    rules = [*unmatched.rules_of(summary, source.names).values()]
    rules += [as_sql(name, list(source.names)) for name in summary.adjusted_for or ()]
    named = [source.names[source.position(name)] for rule in rules for name in columns_of(rule)]
    settings = eligible_only(settings, summary, role)
    if by is not None:
        settings = replace(settings, by=tuple(n for n in by if fold(n) in map(fold, named)))
    if summary.cap:  # Far outcomes are judged below, once the cap is allowed for.
        settings = replace(settings, accept=(*settings.accept, STRAYS))
    try:
        study = load_one(settings, role, list(dict.fromkeys([*named, *extra])), earlier=log.notices)
    except (DataError, UsageError) as problem:
        if isinstance(problem, DataError) and problem.doubts:
            raise
        reworded = _as_entries(str(problem), summary)
        if lacking:
            raise DataError(f"{unmatched.stop(lacking)}\nBesides: {reworded}") from None
        if reworded == str(problem):
            raise
        raise DataError(reworded) from None
    if summary.cap:
        study = without_capped_strays(study, summary.cap, settings.outcome or "", role)
    doubts = _doubt_added(named, summary, settings)
    study = replace(study, notices=(*study.notices, *doubts))
    if extra:
        own = {fold(name): name for name in study.covariates.columns}
        wanted = [study.covariates.get_column(own[fold(name)]).alias(name) for name in extra]
        study = replace(study, extra=pl.DataFrame(wanted))
    return Opened(summary=summary, study=study, by=by, lacking=lacking)


def eligible_only(settings: DataSettings, summary: Summary | None, role: str) -> DataSettings:
    """With the summary's criteria as a `--where` of the study in this role."""
    if summary is None or not summary.eligible:
        return settings
    return replace(settings, where=(*settings.where, Eligibility(f"{role}:{summary.eligible}")))


def _doubt_added(named: Sequence[str], summary: Summary, settings: DataSettings) -> list[Notice]:
    """A summary's columns join the covariates, as a Table 1 is measured before treatment.

    That is in doubt if `--covariates` says to leave one out, or if an old release guessed them.
    """
    items, doubts = settings.covariates or (), []
    for name in dict.fromkeys(named):
        left_out = any(matching(item[1:], [name]) for item in items if item.startswith("!"))
        if left_out and fold(name) not in map(fold, items):
            seen = f"--covariates leaves out {name!r}, but {summary.source} has it"
        elif summary.guessed_covariates and not any(matching(item, [name]) for item in items):
            seen = (
                f"{name!r} is not in --covariates, but an earlier release, which took every column "
                f"by default, wrote it in {summary.source}"
            )
        else:
            continue
        message = (
            f"{seen}, so it would be adjusted for. If it was measured before treatment, name it in "
            "--covariates. If it came later, delete its lines from that file."
        )
        doubts.append(Notice("unfit-covariate", message, column=name))
    return doubts


def _as_entries(message: str, summary: Summary) -> str:
    """A message about the flags that the summary stood in for, naming its entries instead."""
    entry = f"eligible = {summary.eligible!r} of {summary.source}"
    message = message.replace(f"--where {summary.eligible!r}", entry)
    if summary.horizon is None:
        return message
    flag = re.escape(f"--horizon {summary.horizon:g}") + r"(?!\.?[0-9])"
    return re.sub(flag, lambda _: f"horizon = {summary.horizon:g} of {summary.source}", message)


def _require_follow_up(settings: DataSettings, summary: Summary, log: Log) -> None:
    if summary.hazard == "subdistribution" and settings.event and not settings.competing:
        raise UsageError(
            f"{summary.source} has Fine and Gray's subdistribution hazard ratio. Name the codes of "
            f"the competing events in {settings.event!r} with --competing."
        )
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
            "limited-follow-up",
            "All of the rows' follow-up is used, and a hazard ratio may change with time. "
            + remedy,
            column="horizon",
        )
    check_together(settings)
