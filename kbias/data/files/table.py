"""What every reader returns, and how it finds the header among other rows."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from kbias.data.cells.spelling import fold, listing
from kbias.data.log import Log
from kbias.errors import DataError, did_you_mean
from kbias.numerics.arrays import Ints

HEADER_SEARCH_ROWS = 100


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to read one table."""

    prefix: str = ""
    """What makes a flag apply to this table alone, such as `obs=`."""
    landmarks: frozenset[str] = frozenset()
    """Folded names of columns that the analysis needs. They show which row is the header."""
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None


@dataclass(frozen=True, kw_only=True)
class Table:
    """An opened table. Columns go by position, since a file may repeat a name or leave it out."""

    columns: Sequence[str]
    read: Callable[[Sequence[int]], list[pl.Series]]
    labels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)
    """For a column with value labels, the label of each code."""
    separator: str | None = None
    """Set for text files alone."""
    sample: Callable[[Sequence[int], Ints], list[pl.Series]] | None = None
    """Set if some rows can be read without holding all."""
    compact: (
        Callable[[Sequence[int], Collection[int]], tuple[list[pl.Series], dict[int, set[str]]]]
        | None
    ) = None
    """For a large text file, a `read` that parses numbers, but for the columns to keep as text."""
    has_sheets: bool = False
    takes_encoding: bool = True
    """False for a format whose text is always Unicode."""

    def read_rows(self, positions: Sequence[int], rows: Ints) -> list[pl.Series]:
        if self.sample is not None:
            return self.sample(positions, rows)
        return [column.gather(rows) for column in self.read(positions)]


def find_header(
    rows: Sequence[Sequence[str | None]], landmarks: frozenset[str]
) -> tuple[int, tuple[int, int]]:
    """The likeliest header's position, and its merit: how many landmarks and names it holds."""

    def merit(row: Sequence[str | None]) -> tuple[int, int]:
        names = [fold(cell) for cell in row if cell and not cell.isspace()]
        if len(names) < 2:
            return 0, len(names)
        # R leaves the header's first cell empty, which must not make a data row look better.
        width = len(names) if row[0] else len(names) + 1
        return len(landmarks.intersection(names)), width

    merits = [merit(row) for row in rows] or [(0, 0)]
    best = max(merits)
    return merits.index(best), best


def choose_sheet(
    sheets: Sequence[str],
    head_of: Callable[[str], Sequence[Sequence[str | None]]],
    name: str,
    options: Options,
    log: Log,
    noun: str = "sheet",
) -> str:
    """One of a file's tables: that of `--sheet`, or the only one whose first rows fit."""
    if options.sheet is not None:
        if options.sheet in sheets:
            return options.sheet
        for sheet in sheets:
            if fold(sheet) == fold(options.sheet):
                return sheet
        if options.sheet in map(str, range(1, len(sheets) + 1)):
            return sheets[int(options.sheet) - 1]
        raise DataError(
            f"{name} has no {noun} {options.sheet!r}.{did_you_mean(options.sheet, sheets)} It has: "
            f"{listing(sheets, 30)}. To name one for each study, write --sheet rct=A,obs=B."
        )
    if len(sheets) == 1:
        return sheets[0]
    merits = {sheet: find_header(head_of(sheet), options.landmarks)[1] for sheet in sheets}
    likely = [sheet for sheet in sheets if merits[sheet][0]]
    likely = likely or [sheet for sheet in sheets if merits[sheet][1]]
    if len(likely) != 1:
        raise DataError(
            f"{name} has several {noun}s that could hold the data: "
            f"{listing(likely or sheets, 30)}. Choose with --sheet NAME, or --sheet rct=A,obs=B."
        )
    log.say(f"{name}: the {noun} {likely[0]!r} was read, as the only one with the columns named.")
    return likely[0]


def is_filled() -> pl.Expr:
    """Whether a row of text holds anything."""
    return pl.any_horizontal(pl.all().str.strip_chars() != "").fill_null(False)
