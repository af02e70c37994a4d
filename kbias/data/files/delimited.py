"""CSV and its relatives. Every cell is read as text; types are decided later, on whole columns."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import polars as pl

from kbias.data.cells.spelling import count, listing
from kbias.data.files.decoding import read_text
from kbias.data.files.table import (
    HEADER_SEARCH_ROWS,
    Options,
    Table,
    find_header,
    without_blank_rows,
)
from kbias.data.limits import check_rows
from kbias.data.log import Log
from kbias.errors import DataError, UsageError

_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}


def open_delimited(path: Path, options: Options, log: Log) -> Table:
    data = read_text(path, options.encoding, log)
    if data.isspace():
        raise DataError(f"{path.name} is empty.")
    separator, header, first_line, last_line = _layout(data, options)
    if first_line:
        log.say(f"{path.name}: the header is on line {first_line + 1}; what is above was skipped.")
    start = 0
    for _ in range(last_line):
        start = data.index(b"\n", start) + 1
    body = data[start:]
    del data
    if _has_row_names(body, separator, len(header)):
        header = ["", *header]
        log.say(f"{path.name}: the header is one name short, so rows start with R's row names.")

    def read(positions: Sequence[int]) -> list[pl.Series]:
        if rows := _regular_rows(body, separator, len(header)):
            check_rows(path.name, rows)
            return _read_regular(body, separator, len(header), positions)
        records = _records(body, separator, len(header), path.name, last_line, log)
        picked = [[record[position] for position in positions] for record in records]
        check_rows(path.name, len(picked))
        schema = dict.fromkeys(map(str, positions), pl.String)
        return pl.DataFrame(picked, schema=schema, orient="row").get_columns()

    return Table(columns=header, read=read, separator=separator)


def _reader(data: bytes, separator: str) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _layout(data: bytes, options: Options) -> tuple[str, list[str], int, int]:
    """The separator, the header, and the number of lines before it and up to its end."""
    if options.separator is not None:
        given = _SEPARATORS.get(options.separator.lower(), options.separator.replace("\\t", "\t"))
        if len(given) != 1 or not given.isascii() or given in '"\r\n':
            raise UsageError(
                f"--separator {options.separator!r} must be one character, or one of: "
                f"{', '.join(_SEPARATORS)}."
            )
        candidates = [given]
    elif declared := re.match(rb'"?sep=([^\n"])"?\n', data):
        candidates = [declared[1].decode()]
    else:
        candidates = list(_SEPARATORS.values())
    layouts = []
    for separator in candidates:
        reader = _reader(data, separator)
        rows, ends = [], [0]
        try:
            for row in islice(reader, HEADER_SEARCH_ROWS):
                rows.append(row)
                ends.append(reader.line_num)
        except csv.Error:
            pass  # An open quote. It is reported with its line when the rows are read.
        at, (landmarks, width) = find_header(rows, options.landmarks)
        if rows:
            # Prose splits at spaces too, so they need a landmark to count.
            merit = (landmarks, separator != " " and width > 1, width)
            layouts.append((merit, (separator, rows[at], ends[at], ends[at + 1])))
    if not layouts:
        raise csv.Error("a quote on the first line is never closed")
    return max(layouts, key=lambda layout: layout[0])[1]


def _has_row_names(body: bytes, separator: str, width: int) -> bool:
    """Whether rows start with a name that the header lacks, as R's `write.table` leaves them."""
    if separator == "," and not body.startswith(b'"'):
        return False  # More likely a comma inside a value, which must not shift the columns.
    try:
        rows = [row for row in islice(_reader(body, separator), HEADER_SEARCH_ROWS) if row]
    except csv.Error:
        return False
    return (
        all(len(row) == width + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )


def _regular_rows(body: bytes, separator: str, width: int) -> int:
    """The number of rows if all are well quoted and of full width, and otherwise 0.

    Polars is fast, but pads short rows, and overlooks long ones when it reads only some columns.
    So it is given regular files alone.
    """
    if separator == " ":
        return 0
    mark = separator.encode()
    edge = re.escape(mark) + rb"\n"
    bare = re.sub(rb'"(?<![^%b]")(?:[^"]++|"")*+"(?=[%b])' % (edge, edge), b"", body)
    skeleton = bare.translate(None, bytes(set(range(256)) - set(mark + b'"\n')))
    rows = len(skeleton) // width
    return rows if skeleton == (mark * (width - 1) + b"\n") * rows else 0


def _read_regular(
    body: bytes, separator: str, width: int, positions: Sequence[int]
) -> list[pl.Series]:
    schema = dict.fromkeys(map(str, range(width)), pl.String)
    scan = pl.scan_csv(body, has_header=False, separator=separator, schema=schema)
    names = [str(position) for position in positions]
    frame = scan.select(names).collect()
    gaps = (frame.to_series().str.strip_chars().fill_null("") == "").arg_true()
    if without_blank_rows(frame[gaps]).height < len(gaps):
        # Some rows may be blank, and only the other columns can tell.
        frame = without_blank_rows(scan.collect()).select(names)
    return frame.get_columns()


def _records(
    body: bytes, separator: str, width: int, name: str, offset: int, log: Log
) -> Iterator[list[str]]:
    """The rows of an irregular file, each checked against the header."""
    # A last line of our own shows whether a quote was left open: it would be swallowed.
    reader = _reader(body + b"\0\n", separator)
    short = []
    line = offset + 1
    try:
        for record in reader:
            if record == ["\0"]:
                break
            if any(
                "\0" in cell or (cell.count(separator) >= width > 1 and "\n" in cell)
                for cell in record
            ):
                raise csv.Error
            if any(cell.strip() for cell in record[width:]):
                raise DataError(
                    f"Line {line:,} of {name} has {len(record)} fields, but its header has "
                    f"{width}. Put a value that holds {separator!r} in double quotes, or name "
                    "another --separator."
                )
            if any(cell.strip() for cell in record):
                if len(record) < width:
                    short.append(line)
                yield record + [""] * (width - len(record))
            line = offset + reader.line_num + 1
    except csv.Error:
        raise DataError(
            f"Line {line:,} of {name} opens a double quote that is not closed. Close or remove it."
        ) from None
    if short:
        log.warn(
            "short-rows",
            f"{name} has {count(len(short))} with fewer fields than its header (line "
            f"{listing(short)}). The last fields were taken as missing: check that the file is "
            "whole and that no field was left out.",
        )
