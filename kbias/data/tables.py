"""The tables of a run, each opened and tidied once, and the views of them that its cases get."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import PurePath
from typing import Any, TypeVar

from kbias.data.cases.control_names import name_controls
from kbias.data.edits import parse_edits
from kbias.data.log import Log
from kbias.data.opening import File, check_files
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
        """The run's, with each negative control named in full."""
        given = settings.obs if settings.data is None else settings.data
        path = str(given) if isinstance(given, PurePath) else given
        self.given = settings.studies or {names_of([path])[0]: given}
        """By name, each observational study's table or summary."""
        self.is_shared = any(
            (settings.studies, settings.outcomes, settings.source, settings.imputation)
        )
        self.trial: File | None = None
        self.files: dict[str, File] = {}
        """Those of the observational studies, by name."""
        self.failures: dict[str, DataError] = {}
        """Of several studies, those that cannot be opened."""
        self._tidied: dict[object, StudyTable] = {}

        if settings.data is not None:
            self.trial = File(settings.data, settings, roles[0], is_shared=self.is_shared)
            self.files = dict.fromkeys(self.given, self.trial)
        else:
            self._open_each(roles)
        if not self.failures:
            check_files(settings, self.trial, list(self.files.values()))
        files = {"rct": [self.trial] if self.trial else [], "obs": list(self.files.values())}
        columns = {r: [c for f in files[r] for c in f.table.columns] for r in roles if files[r]}
        self.edits = parse_edits(settings.rename, settings.na, columns)
        if settings.negative_controls and "obs" in columns:
            controls = name_controls(settings, self._observational())
            self.settings, self._tidied = replace(settings, negative_controls=controls), {}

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
            own = replace(self.settings, **changes)
            self._tidied[key] = StudyTable(file, role, own, self.edits)
        return self._tidied[key]

    def tidy_rows(self, name: str) -> Source:
        """The tidy table of the study of this name, once a case has read it."""
        own = (t for t in self._tidied.values() if t.file is self.files[name] and t.is_tidy)
        return next(table.source for table in own if table.source.role == "obs")

    def check_renames(self) -> None:
        """Refuse to rename a level that no table has. It may be in one that is still unread."""
        others = self.files if len(self.files) > 1 else ()
        for edit, name in product(self.edits.unused(), others):
            with suppress(DataError):  # That study's own case reports any fault.
                table = self.table("obs", name, self.settings)
                column = table.source.names[position := table.source.position(edit.column)]
                read_columns([table], [column])
                if position in table.source.columns:
                    table.source.view(log=Log()).cells(column)
        for edit in self.edits.unused():
            raise DataError(f"--rename {edit.text!r}: the column has no level {edit.old!r}.")

    def release(self) -> None:
        """Forget the rows, unless another case will want them."""
        if not self.is_shared:
            self._tidied.clear()

    def _open_each(self, roles: Sequence[str]) -> None:
        settings = self.settings
        if "rct" in roles and _is_table(settings.rct):
            self.trial = File(settings.rct, settings, "rct", is_shared=self.is_shared)
        for name, table in self.given.items():
            try:
                if "obs" in roles and _is_table(table):
                    self.files[name] = File(table, settings, "obs", is_shared=self.is_shared)
            except DataError as error:
                self.failures[name] = error
        if len(self.failures) == len(self.given):
            raise next(iter(self.failures.values()))

    def _observational(self) -> list[Source]:
        """A study whose `--derive` or `--where` fails is left to report that in its own case."""
        sources = []
        for name in self.files:
            with suppress(DataError):
                sources.append(self.table("obs", name, self.settings).source)
        return sources or [self.table("obs", name, self.settings).source]


@dataclass(frozen=True)
class View:
    """Stands for the tables in the settings of a case, until the case has been read."""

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


def view_of(settings: DataSettings, roles: Sequence[str]) -> View:
    """That of a case. Settings that name files or frames are a run of their own."""
    for key in TABLES:
        if isinstance(view := getattr(settings, key), View):
            return view
    tables = Tables(settings, roles)
    return View(tables, next(iter(tables.given)))


def without_tables(settings: S) -> S:
    """For a case that has been read, and so can go to a worker. A word stands for each table."""
    words: dict[str, Any] = {k: "rows" for k in TABLES if isinstance(getattr(settings, k), View)}
    return replace(settings, **words)


def _is_table(given: Any) -> bool:
    return given is not None and not is_summary(given)
