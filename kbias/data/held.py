"""A table that several cases share: each column is read once, and a case may get some rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from kbias.data.files import open_table, reading
from kbias.data.files.hashing import hash_columns, hash_path
from kbias.data.files.table import Options, Table
from kbias.data.log import Log
from kbias.errors import DataError, KbiasError
from kbias.numerics.arrays import Ints

_Column = tuple[pl.Series, set[str] | None]
"""Its values and, if the reader parsed them from text, the words that it took for missing."""


class _Store:
    """A file or a frame, with the columns that have been read from it."""

    def __init__(self, given: Any) -> None:
        if isinstance(given, str):
            given = Path(given).expanduser()
        # A lazy frame need not give its rows in the same order twice.
        self.given = given.collect() if isinstance(given, pl.LazyFrame) else given
        self.name = given.name if isinstance(given, Path) else None
        self.log = Log()
        self.table: Table | None = None
        self.failure: KbiasError | None = None
        self.columns: dict[int, _Column] = {}

    def open(self, options: Options) -> Table:
        if self.table is None and self.failure is None:
            try:
                with reading(self.name or "the table"):
                    self.table = open_table(self.given, options, self.log)
            except KbiasError as error:
                self.failure = error
        if self.table is None:
            raise self.failure or AssertionError
        return self.table

    def read(self, positions: Sequence[int], verbatim: Collection[int]) -> list[_Column]:
        assert self.table is not None
        unread = [
            at
            for at in positions
            if at not in self.columns or (at in verbatim and self.columns[at][1] is not None)
        ]
        if unread:
            compact = self.table.compact
            read, parsed = compact(unread, verbatim) if compact else (self.table.read(unread), {})
            for at, column in zip(unread, read, strict=True):
                self.columns[at] = column.alias("value"), parsed.get(at)
        return [self.columns[at] for at in positions]

    def readable(self) -> dict[str, pl.Series]:
        """Every column that can be read, as written. One that cannot may never be needed."""
        names = self.table.columns if self.table else ()
        for positions in (range(len(names)), *([at] for at in range(len(names)))):
            try:
                with reading(self.name or "the table"):
                    self.read(positions, positions)
            except DataError:
                continue
        return {names[at]: column for at, (column, _) in self.columns.items()}

    @cached_property
    def identity(self) -> dict[str, str]:
        if isinstance(self.given, Path):
            return {"name": self.given.resolve().name, "sha256": hash_path(self.given)}
        return {"name": "data frame", "sha256": hash_columns(self.readable())}

    def __getstate__(self) -> dict[str, Any]:
        """A worker may not see the file, so it is sent the columns."""
        if self.table is None:
            return vars(self)
        self.readable()
        table = replace(self.table, read=_unreadable, sample=None, compact=None)
        return vars(self) | {"given": None, "table": table, "identity": self.identity}


def _unreadable(positions: Sequence[int]) -> list[pl.Series]:
    raise ValueError(f"column {positions[0] + 1} is of a type that kbias does not read")


@dataclass(frozen=True, eq=False)
class Held:
    """Stands for a table in the settings of a case."""

    store: _Store
    rows: Ints | None = None
    """Their positions in the whole table, or `None` for all of it."""

    @classmethod
    def of(cls, given: Any) -> "Held":
        """Hold a path or a frame. Nothing is read yet."""
        return cls(_Store(given))

    @property
    def name(self) -> str | None:
        return self.store.name

    def identity(self) -> dict[str, str]:
        """The name and SHA-256 of the whole table."""
        return self.store.identity

    def part(self, rows: Ints) -> "Held":
        """Some of these rows, in the order given."""
        return Held(self.store, rows if self.rows is None else self.rows[rows])

    def open(self, options: Options, log: Log) -> Table:
        """The rows as a table. The options of the first call hold for all."""
        whole = self.store.open(options)

        def read(
            positions: Sequence[int], verbatim: Collection[int]
        ) -> tuple[list[pl.Series], dict[int, set[str]]]:
            found = dict(zip(positions, self.store.read(positions, verbatim), strict=True))
            for sentence in self.store.log.matched:
                log.say(sentence)
            log.notices += [each for each in self.store.log.notices if each not in log.notices]
            columns = [found[at][0] for at in positions]
            if self.rows is not None:
                columns = [column.gather(self.rows) for column in columns]
            return columns, {at: words for at, (_, words) in found.items() if words is not None}

        return replace(
            whole,
            read=lambda positions: read(positions, positions)[0],
            compact=read,
            sample=self._sample,
            positions=self.rows,
        )

    def _sample(self, positions: Sequence[int], rows: Ints) -> list[pl.Series]:
        """Columns that only a check looks at are not kept, if the reader can sample them."""
        table = self.store.table
        assert table is not None
        rows = rows if self.rows is None else self.rows[rows]
        if table.sample is not None and not self.store.columns.keys() >= {*positions}:
            return table.sample(positions, rows)
        return [column.gather(rows) for column, _ in self.store.read(positions, ())]
