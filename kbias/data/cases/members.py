"""From the settings of a whole run to those of each case: a study, an outcome and a copy."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np

from kbias.data.cases.copies import columns_for, line_up
from kbias.data.cases.double_counting import may_name_people
from kbias.data.cells.spelling import count, level_key, pasted
from kbias.data.files import reading
from kbias.data.held import Held
from kbias.data.inputs import open_inputs
from kbias.data.log import Log
from kbias.data.sentences import held
from kbias.data.source import Source
from kbias.data.sql.quoting import quote_name
from kbias.errors import DataError, UsageError
from kbias.numerics.arrays import Ints
from kbias.settings.fields import DataSettings, is_summary
from kbias.settings.plurals import names_of

S = TypeVar("S", bound=DataSettings)
MOST_STUDIES = 200
"""A convention: a `--source` with more values is far more likely a person's or a clinic's id."""
MOST_HELD = 20_000_000
"""The cells of a table that is split by `--source` up to which all are kept: a few hundred MB."""


@dataclass(frozen=True)
class Member:
    """One study of the run."""

    name: str
    copies: Sequence[dict[str, Any]] = ()
    """For each imputed copy, or else once, the tables that take the place of the settings' own."""
    imputed: tuple[str, ...] = ()
    """The roles that come in copies."""
    failure: str | None = None
    """Why its table could not be split into copies."""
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
    pairs = settings.outcomes or ((settings.outcome or "", settings.event),)
    times, events = ([pair[k] or pair[0] for pair in pairs] for k in (0, 1))
    distinct = (names for names in (times, events) if len(set(names)) == len(names))
    return next(distinct, [":".join(filter(None, pair)) for pair in pairs])


def members_of(settings: DataSettings) -> list[Member]:
    """The studies, with each table held so that it is read once however many cases use it."""
    key = "obs" if settings.data is None else "data"
    tables = settings.studies or {_name_of(getattr(settings, key)): getattr(settings, key)}
    settings = replace(settings, rct=_held(settings.rct))
    trial: dict[int, Ints] = {}
    if isinstance(settings.rct, Held):
        source = _read(settings, "rct")
        trial = line_up(source, settings) if settings.imputation else {}
    members, split = [], False
    for name, table in tables.items():
        own = replace(settings, **{key: _held(table)})
        try:
            for label, member in _split(own, key, trial):
                split |= label is not None
                full = "/".join(filter(None, [name * (len(tables) > 1 or not label), label]))
                members.append(replace(member, name=full))
        except DataError as error:
            if len(tables) == 1:
                raise
            members.append(Member(name, failure=str(error)))
    if settings.source is not None and not split:
        raise UsageError(f"No observational study has a column {settings.source!r}, for --source.")
    if settings.imputation is not None and not any(m.imputed or m.failure for m in members):
        raise UsageError(
            f"No study has copies numbered from 1 in a column {settings.imputation!r}, so "
            "--imputation does not apply."
        )
    return members


def _name_of(table: Any) -> str:
    return names_of([str(table) if isinstance(table, PurePath) else table])[0]


def _held(table: Any) -> Any:
    return table if table is None or is_summary(table) else Held.of(table)


def _read(settings: DataSettings, role: str, *, shaped: bool = False) -> Source:
    """One study with the columns that split it. `shaped` keeps only the rows of `--where`."""
    # One person's visits are joined within a study and a copy, and so only after the split.
    settings = replace(settings, person=None, where=settings.where if shaped else ())
    splitting = [name for name in (settings.source, settings.imputation) if name]
    derived = any(
        name.casefold() in text.casefold()
        for name in filter(None, (*splitting, settings.study))
        for text in settings.derive
    )
    inputs = open_inputs(
        settings if shaped or derived else replace(settings, derive=()), Log(), [role]
    )
    source = inputs.sources[role]
    names = [name for name in splitting if source.has(name)]
    if settings.imputation in names:
        names += columns_for(source, settings)
    if names or settings.data is not None:
        inputs.read(names, names)
    return source


