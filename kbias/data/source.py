"""One study's table while it is being cleaned: its columns by name, and the rows still in use."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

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
from kbias.data.cells.spelling import as_number, count, fold, listing, pasted, tidy, truth_of
from kbias.data.cells.totals import find_totals
from kbias.data.edits import Edits
from kbias.data.files import reading
from kbias.data.files.table import Options, Table
from kbias.data.log import Log
from kbias.data.visits import Visits
from kbias.errors import DataError, did_you_mean
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.settings.values import join_list

STUDIES = {"rct": "the trial", "obs": "the observational study"}


@dataclass(kw_only=True)
class Source:
    role: str
    file: str | None
    table: Table
    options: Options
    edits: Edits
    log: Log
    rows: Ints = field(default_factory=lambda: np.arange(0))
    """The positions, in the table, of the rows in use."""
    rows_read: int = 0
    left_out: dict[str, int] = field(default_factory=dict)
    left_out_rows: dict[str, Ints] = field(default_factory=dict)
    """The positions of the rows that `left_out` counts."""
    derived: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """For each column of `--derive`, the columns that fed it, directly or through others."""
    arms: list[str] | None = None
    """What the treated and the control arm are called, if each has one name."""
    visits: Visits | None = None
    """Set if `--person` joins rows that are visits."""
    without_day: dict[str, int] = field(default_factory=dict)
    """For each column of dates read so far in which some lack their day, how many do."""
    _kinds: dict[int, pl.DataType] = field(default_factory=dict)
    _parsed: Mapping[int, set[str]] = field(default_factory=dict)
    _every_row: Ints | None = None
    _raw: dict[int, pl.Series] = field(default_factory=dict)
    _clean: dict[int, Cells] = field(default_factory=dict)
    _places: dict[str, list[int]] = field(default_factory=dict, init=False)
    _sample: list[pl.Series] = field(default_factory=list)

    def __post_init__(self) -> None:
        for position, name in enumerate(self.names):
            if name:
                self._places.setdefault(fold(name), []).append(position)

    @property
    def names(self) -> Sequence[str]:
        return self.edits.names[self.role]

    @property
    def title(self) -> str:
        return STUDIES[self.role] + (f" ({self.file})" if self.file else "")

    @property
    def height(self) -> int:
        """The number of rows in the table, whichever study they belong to."""
        assert self._every_row is not None
        return len(self._every_row)

    def where(self, name: str) -> str:
        return f"Column {name!r} of {self.title}"

    def has(self, name: str) -> bool:
        return fold(name) in self._places

    def is_unique(self, name: str) -> bool:
        return len(self._places.get(fold(name), ())) == 1

    def inputs_of(self, name: str) -> tuple[str, ...]:
        """The columns from which this one was derived; none if it is as the file has it."""
        return next((fed for made, fed in self.derived.items() if fold(made) == fold(name)), ())

    def has_values(self, name: str) -> bool:
        """In one table that holds both studies, a column that a study lacks is merely empty."""
        return self.has(name) and self.cells(name).values.count() > 0

    def position(self, name: str) -> int:
        places = self._places.get(fold(name), [])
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

    def fill(self, columns: Mapping[int, pl.Series], parsed: Mapping[int, set[str]]) -> None:
        """Take the columns that were read, by position. Those that the reader has `parsed` from
        text come with the words that it took for missing."""
        self._raw, self._parsed = dict(columns), parsed
        self._kinds = {position: values.dtype for position, values in columns.items()}
        self._sample = [
            values.head(5000).cast(pl.String)
            for position, values in columns.items()
            if values.dtype == pl.String or position in parsed
        ]
        self.rows_read = len(next(iter(columns.values())))
        self.rows = self._every_row = np.arange(self.rows_read)

    def declare(self, name: str) -> None:
        """Make room for a column that the table lacks."""
        self._places[fold(name)] = [len(self.names)]
        self.edits.names[self.role].append(name)

    def put(self, name: str, cells: Cells) -> None:
        """Set a column to these cells, one for each row in use."""
        values = cells.values.alias("value")
        if self.rows is not self._every_row:
            places = pl.repeat(None, self.height, dtype=pl.UInt32, eager=True)
            values = values.gather(places.scatter(self.rows, np.arange(len(self.rows))))
        self._raw.pop(self.position(name), None)
        self._kinds.pop(self.position(name), None)
        self._clean[self.position(name)] = Cells(values, cells.labels)

    def repeat(self, counts: Ints) -> None:
        """Let each row in use stand this many times."""
        self.rows_read += int(counts.sum()) - len(self.rows)
        self.rows = np.repeat(self.rows, counts)

    def peek(
        self, names: Sequence[str], at: Ints | None = None, *, rows: Ints | None = None
    ) -> "Source":
        """A quiet source of these columns, `at` some of the rows in use or on some `rows` of the
        table. They need not have been read, and are no part of the hash. Those that cannot be read
        are empty."""
        rows = self.rows[at] if rows is None else rows
        positions = {self.position(name) for name in names}
        clean = {
            position: Cells(cells.values.gather(rows), cells.labels)
            for position, cells in self._clean.items()
            if position in positions
        }
        raw = {place: self._raw[place].gather(rows) for place in positions & self._raw.keys()}
        unread = sorted(p for p in positions - {*clean, *raw} if p < len(self.table.columns))
        with suppress(DataError), reading(self.title):
            columns = self.table.read_rows(unread, rows) if unread else []
            raw |= {place: part.alias("value") for place, part in zip(unread, columns, strict=True)}
        empty = pl.repeat(None, len(rows), dtype=pl.String, eager=True).alias("value")
        # Its own edits, so that a renaming which fits no sampled row is not reported as unused.
        quiet = replace(self, log=Log(), edits=deepcopy(self.edits), visits=None, _clean=clean)
        quiet._raw = dict.fromkeys(positions - clean.keys(), empty) | raw
        quiet.rows = quiet._every_row = np.arange(len(rows))
        quiet.left_out, quiet.left_out_rows, quiet.without_day = {}, {}, {}
        return quiet

    def release(self, name: str) -> None:
        """Free a column that is no longer needed."""
        self._clean.pop(self.position(name), None)

    def leave_out(self, unusable: Mask, reason: str) -> None:
        if unusable.any():
            self.left_out[reason] = self.left_out.get(reason, 0) + int(unusable.sum())
            earlier = self.left_out_rows.get(reason, self.rows[:0])
            self.left_out_rows[reason] = np.concatenate([earlier, self.rows[unusable]])
            self.rows = self.rows[~unusable]

    def leave_out_totals(self, counts: str | None) -> None:
        """Among the few rows of a table of `counts`, one count may be the sum of the others."""
        skipped = self.position(counts) if counts and self.has(counts) else None
        if totals := find_totals([values for at, values in self._raw.items() if at != skipped]):
            self.leave_out(np.isin(self.rows, totals), "a row of totals")

    def locate(self, which: Mask) -> str:
        """Some rows in use, for a message. The first below the header is data row 1."""
        rows, whole = self.rows[which], self.table.positions
        rows = (rows if whole is None else whole[rows]) + 1
        rest = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
        return f"data row{'s' * (len(rows) > 1)} {listing(rows[:3].tolist())}{rest}"

    def cells(self, name: str) -> Cells:
        position, where = self.position(name), self.where(name)
        if position not in self._clean:
            if (written := tidy(self.table.columns[position])) != name:
                self.log.say(f"{self.where(written)} was taken as {name!r}.")
            if words := self._parsed.get(position):
                say_missing(words, where, self.log)
            raw = Cells(self._raw[position], self.table.labels.get(position, {}))
            renames = self.edits.renames_for(self.role, name)
            cells = clean(raw, self.edits.codes_for(name), renames, where, self.log)
            if renames:
                cells = self._in_own_notation(rename_levels(cells, renames, where, self.log), cells)
            self._clean[position] = cells
            del self._raw[position]
        cells = self._clean[position]
        if self.visits and position not in self.visits.settled:
            cells = replace(cells, values=self.visits.settle(self, name, cells.values))
            self._clean[position] = cells
            self.visits.settled.add(position)
        if self.rows is self._every_row:
            return cells
        return Cells(cells.values.gather(self.rows), cells.labels)

    def is_factor(self, name: str) -> bool:
        """Whether the file declares that a column holds levels, in no order."""
        return self._kinds.get(self.position(name)) == pl.Categorical

    def order_of(self, name: str) -> list[str]:
        """A column's levels from the lowest, under their new names, if the file orders them."""
        renames = {fold(edit.old): edit.new for edit in self.edits.renames_for(self.role, name)}
        kind = self._kinds.get(self.position(name))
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
                strays = levels.filter(~fits).reverse()
                if kind == "numbers" and len(limits := strays.filter(strays.str.contains(BOUND))):
                    places = self.locate(values.str.contains(BOUND).fill_null(False).to_numpy())
                    raise DataError(f"{where} {advise_on_bounds(name, limits, places)}")
                rows_of_strays = values.is_in(strays.to_list()).fill_null(False).to_numpy()
                found = f"{where} holds {kind}, but also {listing(strays, 4)} "
                found += f"({self.locate(rows_of_strays)})."
                if kind == "dates" and (advice := dates.advise_on_years(name, strays)):
                    raise DataError(f"{found} {advice}")
                edge = ""
                if self._is_at_edge(rows_of_strays):
                    edge = " If the row holds units, totals or a note, delete it."
                raise DataError(
                    f"{found} If that means missing, add --na "
                    f"{pasted(join_list([f'{name}={strays[0][:60]}']))}; give it a value "
                    "with --rename "
                    f"COLUMN:OLD=NEW; or, for a covariate with levels, use --categorical.{edge}"
                )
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
                f"with --rename {pasted(name + ':LEVEL=1')}, or name those that mean "
                "missing in --na."
            )
        return self.floats(name, values)

    def _is_at_edge(self, which: Mask) -> bool:
        """Whether these rows in use are all among the table's first two or last few."""
        rows = self.rows[which]
        return bool(((rows < 2) | (rows >= self.height - 5)).all())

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


def describe_truth(truth: Mapping[str, bool]) -> str:
    sides = [
        f"{listing(sorted(words))} read as {int(side)}"
        for side in (True, False)
        if (words := [word for word in truth if truth[word] == side])
    ]
    return ", and ".join(sides)
