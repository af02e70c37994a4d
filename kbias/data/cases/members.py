"""From the settings of a whole run to those of each case: a study, an outcome and a copy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from kbias.data import remedies
from kbias.data.cases.splitting import BLANK, splitting_columns
from kbias.data.cells.spelling import count
from kbias.data.doubts import doubts_first
from kbias.data.roles.plan import outcomes_of
from kbias.data.sentences import held
from kbias.data.source import Source
from kbias.data.tables import Tables, View, view_of
from kbias.data.tidying import StudyTable, read_columns
from kbias.errors import DataError, UsageError
from kbias.settings.fields import DataSettings, is_summary

S = TypeVar("S", bound=DataSettings)
MOST_STUDIES = 200
"""A convention: a `--source` with more values is far more likely a person's or a clinic's id."""


@dataclass(frozen=True)
class Member:
    """One study of the run."""

    name: str
    copies: Sequence[dict[str, Any]] = ()
    """For each imputed copy, or else once, the tables that take the place of the settings' own."""
    imputed: tuple[str, ...] = ()
    """The roles that come in copies."""
    failure: str | None = None
    """Why its table could not be opened, or split into copies."""
    size: int | None = None
    """Its number of rows, if it is named by a value of `--source`."""

    @property
    def private_name(self) -> str:
        """A study that fails may be a few rows with a slip in `--source`, which is their cell."""
        return self.name if self.size is None else held(self.name, by=self.size)

    @property
    def has_rows(self) -> bool:
        return bool(self.copies) and not is_summary(self.copies[0].get("obs"))

    def settings(self, whole: S, outcome: int = 0, copy: int = 0) -> S:
        """The settings of one case."""
        name, event = whole.outcomes[outcome] if whole.outcomes else (whole.outcome, whole.event)
        case = replace(whole, studies={}, outcome=name, event=event, **self.copies[copy])
        if whole.outcomes and event is None:
            case = replace(case, horizon=None, entry=None, event_value=(), competing=())
        return case


def has_trial(settings: DataSettings) -> bool:
    return settings.rct is not None or settings.data is not None


def outcome_names(settings: DataSettings) -> list[str]:
    """Each by its column; or by its event's, if several share one column of times."""
    pairs = outcomes_of(settings)
    times, events = [time for time, _ in pairs], [event or time for time, event in pairs]
    distinct = (names for names in (times, events) if len(set(names)) == len(names))
    return next(distinct, [":".join(filter(None, pair)) for pair in pairs])


def expand_controls(settings: S, studies: Sequence[DataSettings] = ()) -> S:
    """The settings with each control named in full, as it is in the cases of these `studies`."""
    if not settings.negative_controls:
        return settings
    view = view_of(studies[0] if studies else settings, ["obs"])
    return replace(settings, negative_controls=view.tables.settings.negative_controls)


def members_of(settings: DataSettings) -> list[Member]:
    """The run's studies. Only a table that is split into studies or copies is read for this."""
    tables, members = Tables(settings), []
    trial = _split_table(tables, "rct", "") if tables.trial else None
    trial_copies = _copies(trial.source, _in_use(trial.source)[None], settings) if trial else []
    for name in tables.given:
        try:
            members += _members_in(tables, name, trial_copies)
        except DataError as error:
            if len(tables.given) == 1:
                raise
            members.append(Member(name, failure=str(error)))
    if settings.source is not None and all(member.size is None for member in members):
        raise UsageError(f"No observational study has a column {settings.source!r}, for --source.")
    if settings.imputation is not None and not any(m.imputed or m.failure for m in members):
        raise UsageError(
            f"No study has copies numbered from 1 in a column {settings.imputation!r}, so "
            "--imputation does not apply."
        )
    return members


def _members_in(tables: Tables, name: str, trial_copies: list[int]) -> list[Member]:
    """The studies in one file."""
    if name in tables.failures:
        raise tables.failures[name]
    if name not in tables.files or (table := _split_table(tables, "obs", name)) is None:
        return [_member(View(tables, name), [], trial_copies)]
    source, settings, members = table.source, tables.settings, []
    studies = _in_use(source)
    if None not in studies:
        _check_studies(source, list(studies), settings.source or "")
    for study, numbers in studies.items():
        try:
            if study in table.unaligned:
                raise table.unaligned[study]
            copies = _copies(source, numbers, settings)
            member = _member(View(tables, name, study), copies, trial_copies)
        except DataError as error:
            if study is None:
                raise
            member = Member(name, failure=str(error))
        if study is not None:
            full = f"{name}/{study}" if len(tables.given) > 1 else study
            member = replace(member, name=full, size=len(source.parts[study, numbers[0]]))
        members.append(member)
    return members


def _split_table(tables: Tables, role: str, name: str) -> StudyTable | None:
    """A study's table, tidied, if it has a column of `--source` or `--imputation`."""
    settings = tables.settings
    if settings.source is None and settings.imputation is None:
        return None
    table = tables.table(role, name, settings)
    if not splitting_columns(table.source, settings):
        return None
    read_columns([table])
    with doubts_first(table.source.log.notices, settings.accept):
        table.tidy()
    return table


def _in_use(source: Source) -> dict[str | None, list[int]]:
    """By value of `--source`, the numbers of the copies of which `--where` leaves any row."""
    studies: dict[str | None, list[int]] = {}
    for (study, copy), span in source.parts.items():
        if np.ptp(np.searchsorted(source.rows, [span.start, span.stop])):
            studies.setdefault(study, []).append(copy)
    return studies


def _copies(source: Source, numbers: list[int], settings: DataSettings) -> list[int]:
    """None, if the study is not imputed."""
    if len(numbers) == 1 and numbers != [0]:
        raise DataError(
            f"{source.where(settings.imputation or '')} shows one imputed copy, which cannot tell "
            "how uncertain the imputed values are. Stack at least two, and preferably ten or more."
        )
    return [number for number in numbers if number]


def _check_studies(source: Source, studies: Sequence[str | None], column: str) -> None:
    if BLANK in studies:
        first = min(span.start for (study, _), span in source.parts.items() if study == BLANK)
        raise DataError(
            f"{source.where(column)} is blank in {source.locate(source.rows >= first)}, so their "
            "study is unknown. Fill it in, or leave them out with "
            f"{remedies.where(column, 'IS NOT NULL', 'obs')}."
        )
    if not 2 <= len(studies) <= MOST_STUDIES:
        raise DataError(
            f"{source.where(column)} has {count(len(studies), 'different value')}, "
            f"but --source must tell from 2 to {MOST_STUDIES} studies apart."
        )


def _member(view: View, copies: list[int], trial_copies: list[int]) -> Member:
    """A summary stays as it is, and each table gives way to a view."""
    tables = view.tables
    if trial_copies and copies and trial_copies != copies:
        raise DataError(
            f"The trial has {len(trial_copies)} imputed copies and the observational study "
            f"{len(copies)}, or they are numbered differently in {tables.settings.imputation!r}. "
            "Give both the same."
        )

    def in_place(view: View) -> dict[str, Any]:
        if tables.settings.data is not None:
            return {"data": view}
        obs = view if view.name in tables.files else tables.given[view.name]
        return {"rct": view if tables.trial else tables.settings.rct, "obs": obs}

    views = [in_place(replace(view, copy=number)) for number in copies or trial_copies or [0]]
    imputed = tuple(role for role, own in (("rct", trial_copies), ("obs", copies)) if own)
    return Member(view.name, views, imputed)
