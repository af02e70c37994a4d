"""From the settings to the two studies' sources, whether they come as two tables or as one."""

import codecs
import os
import re
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kbias.data.cells.missing_days import doubt_missing_days
from kbias.data.cells.numbers import MARKS
from kbias.data.cells.spelling import fold, level_key, listing
from kbias.data.edits import old_names, parse_edits
from kbias.data.files import open_table, reading
from kbias.data.files.hashing import hash_columns, hash_path
from kbias.data.files.table import Options
from kbias.data.held import Held
from kbias.data.limits import check_rows
from kbias.data.log import Log
from kbias.data.roles.values import discreetly, tally
from kbias.data.sentences import Sentence
from kbias.data.source import STUDIES, Source
from kbias.data.visits import find_visits
from kbias.errors import DataError, UsageError
from kbias.settings.fields import DataSettings
from kbias.settings.values import for_study

if TYPE_CHECKING:
    from kbias.data.sql.shaping import Shaping


@dataclass(frozen=True)
class Inputs:
    """The studies that come as rows, opened: their columns are known, but no rows are read yet."""

    settings: DataSettings
    sources: dict[str, Source]
    """By role: both studies, or one that is read alone."""
    shapings: "dict[str, Shaping]" = field(default_factory=dict)
    """For each study that has a `--derive` or a `--where`."""

    @property
    def rct(self) -> Source:
        return self.sources["rct"]

    @property
    def obs(self) -> Source:
        return self.sources["obs"]

    def read(self, rct_names: Iterable[str] = (), obs_names: Iterable[str] = ()) -> dict[str, Any]:
        """Read these columns into the sources, and return the name and hash of each table."""
        settings = self.settings
        names = {"rct": [*rct_names], "obs": [*obs_names]}
        codes = [settings.study, settings.treatment, settings.event, settings.cluster]
        codes.append(settings.person)
        verbatim = [*filter(None, codes), *settings.strata, *settings.categorical]
        for role, shaping in self.shapings.items():
            names[role] += shaping.file_columns
            verbatim += shaping.file_columns
        if settings.data is None:
            identities = {
                role: _read(getattr(settings, role), [source], names[role], verbatim)
                for role, source in self.sources.items()
            }
        else:
            assert settings.study is not None
            assert settings.rct_value is not None
            both = [settings.study, *names["rct"], *names["obs"]]
            sources = list(self.sources.values())
            identities = {"data": _read(settings.data, sources, both, verbatim)}
            self._split(settings.study, settings.rct_value)
        for role, source in self.sources.items():
            source.leave_out_totals(settings.counts)
            source.visits = find_visits(source, self.shapings.get(role, source).cells, settings)
            if role in self.shapings:
                self.shapings[role].apply()
        for shaping in self.shapings.values():
            shaping.check_levels(self.shapings.values())
        doubt_missing_days(list(self.sources.values()), settings)
        if settings.data is not None and "obs" in self.sources:
            _tell_of_pooling(self.obs, settings.study or "")
        return identities

    def _split(self, column: str, value: str) -> None:
        first = next(iter(self.sources.values()))
        shaping = self.shapings.get(first.role)
        cells = shaping.cells(column) if shaping else first.cells(column)
        levels = cells.levels()
        marks = [level for level in cells.find(value)[0] if level in levels]
        if not marks or len(marks) == len(levels):
            raise DataError(
                f"{'Every' if marks else 'No'} row of {first.file or 'the table'} has "
                f"{value!r} in column {column!r}, which holds {listing(levels)}. --rct-value "
                "must mark the trial's rows, and leave the observational study's."
            )
        text = cells.text()
        in_trial = text.is_in(marks).fill_null(False).to_numpy()
        for role, source in self.sources.items():
            source.rows = np.flatnonzero(in_trial if role == "rct" else ~in_trial)
            source.rows_read = len(source.rows)
        if "obs" in self.sources:
            self.obs.leave_out(text.is_null().to_numpy()[~in_trial], f"{column} is missing")


def _tell_of_pooling(obs: Source, column: str) -> None:
    """Of the rows that --where has left."""
    rows = tally(obs.cells(column))
    if len(set(map(level_key, rows))) > 1:
        levels = discreetly(sorted(rows), rows)
        obs.log.say(Sentence("The observational study pools ", levels, f" of {column!r}."))


