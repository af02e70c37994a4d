"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Sequence
from functools import cache

import fastexcel
import polars as pl

from kbias.data.cells.numbers import points_may_group
from kbias.data.files import margins
from kbias.data.files.packing import File
from kbias.data.files.table import (
    HEADER_SEARCH_ROWS,
    Options,
    Table,
    choose_sheet,
    find_header,
    is_filled,
)
from kbias.data.log import Log
from kbias.errors import DataError

_SPELLED = r"^[-+]?0[0-9]|^[+.]|\.([0-9]*0)?$|[eE]|[0-9]{16}"
"""Text that would not come back from its number: 007, 250.00, 1E3, or a very long code."""


def open_workbook(file: File, options: Options, log: Log) -> Table:
    # From bytes, so that the content decides the format, and not the file's ending.
    book = fastexcel.read_excel(_with_one_calendar(file.read()))

    def head_of(sheet: str) -> list[tuple[str | None, ...]]:
        head = book.load_sheet(sheet, header_row=None, n_rows=HEADER_SEARCH_ROWS, dtypes="string")
        return head.to_polars().rows()

    sheet = choose_sheet(book.sheet_names, head_of, file.name, options, log)
    text = _cells(book, sheet, "string")
    if text.is_empty():
        raise DataError(f"The sheet {sheet!r} of {file.name} is empty.")
    at, _ = find_header(text.head(HEADER_SEARCH_ROWS).rows(), options.landmarks)
    if at:
        log.say(f"{file.name}: the rows above the header were skipped.")
    place = pl.int_range(pl.len())
    filled = text.select(place.filter(is_filled() & (place > at))).to_series()
    above = margins.count_above(text[filled.head(margins.NEARBY_ROWS)].rows(), file.name, log)
    below = margins.count_below(text[filled.tail(margins.NEARBY_ROWS)].rows(), file.name, log)
    rows = filled[above : len(filled) - below]

    def read(positions: Sequence[int]) -> list[pl.Series]:
        columns = []
        for position in positions:
            written, numbers = (
                c.to_series(position).gather(rows) for c in (text, read_as("float"))
            )
            spelled = numbers.is_not_null() & written.str.contains(_SPELLED)
            if spelled.any() or points_may_group(written):
                # The reader takes the text 250.00 for a number too, but only a real one for a
                # boolean.
                is_text = read_as("boolean").to_series(position).gather(rows).is_null()
                numbers = numbers.set(is_text, None)
            columns.append(_merge(written, numbers))
        return columns

    @cache
    def read_as(kind: fastexcel.DType) -> pl.DataFrame:
        return _cells(book, sheet, kind)

    return Table(columns=[cell or "" for cell in text.row(at)], read=read, takes_encoding=False)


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


def _with_one_calendar(data: bytes) -> bytes:
    """A workbook that counts days from 1904, without the elements that hide this from the reader.

    Excel writes a second `workbookPr` in another namespace, and the reader heeds only the last.
    """
    if not data.startswith(b"PK"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        part = next((name for name in archive.namelist() if name.lower() == "xl/workbook.xml"), "")
        xml = archive.read(part) if part else b""
        if not re.search(rb"""date1904\s*=\s*["'](1|true)""", xml):
            return data
        mended = re.sub(rb"<(\w+:workbookPr)\b(?![^>]*date1904)[^>]*(/>|>\s*</\1>)", b"", xml)
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as out:
            for name in archive.namelist():
                out.writestr(name, mended if name == part else archive.read(name))
    return copy.getvalue()
