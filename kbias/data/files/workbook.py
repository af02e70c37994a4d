"""Excel and OpenDocument workbooks."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import fastexcel
import polars as pl

from kbias.data.cells.numbers import points_may_group
from kbias.data.cells.spelling import fold, listing
from kbias.data.files.table import HEADER_SEARCH_ROWS, Options, Table, find_header, is_filled
from kbias.data.log import Log
from kbias.errors import DataError


def open_workbook(path: Path, options: Options, log: Log) -> Table:
    # From bytes, so that the content decides the format, and not the file's ending.
    book = fastexcel.read_excel(path.read_bytes())
    sheet = _choose_sheet(book, path.name, options, log)
    text = _cells(book, sheet, "string")
    if text.is_empty():
        raise DataError(f"The sheet {sheet!r} of {path.name} is empty.")
    at, _ = find_header(text.head(HEADER_SEARCH_ROWS).rows(), options.landmarks)
    if at:
        log.say(f"{path.name}: the rows above the header were skipped.")

    def read(positions: Sequence[int]) -> list[pl.Series]:
        numbers = _cells(book, sheet, "float")
        rows = text.select(is_filled() & (pl.int_range(pl.len()) > at)).to_series()
        columns = []
        for position in positions:
            column = text.to_series(position).filter(rows)
            if not (points_may_group(column) and is_typed_as_text(position, rows)):
                column = _merge(column, numbers.to_series(position).filter(rows))
            columns.append(column)
        return columns

    @cache
    def booleans() -> pl.DataFrame:
        return _cells(book, sheet, "boolean")

    def is_typed_as_text(position: int, rows: pl.Series) -> bool:
        # The reader takes the text 1.760 for a number too, but only a real one for a boolean.
        is_text = booleans().to_series(position).is_null()
        pointed = text.to_series(position).str.contains(".", literal=True)
        return (is_text & pointed & rows).any()

    return Table(columns=[cell or "" for cell in text.row(at)], read=read)


def _cells(book: fastexcel.ExcelReader, sheet: str, kind: fastexcel.DType) -> pl.DataFrame:
    return book.load_sheet(sheet, header_row=None, dtypes=kind).to_polars()


def _merge(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """One column from both readings: as text, the reader rounds numbers to nine decimals."""
    is_number = numbers.is_not_null() & ~text.is_in(["true", "false"]).fill_null(False)
    if is_number.sum() == text.count():
        return numbers
    exact = numbers.cast(pl.String).str.strip_suffix(".0")
    return exact.zip_with(
        is_number & (text.cast(pl.Float64, strict=False) != numbers).fill_null(False), text
    )


def _choose_sheet(book: fastexcel.ExcelReader, name: str, options: Options, log: Log) -> str:
    sheets = book.sheet_names
    if options.sheet is not None:
        for sheet in sheets:
            if fold(sheet) == fold(options.sheet):
                return sheet
        if options.sheet in map(str, range(1, len(sheets) + 1)):
            return sheets[int(options.sheet) - 1]
        raise DataError(
            f"{name} has no sheet {options.sheet!r}. It has: {listing(sheets, 12)}. To name one "
            "for each study, write --sheet rct=A,obs=B."
        )
    if len(sheets) == 1:
        return sheets[0]
    merits = {}
    for sheet in sheets:
        head = book.load_sheet(sheet, header_row=None, n_rows=HEADER_SEARCH_ROWS, dtypes="string")
        merits[sheet] = find_header(head.to_polars().rows(), options.landmarks)[1]
    likely = [sheet for sheet in sheets if merits[sheet][0]]
    likely = likely or [sheet for sheet in sheets if merits[sheet][1]]
    if len(likely) != 1:
        raise DataError(
            f"{name} has several sheets that could hold the data: {listing(likely or sheets, 12)}. "
            "Choose with --sheet NAME, or --sheet rct=A,obs=B."
        )
    log.say(f"{name}: the sheet {likely[0]!r} was read, as the only one with the columns named.")
    return likely[0]