def open_inputs(settings: DataSettings, log: Log, roles: Sequence[str] = tuple(STUDIES)) -> Inputs:
    """Open the studies of these roles. What the settings say of another study is passed over."""
    one = settings.data is not None
    given = {role: _local(settings.data if one else getattr(settings, role)) for role in roles}
    options = {role: _options(settings, role) for role in roles}
    files = {role: t.name if isinstance(t, Path | Held) else None for role, t in given.items()}
    tables = {}
    for role in roles[:1] if one else roles:
        with reading(files[role] or STUDIES[role]):
            table = given[role]
            opener = table.open if isinstance(table, Held) else partial(open_table, table)
            tables[role] = opener(options[role], log)
    if one:
        tables = dict.fromkeys(roles, tables[roles[0]])
    elif (
        sum(isinstance(table, Path) for table in given.values()) == 2
        and given["rct"].samefile(given["obs"])
        and options["rct"].sheet == options["obs"].sheet
    ):
        raise DataError(
            f"--rct and --obs are the same file, {given['rct']}. For one table that holds both "
            "studies, use --data, --study and --rct-value; for two sheets or tables, "
            "--sheet rct=A,obs=B."
        )
    if not any(isinstance(table, Held) for table in given.values()):  # Else another may need it.
        if settings.sheet and not any(table.has_sheets for table in tables.values()):
            raise UsageError("--sheet needs a workbook or an R file. Leave it out.")
        if settings.encoding and not any(table.takes_encoding for table in tables.values()):
            raise UsageError("--encoding needs a text, Stata, SAS, SPSS or R file. Leave it out.")
        if settings.separator and not any(table.separator for table in tables.values()):
            raise UsageError("--separator needs a text file. Leave it out.")
    columns = {role: table.columns for role, table in tables.items()}
    edits = parse_edits(settings.rename, settings.na, columns)
    sources = {
        role: Source(
            role=role,
            file=files[role],
            table=tables[role],
            options=options[role],
            edits=edits,
            log=log,
        )
        for role in roles
    }
    shapings = {}
    for role in roles:
        if _has_sql(settings, role):
            from kbias.data.sql.shaping import Shaping

            shapings[role] = Shaping(sources[role], settings)
    return Inputs(settings, sources, shapings)


def _has_sql(settings: DataSettings, role: str) -> bool:
    """The parser is imported only then."""
    return bool(for_study((*settings.derive, *settings.where), role))


def _local(table: Any) -> Any:
    return Path(os.path.expanduser(table)) if isinstance(table, str | os.PathLike) else table  # noqa: PTH111


def _read(
    given: Any, sources: list[Source], names: Iterable[str], verbatim: Sequence[str]
) -> dict[str, str]:
    """The text of the `verbatim` columns matters, even where it is that of numbers."""
    first, given = sources[0], _local(given)
    found = {source.position(name) for name in names for source in sources if source.has(name)}
    folded = {*map(fold, verbatim), *(edit.column for edit in first.edits.levels)}
    as_text = {
        at for source in sources for at, name in enumerate(source.names) if fold(name) in folded
    }
    # Derived columns come after the table's own.
    positions = sorted(place for place in found if place < len(first.table.columns)) or [0]
    name = first.file or (first.title if len(sources) == 1 else "the table")
    with reading(name), ThreadPoolExecutor(1) as pool:
        hashed = pool.submit(hash_path, given) if isinstance(given, Path) else None
        compact = first.table.compact
        read, parsed = compact(positions, as_text) if compact else (first.table.read(positions), {})
        # A plain name of our own, because Polars takes some names for patterns.
        columns = [column.alias("value") for column in read]
        if columns[0].is_empty():
            raise DataError(f"There are no rows in {name}.")
        check_rows(name, len(columns[0]))
        if isinstance(given, Held):
            identity = given.identity()
        elif hashed is not None:
            identity = {"name": given.resolve().name, "sha256": hashed.result()}
        else:
            named = {first.table.columns[at]: columns[n] for n, at in enumerate(positions)}
            identity = {"name": "data frame", "sha256": hash_columns(named)}
    for source in sources:
        source.fill(dict(zip(positions, columns, strict=True)), parsed)
    return identity


def _options(settings: DataSettings, role: str) -> Options:
    decimal = _for_study(settings.decimal, role)
    if decimal is not None:
        decimal = MARKS.get(decimal.lower(), decimal)
        if decimal not in MARKS.values():
            raise UsageError(f"--decimal must be point or comma, not {decimal!r}.")
    date_order = _for_study(settings.date_order, role)
    if date_order not in (None, "dmy", "mdy"):
        raise UsageError(f"--date-order must be dmy or mdy, not {date_order!r}.")
    named = [settings.treatment, settings.outcome, settings.event, *old_names(settings.rename)]
    if _has_sql(settings, role):
        from kbias.data.sql.shaping import columns_named

        named += columns_named(settings, role)
    return Options(
        prefix=f"{role}=" if settings.data is None else "",
        landmarks=frozenset(fold(name) for name in [*named, *(settings.covariates or ())] if name),
        sheet=_for_study(settings.sheet, role),
        encoding=_encoding(_for_study(settings.encoding, role)),
        separator=_for_study(settings.separator, role),
        decimal=decimal,
        date_order=date_order,
    )


def _encoding(given: str | None) -> str | None:
    """Python's own name for it."""
    if given is None:
        return None
    try:
        "a".encode(given)
    except (LookupError, ValueError):
        raise UsageError(
            f"--encoding {given!r} is not known. Examples: cp1252, latin-1, shift_jis."
        ) from None
    return codecs.lookup(given).name


def _for_study(setting: str | None, role: str) -> str | None:
    """One study's part of a setting that is either `VALUE` or `rct=A,obs=B`."""
    if setting is None or not setting.startswith(("rct=", "obs=")):
        return setting
    parts = re.split(r"(?:^|, ?)(rct|obs)=", setting)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(role)