def _split(
    settings: DataSettings, key: str, trial: dict[int, Ints]
) -> Iterator[tuple[str | None, Member]]:
    """The studies in one table, each with its value of `--source` if the table has that."""
    table = getattr(settings, key)
    if is_summary(table):
        yield None, _member(settings, key, trial, None, {})
        return
    source, both = _read(settings, "obs"), None
    if key == "data":
        rct = _read(settings, "rct")
        trial, both = line_up(rct, settings) if settings.imputation else {}, rct.rows
    parts: dict[str | None, Ints | None] = {None: None}
    if settings.source is not None and source.has(settings.source):
        parts = dict(_by_source(source, settings).items())
        _hold_columns(table, source, settings)
    everyone = source.rows
    for label, rows in parts.items():
        source.rows = everyone if rows is None else rows
        size = None if rows is None else len(rows)
        try:
            copies = line_up(source, settings) if settings.imputation else {}
            whole = rows is None and both is None
            member = _member(settings, key, trial, None if whole else source.rows, copies, both)
            yield label, replace(member, size=size)
        except DataError as error:
            if len(parts) == 1:
                raise
            yield label, Member("", failure=str(error), size=size)


def _hold_columns(table: Held, source: Source, settings: DataSettings) -> None:
    """Each study looks at columns that are not in use, and would read the whole file for them."""
    columns = range(len(source.table.columns))
    names = {at: source.names[at] for at in columns}
    if source.height * len(columns) > MOST_HELD:
        names = {at: name for at, name in names.items() if may_name_people(name, settings)}
    with suppress(DataError), reading(source.title):  # One that cannot be read may not be needed.
        table.store.read([*names], names)


def _by_source(source: Source, settings: DataSettings) -> dict[str, Ints]:
    """The rows of each value that `--where` leaves any of."""
    column = settings.source or ""
    cells = source.cells(column).labelled()
    spelling = {level_key(level): level for level in reversed(cells.levels())}
    labels = cells.text().replace({level: spelling[level_key(level)] for level in cells.levels()})
    kept = np.ones(len(source.rows), dtype=bool)
    if settings.where:
        with suppress(DataError):  # Each study then reports the fault in its own words.
            kept = np.isin(source.rows, _read(settings, "obs", shaped=True).rows)
    if (blank := labels.is_null().to_numpy() & kept).any():
        raise DataError(
            f"{source.where(column)} is blank in {source.locate(blank)}, so their study is "
            "unknown. Fill it in, or leave them out with --where "
            f"{pasted(f'obs:{quote_name(column)} IS NOT NULL')}."
        )
    present = set(labels.filter(kept).unique())
    levels = [level for level in cells.levels() if level in present]
    if not 2 <= len(levels) <= MOST_STUDIES:
        raise DataError(
            f"{source.where(column)} has {count(len(levels), 'different value')}, "
            f"but --source must tell from 2 to {MOST_STUDIES} studies apart."
        )
    names = [re.sub(r"^(-?[0-9]+)\.0+$", r"\1", level) for level in levels]
    return {
        name: source.rows[labels.eq_missing(level).to_numpy()]
        for name, level in zip(names, levels, strict=True)
    }


def _member(
    settings: DataSettings,
    key: str,
    trial: dict[int, Ints],
    rows: Ints | None,
    copies: dict[int, Ints],
    trial_rows: Ints | None = None,
) -> Member:
    """`rows` are the study's if it has no `copies`; `trial_rows` the trial's in a shared table."""
    if trial and copies and trial.keys() != copies.keys():
        raise DataError(
            f"The trial has {len(trial)} imputed copies and the observational study {len(copies)}, "
            f"or they are numbered differently in {settings.imputation!r}. Give both the same."
        )
    table, tables = getattr(settings, key), []
    for number in copies or trial or [0]:
        own, other = copies.get(number, rows), trial.get(number, trial_rows)
        if key == "data":
            tables.append({"data": table.part(np.r_[other, own])})
        else:
            rct = settings.rct if other is None else settings.rct.part(other)
            tables.append({"rct": rct, "obs": table if own is None else table.part(own)})
    return Member("", tables, ("rct",) * bool(trial) + ("obs",) * bool(copies))
