"""One study's table while it is being cleaned: its columns by name, and the rows still in use."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from kbias.data import remedies
from kbias.data.cells import dates, numbers
from kbias.data.cells.base import (
    Cells,
    UnusableColumnError,
    clean,
    rename_levels,
    say_missing,
    without_codes,
)
from kbias.data.cells.bounds import BOUND, advise_on_bounds
from kbias.data.cells.spelling import as_number, count, fold, listing, tidy, truth_of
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
        values = cells.values.alias("value")
        if self.rows is not self._every_row:
            values = placed(values, self.rows, self.height)
        column = Column(Cells(values, cells.labels), log=Log(), steps_taken=len(self.steps))
        self.columns[self.position(name)] = column

    def release(self, name: str) -> None:
        """Free a column that this case no longer needs."""
        if not self.is_shared:
            self.columns.pop(self.position(name), None)

    def leave_out(self, unusable: Mask, reason: str) -> None:
        if unusable.any():
            earlier = self.left_out_rows.get(reason, self.rows[:0])
            self.left_out_rows[reason] = np.concatenate([earlier, self.rows[unusable]])
            self.rows = self.rows[~unusable]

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

    def typed(self, name: str, values: pl.Series) -> pl.Series:
        """A column's text as numbers or dates, where all of it is. A mixture is refused."""
        if values.dtype != pl.String:
            return values
        where = self.where(name)
        parsed = numbers.parse_numbers(
            values,
            given=self.options.decimal,
            separator=self.table.separator,
            mark_of_file=self._decimal_mark,
            where=where,
            log=self.log,
        )
        if parsed is not None:
            return without_codes(parsed, self.edits.codes_for(name), where, self.log)
        counts = values.drop_nulls().value_counts(name="rows").sort("rows", values.name)
        levels, rows = counts.get_columns()
        if not levels.str.contains(r"\d").any():
            return values
        if len(levels) > 20 and dates.is_time_of_day(levels).all():
            raise UnusableColumnError(where, "times of day")
        is_date = dates.is_date(levels)
        if is_date.any() and (is_date | dates.lacks_day(levels)).all():
            days = dates.parse_dates(values, self.options.date_order, where, self.log)
            if partial := int(rows.filter(dates.lacks_day(levels)).sum()):
                self.without_day[name] = partial
            return without_codes(days, self.edits.codes_for(name), where, self.log)
        is_date |= dates.lacks_day(levels) & is_date.any()
        for kind, fits in (("dates", is_date), ("numbers", numbers.is_number(levels))):
            often = 2 * rows.filter(fits).sum() >= rows.sum()
            if often or (fits.sum() > 10 and 2 * fits.sum() > len(levels)):
                raise DataError(self._describe_strays(name, kind, values, levels.filter(~fits)))
            if fits.any():
                self.log.say(f"{where}: read as levels, though some of its values are {kind}.")
        units = levels.str.extract(r"^[-+]?[0-9][0-9.,]*\s?([^0-9\s.,][^\s]{0,9})$")
        if len(levels) > 20 and not units.has_nulls() and units.n_unique() <= 2:
            raise DataError(
                f"{where} holds numbers with a unit, such as {levels[0]!r}. Remove the unit, or "
                "name the column in --categorical."
            )
        return values

    def floats(self, name: str, values: pl.Series) -> Floats:
        """Typed numbers as an array, with NaN where they are missing."""
        array = numbers.to_floats(values)
        if len(array) and max(np.fmax.reduce(array), -np.fmin.reduce(array)) > 1e100:
            infinite = np.abs(array) > 1e100
            raise DataError(
                f"{self.where(name)} holds {count(int(infinite.sum()), 'infinite value')} "
                f"({self.locate(infinite)}). Correct that, or leave the cell empty."
            )
        return array

    def measure(self, name: str) -> Floats:
        """A column that must hold numbers, or yes and no."""
        cells = self.cells(name)
        if cells.labels_are_values():
            cells = cells.labelled()
        values = cells.values
        if values.dtype == pl.String and values.n_unique() <= 12:
            truth = truth_of(cells.levels())
            if truth and not set(truth) <= {"0", "1"}:
                self.log.say(f"{self.where(name)}: {describe_truth(truth)}.")
                values = values.replace_strict(truth, default=None, return_dtype=pl.Float64)
        values = self.typed(name, values)
        if not values.dtype.is_numeric():
            raise DataError(
                f"{self.where(name)} must hold numbers, or yes and no, but holds "
                f"{listing(values.drop_nulls().unique().sort().head(5), 5)}. Give levels a number "
                f"with {remedies.rename(name, {'LEVEL': '1'})}, or name those that mean "
                "missing in --na."
            )
        return self.floats(name, values)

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

    def _describe_strays(self, name: str, kind: str, values: pl.Series, strays: pl.Series) -> str:
        """The error for other text among numbers or dates. The `strays` come rarest first."""
        where, strays = self.where(name), strays.reverse()
        if kind == "numbers" and len(limits := strays.filter(strays.str.contains(BOUND))):
            places = self.locate(values.str.contains(BOUND).fill_null(False).to_numpy())
            return f"{where} {advise_on_bounds(name, limits, places)}"
        is_stray = values.is_in(strays.to_list()).fill_null(False).to_numpy()
        found = f"{where} holds {kind}, but also {listing(strays, 4)} ({self.locate(is_stray)})."
        if kind == "dates" and (advice := dates.advise_on_years(name, strays)):
            return f"{found} {advice}"
        found += (
            f" If that means missing, add {remedies.na(name, [strays[0][:60]])}; give it a value "
            "with --rename COLUMN:OLD=NEW; or, for a covariate with levels, use --categorical."
        )
        rows = self.rows[is_stray]
        if ((rows < 2) | (rows >= self.height - 5)).all():
            found += " If the row holds units, totals or a note, delete it."
        return found

    def _in_own_notation(self, renamed: Cells, before: Cells) -> Cells:
        """A number given in `--rename` has a decimal point, where the column may have commas."""
        if before.values.dtype != pl.String:
            return renamed
        old = before.values.drop_nulls().unique()
        written = old.filter(numbers.is_number(old))
        marks = numbers.possible_marks(written)
        mark = marks[0] if len(marks) == 1 else self.options.decimal or self._decimal_mark()
        if written.is_empty() or mark != ",":
            return renamed
        new = [level for level in set(renamed.levels()) - set(old) if as_number(level) is not None]
        commas = {level: level.replace(".", ",") for level in new}
        return Cells(renamed.values.replace(commas), renamed.labels) if commas else renamed

    def _decimal_mark(self) -> str | None:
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


def describe_truth(truth: Mapping[str, bool]) -> str:
    sides = [
        f"{listing(sorted(words))} read as {int(side)}"
        for side in (True, False)
        if (words := [word for word in truth if truth[word] == side])
    ]
    return ", and ".join(sides)
