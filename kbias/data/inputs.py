"""The tables of a run, each opened and tidied once; and a case's view of them."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, TypeVar

from kbias.data.cases.control_names import name_controls
from kbias.data.cells.missing_days import doubt_missing_days
from kbias.data.cells.spelling import level_key
from kbias.data.edits import parse_edits
from kbias.data.log import Log
from kbias.data.opening import File, check_files
from kbias.data.roles.values import discreetly, tally
from kbias.data.roles.weights import expand_counts
from kbias.data.sentences import Sentence
from kbias.data.source import STUDIES, Source
from kbias.data.tidying import StudyTable, read_columns
from kbias.errors import DataError
from kbias.settings.fields import TABLES, DataSettings, is_summary
from kbias.settings.plurals import names_of

S = TypeVar("S", bound=DataSettings)


class Tables:
    """Every file or frame of the studies in these roles, opened. No rows are read yet."""

    def __init__(self, settings: DataSettings, roles: Sequence[str] = tuple(STUDIES)) -> None:
        self.settings = settings
        given = settings.obs if settings.data is None else settings.data
        path = str(given) if isinstance(given, PurePath) else given
        self.given = settings.studies or {names_of([path])[0]: given}
        """By name, each observational study's table or summary."""
        self.is_shared = any(
            (settings.studies, settings.outcomes, settings.source, settings.imputation)
        )
        self.failures: dict[str, DataError] = {}
        """Of several studies, those that cannot be opened."""
        self.files: dict[str, File] = {}
        self.trial = self._open(settings.rct, "rct") if "rct" in roles else None
        for name, table in (
            self.given.items() if "obs" in roles or settings.data is not None else ()
        ):
            try:
                if file := self._open(table, "obs" if settings.data is None else roles[0]):
                    self.files[name] = file
            except DataError as error:
                if len(self.failures) + 1 == len(self.given):
                    raise next(iter(self.failures.values()), error) from None
                self.failures[name] = error
        if settings.data is not None:
            self.trial = next(iter(self.files.values()))
        if not self.failures:
            check_files(settings, self.trial, list(self.files.values()))
        files = {"rct": [self.trial] if self.trial else [], "obs": list(self.files.values())}
        columns = {r: [c for f in files[r] for c in f.table.columns] for r in roles if files[r]}
        self.edits = parse_edits(settings.rename, settings.na, columns)
        self._tidied: dict[object, StudyTable] = {}
        self.controls = settings.negative_controls
        """The negative controls, each named in full."""
        if self.controls and "obs" in columns:
            self.controls = name_controls(settings, self._observational())

    def table(self, role: str, name: str, settings: DataSettings) -> StudyTable:
        """The trial's, or that of the study of this name.

        A case's `settings` matter only beside a summary, which may add a `--where` of its own.
        """
        file = self.trial if role == "rct" else self.files[name]
        assert file is not None
        other = "obs" if role == "rct" else "rct"
        summary = path if is_summary(path := getattr(settings, other)) else None
        key = file, role, tuple(settings.where), summary is None
        if key not in self._tidied:
            changes: dict[str, Any] = {"where": settings.where, other: summary}
            self._tidied[key] = StudyTable(
                file, role, replace(self.settings, **changes), self.edits
            )
        return self._tidied[key]

    def last_read(self, name: str) -> Source:
        """The tidy table of the study of this name, once a case has read it."""
        own = (t for t in reversed(self._tidied.values()) if t.file is self.files[name])
        return next(table.source for table in own if table.source.role == "obs")

    def release(self) -> None:
        """Forget the rows, unless another case will want them."""
        if not self.is_shared:
            self._tidied.clear()

    def _open(self, given: Any, role: str) -> File | None:
        if given is None or is_summary(given):
            return None
        return File(given, self.settings, role, is_shared=self.is_shared)

    def _observational(self) -> list[Source]:
        """A study whose `--derive` or `--where` fails is left to report that in its own case."""
        sources = []
        for name in self.files:
            with suppress(DataError):
                sources.append(self.table("obs", name, self.settings).source)
        return sources or [self.table("obs", name, self.settings).source]


