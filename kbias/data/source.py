"""One study's table while it is being cleaned: its columns by name, and the rows still in use."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from kbias.data.cells import numbers
from kbias.data.cells.base import (
    Cells,
    clean,
    rename_levels,
    say_missing,
)
from kbias.data.cells.spelling import as_number, fold, listing, tidy
from kbias.data.edits import Edits
from kbias.data.files import reading
from kbias.data.files.table import Options, Table
from kbias.data.log import Log
from kbias.data.order import dense_rank
from kbias.data.periods import Periods
from kbias.errors import DataError, did_you_mean
from kbias.numerics.arrays import Floats, Ints, Mask

STUDIES = {"rct": "the trial", "obs": "the observational study"}


@dataclass
class Column:
    """A column of the whole table. It is cleaned when it is first wanted."""

    cells: Cells
    kind: pl.DataType | None = None
    """Its type in the file."""
    missing_words: set[str] | None = None
    """If the reader parsed it from text, the words that it took for missing."""
    log: Log | None = None
    """What cleaning it had to tell, once it is clean. Each case that uses it tells that again."""
    steps_taken: int = 0

    @classmethod
    def of(
        cls,
        values: pl.Series,
        labels: Mapping[str, str] | None,
        missing_words: set[str] | None = None,
    ) -> "Column":
        # A plain name of our own, because Polars takes some names for patterns.
        return cls(Cells(values.alias("value"), labels or {}), values.dtype, missing_words)


@dataclass(kw_only=True)
class Source:
    """Its views share the columns, and each has its own rows and log."""

    role: str
    file: str | None
    table: Table
    options: Options
    edits: Edits
    log: Log
    is_shared: bool = False
    """Whether other cases will want its columns."""
    rows: Ints = field(default_factory=lambda: np.arange(0))
    """The places, in the columns, of the rows in use."""
    span: range = range(0)
    """The places of all of its rows, whether or not they are in use."""
    parts: dict[tuple[str | None, int], range] = field(default_factory=dict)
    """The span of each value of `--source` and each imputed copy, which is 0 if there are none."""
    left_out_rows: dict[str, Ints] = field(default_factory=dict)
    """By reason."""
    set_aside_for: frozenset[str] = frozenset()
    """The reasons that take people from the answer, and not from the question, as --where does."""
    in_group: Mask | None = None
    """With `--group`, the places that meet it, among those that `--where` keeps."""
    before_criteria: dict[int, Column] = field(default_factory=dict)
    """Some columns as they were on all those rows, since the ineligible get no derived values."""
    counts: Floats | None = None
    """With `--counts`, the number of people at each place."""
    derived: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """For each column of `--derive`, the columns that fed it, directly or through others."""
    arms: list[str] | None = None
    """What the treated and the control arm are called, if each has one name."""
    steps: list[Callable[["Source", str, pl.Series], pl.Series]] = field(default_factory=list)
    """What is done to each whole column once it is clean, such as settling its visits."""
    periods: Periods | None = None
    """If start/stop rows were joined, the places of those that each person had."""
    joined_by: str | None = None
    """The column that names those people."""
    read_at: dict[int, Ints] = field(default_factory=dict)
    """For a column that is read in another period than the first, where: for each of the span."""
    without_day: dict[str, int] = field(default_factory=dict)
    """For each column of dates read so far in which some lack their day, how many do."""
    columns: dict[int, Column] = field(default_factory=dict)
    """By position, those that have been read or derived."""
    _origin: Ints | None = None
    _every_row: Ints | None = None
    _sample: list[pl.Series] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.names = self.edits.renamed(self.role, self.table.columns)
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            if name:
                self._positions.setdefault(fold(name), []).append(position)

    @property
    def title(self) -> str:
        return STUDIES[self.role] + (f" ({self.file})" if self.file else "")

    @property
    def height(self) -> int:
        """The length of the columns."""
        return 0 if self._every_row is None else len(self._every_row)

    @property
    def rows_in_file(self) -> Ints:
        """Where the file has the rows in use."""
        return self.rows if self._origin is None else self._origin[self.rows]

    @property
    def left_out(self) -> dict[str, int]:
        """The number of people who were left out, by reason."""
        return {reason: self.people_in(rows) for reason, rows in self.left_out_rows.items()}

    def people_in(self, rows: Ints | range) -> int:
        return len(rows) if self.counts is None else int(self.counts[np.unique(rows)].sum())

    def where(self, name: str) -> str:
        return f"Column {name!r} of {self.title}"

    def has(self, name: str) -> bool:
        return fold(name) in self._positions

    def is_unique(self, name: str) -> bool:
        return len(self._positions.get(fold(name), ())) == 1

    def inputs_of(self, name: str) -> tuple[str, ...]:
        """The columns from which this one was derived; none if it is as the file has it."""
        return next((fed for made, fed in self.derived.items() if fold(made) == fold(name)), ())

    def has_values(self, name: str) -> bool:
        """In one table that holds both studies, a column that a study lacks is merely empty."""
        return self.has(name) and self.cells(name).values.count() > 0

    def position(self, name: str) -> int:
        places = self._positions.get(fold(name), [])
        if not places:
            known = [known for known in self.names if known]
            hint = did_you_mean(name, known) or f" It has: {listing(known, 12)}."
            raise DataError(
                f"There is no column {name!r} in {self.title}.{hint} If the studies name it "
                "differently, use --rename OLD=NEW."
            )
        exact = [place for place in places if self.names[place] == tidy(name)] or places
        if len(exact) > 1:
            written = listing(self.table.columns[place] for place in exact)
            raise DataError(
                f"The name {name!r} fits {len(exact)} columns of {self.title}: {written}. "
                "Give them different names in the file."
            )
        return exact[0]

    def fill(self, columns: Mapping[int, Column]) -> None:
        """Take columns as the file has them, unless it has them already."""
        for position, column in columns.items():
            values = column.cells.values
            if self._every_row is None:
                self._start(len(values))
            if values.dtype == pl.String or column.missing_words is not None:
                self._sample.append(values.head(5000).cast(pl.String))
            cells = column.cells if self._origin is None else _taken(column.cells, self._origin)
            self.columns.setdefault(position, replace(column, cells=cells))

    def rearrange(self, rows: Ints) -> None:
        """Start afresh, as if the file had only these rows, in this order."""
        for column in self.columns.values():
            column.cells = _taken(column.cells, rows)
        self._origin = rows if self._origin is None else self._origin[rows]
        self._start(len(rows))

    def view(self, rows: Ints | None = None, log: Log | None = None) -> "Source":
        """A source of the same columns, which can leave out rows by itself."""
        other = copy(self)
        other.rows, other.log = self.rows if rows is None else rows, log or self.log
        other.left_out_rows, other.without_day = {**self.left_out_rows}, {**self.without_day}
        return other

    def part(self, span: range, log: Log) -> "Source":
        """A view of one of the `parts`."""

        def inside(rows: Ints) -> Mask:
            return (rows >= span.start) & (rows < span.stop)

        part = self.view(log=log)
        if span != self.span:
            part.span, part.rows = span, self.rows[inside(self.rows)]
            gone = {reason: rows[inside(rows)] for reason, rows in self.left_out_rows.items()}
            part.left_out_rows = {reason: rows for reason, rows in gone.items() if len(rows)}
            if self.periods is not None:
                own = inside(self.periods.rows)
                periods = Periods(self.periods.rows[own], self.periods.opens[own])
                part.periods = None if periods.opens.all() else periods
        return part

    def peek(self, names: Sequence[str], rows: Ints) -> "Source":
        """A source of these columns on these rows, which logs nothing. The columns need not have
        been read, and are no part of the hash. Those that cannot be read are empty."""
        positions = {self.position(name) for name in names}
        quiet = self.view(log=Log())
        # Its own edits, so that a renaming which fits no sampled row is not reported as unused.
        quiet.edits = deepcopy(self.edits)
        quiet.steps, quiet.read_at, quiet.is_shared = [], {}, False
        quiet.columns = {at: copy(self.columns[at]) for at in positions & self.columns.keys()}
        quiet.rearrange(rows)
        unread = sorted(p for p in positions - quiet.columns.keys() if p < len(self.table.columns))
        with suppress(DataError), reading(self.title):
            read = self.table.read_rows(unread, quiet.rows_in_file) if unread else []
            for position, values in zip(unread, read, strict=True):
                quiet.columns[position] = Column.of(values, self.table.labels.get(position))
        for position in positions - quiet.columns.keys():
            empty = pl.repeat(None, quiet.height, dtype=pl.String, eager=True)
            quiet.columns[position] = Column(Cells(empty.alias("value")), log=Log())
        return quiet

    def declare(self, name: str) -> None:
        """Make room for a column that the table lacks."""
        self._positions[fold(name)] = [len(self.names)]
        self.names.append(name)

    def put(self, name: str, cells: Cells) -> None:
        """Set a column to these cells, one for each row in use."""
        self.columns[self.position(name)] = self.column_of(cells)

    def column_of(self, cells: Cells) -> Column:
        """A clean column that has these cells on the rows in use."""
        values = cells.values.alias("value")
        if self.rows is not self._every_row:
            values = placed(values, self.rows, self.height)
        return Column(Cells(values, cells.labels), log=Log(), steps_taken=len(self.steps))

    def release(self, name: str) -> None:
        """Free a column that this case no longer needs."""
        if not self.is_shared:
            self.columns.pop(self.position(name), None)

    def leave_out(self, unusable: Mask, reason: str) -> None:
        if unusable.any():
            earlier = self.left_out_rows.get(reason, self.rows[:0])
            self.left_out_rows[reason] = np.concatenate([earlier, self.rows[unusable]])
            self.rows = self.rows[~unusable]

    def set_aside(self, unusable: Mask, reason: str) -> None:
        """Leave out people who were asked about, so that the answer must say it lacks them."""
        self.leave_out(unusable, reason)
        self.set_aside_for |= {reason}

    def locate(self, which: Mask) -> str:
        """Some rows in use, for a message. The first below the header is data row 1."""
        rows = np.sort(self.rows_in_file[which]) + 1
        rest = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
        return f"data row{'' if len(rows) == 1 else 's'} {listing(rows[:3].tolist())}{rest}"

    def persons(self, names: pl.Series) -> Ints:
        """A number for whoever is named on each row in use, and -1 for a blank.

        A name stands for one person only within one study and one imputed copy.
        """
        codes = names.rank("dense").fill_null(0).to_numpy().astype(np.int64) - 1
        if len(self.parts) < 2:
            return codes
        return np.where(codes < 0, -1, dense_rank([self._part_of_rows(), codes]))

    def is_missing(self, values: pl.Series) -> Mask:
        """The blanks on the rows in use, but for those of a study of `--source` that has no value
        at all. That study lacks the column, as its own file might."""
        blank, part = values.is_null().to_numpy(), self._part_of_rows()
        return np.asarray(blank & (np.bincount(part, ~blank) > 0)[part])

    def cells(self, name: str) -> Cells:
        """A clean column, on the rows in use."""
        position = self.position(name)
        column = self.columns[position]
        if column.log is None:
            column.cells = self._clean(name, column, log := Log())
            column.log = log
        for step in self.steps[column.steps_taken :]:
            values = step(self.view(log=column.log), name, column.cells.values)
            column.cells = replace(column.cells, values=values)
            column.steps_taken += 1
        self.log.extend(column.log)
        if position in self.read_at:
            return _taken(column.cells, self.read_at[position][self.rows - self.span.start])
        return column.cells if self.rows is self._every_row else _taken(column.cells, self.rows)

    def is_factor(self, name: str) -> bool:
        """Whether the file declares that a column holds levels, in no order."""
        return self.columns[self.position(name)].kind == pl.Categorical

    def order_of(self, name: str) -> list[str]:
        """A column's levels from the lowest, under their new names, if the file orders them."""
        renames = {fold(edit.old): edit.new for edit in self.edits.renames_for(self.role, name)}
        kind = self.columns[self.position(name)].kind
        levels = kind.categories if isinstance(kind, pl.Enum) else ()
        return list(dict.fromkeys(renames.get(fold(level), level) for level in levels))

    def _part_of_rows(self) -> Ints:
        return np.searchsorted([span.start for span in self.parts.values()], self.rows, "right")

    def _start(self, height: int) -> None:
        self.rows = self._every_row = np.arange(height)
        self.span, self.parts = range(height), {(None, 0): range(height)}
        self.left_out_rows = {}

    def _clean(self, name: str, column: Column, log: Log) -> Cells:
        where, renames = self.where(name), self.edits.renames_for(self.role, name)
        if (written := tidy(self.table.columns[self.position(name)])) != name:
            log.say(f"{self.where(written)} was taken as {name!r}.")
        if column.missing_words:
            say_missing(column.missing_words, where, log)
        cells = clean(column.cells, self.edits.codes_for(name), renames, where, log)
        if not renames:
            return cells
        return self._in_own_notation(rename_levels(cells, renames, where, log), cells)

    def _in_own_notation(self, renamed: Cells, before: Cells) -> Cells:
        """A number given in `--rename` has a decimal point, where the column may have commas."""
        if before.values.dtype != pl.String:
            return renamed
        old = before.values.drop_nulls().unique()
        written = old.filter(numbers.is_number(old))
        marks = numbers.possible_marks(written)
        mark = marks[0] if len(marks) == 1 else self.options.decimal or self.decimal_mark()
        if written.is_empty() or mark != ",":
            return renamed
        new = [level for level in set(renamed.levels()) - set(old) if as_number(level) is not None]
        commas = {level: level.replace(".", ",") for level in new}
        return Cells(renamed.values.replace(commas), renamed.labels) if commas else renamed

    def decimal_mark(self) -> str | None:
        """The decimal mark that the file's other columns show, if they agree."""
        shown = set()
        for values in self._sample:
            text = values.str.strip_chars()
            marks = numbers.possible_marks(text.filter(text.str.contains("[0-9]")))
            if len(marks) == 1:
                shown.update(marks)
        return shown.pop() if len(shown) == 1 else None


def placed(values: pl.Series, rows: Ints, height: int) -> pl.Series:
    """A whole column that has these values on these rows, and is blank elsewhere."""
    places = pl.repeat(None, height, dtype=pl.UInt32, eager=True)
    return values.gather(places.scatter(rows, np.arange(len(rows))))


def _taken(cells: Cells, rows: Ints) -> Cells:
    return Cells(cells.values.gather(rows), cells.labels)