@dataclass(frozen=True)
class View:
    """Stands for the tables in the settings of a case."""

    tables: Tables
    name: str
    """That of the study's file."""
    study: str | None = None
    """Its value of `--source`."""
    copy: int = 0

    def span_in(self, whole: Source) -> range:
        """A study that is not imputed is the same beside each of the other's copies."""
        study = self.study if whole.role == "obs" else None
        return whole.parts.get((study, self.copy)) or whole.parts.get((study, 0), whole.span)


def without_tables(settings: S) -> S:
    """For a case that has been read, and so can go to a worker. A word stands for each table."""
    tables = {key: getattr(settings, key) for key in TABLES}
    return replace(settings, **{k: "rows" for k, t in tables.items() if isinstance(t, View)})


def view_of(settings: DataSettings, roles: Sequence[str]) -> View:
    """That of a case. Settings that name files or frames are a run of their own."""
    for key in TABLES:
        if isinstance(view := getattr(settings, key), View):
            return view
    tables = Tables(settings, roles)
    return View(tables, next(iter(tables.given)))


class Inputs:
    """The studies of one case that come as rows."""

    def __init__(self, settings: DataSettings, log: Log, roles: Sequence[str]) -> None:
        self._settings, self._log, self._view = settings, log, view_of(settings, roles)
        tables = self._view.tables
        self._tables = {role: tables.table(role, self._view.name, settings) for role in roles}
        self.controls = tables.controls
        self.sources = {role: table.source.view(log=log) for role, table in self._tables.items()}
        """By role. Until they are `read`, only the names of their columns are known."""
        for table in self._tables.values():
            log.extend(table.file.log)

    def read(
        self,
        rct_names: Iterable[str] = (),
        obs_names: Iterable[str] = (),
        categorical: Sequence[str] = (),
    ) -> dict[str, Any]:
        """Give the `sources` these columns and the case's people. Returns each file's identity."""
        settings, log, tables = self._settings, self._log, self._tables
        self._view.tables.release()
        names = [rct_names if role == "rct" else obs_names for role in tables]
        read_columns(list(tables.values()), names, self.controls, categorical)
        for role, table in tables.items():
            try:
                table.tidy(self.controls)
            finally:
                _tell(log, table.file.log, table.source.log)
            self.sources[role] = self._own_rows(table.source)
        for table in tables.values():
            table.shaping.check_levels([each.shaping for each in tables.values()], log)
        doubt_missing_days(list(self.sources.values()), settings)
        if settings.study is None:
            return {role: table.file.identity for role, table in tables.items()}
        if "obs" in tables:
            _tell_of_pooling(self.sources["obs"], settings.study)
        return {"data": table.file.identity}

    def _own_rows(self, whole: Source) -> Source:
        source = whole.part(self._view.span_in(whole), self._log)
        if len(source.rows) == 0:
            lost = "; ".join(source.left_out)
            raise DataError(f"No row of {source.title} is left: {lost}.")
        expand_counts(source, self._settings.counts or "")
        return source


def open_inputs(settings: DataSettings, log: Log, roles: Sequence[str] = tuple(STUDIES)) -> Inputs:
    """The studies of these roles. What the settings say of another study is passed over."""
    return Inputs(settings, log, roles)


def _tell(log: Log, *others: Log) -> None:
    """A condition that both studies share has one remedy, and so is one doubt."""
    doubted = {
        (each.code, each.column) for each in log.notices if each.code == "doubtful-condition"
    }
    for other in others:
        notices = [each for each in other.notices if (each.code, each.column) not in doubted]
        log.extend(Log(other.matched, notices))


def _tell_of_pooling(obs: Source, column: str) -> None:
    """Of the rows that --where has left."""
    rows = tally(obs.cells(column))
    if len(set(map(level_key, rows))) > 1:
        levels = discreetly(sorted(rows), rows)
        obs.log.say(Sentence("The observational study pools ", levels, f" of {column!r}."))
