"""CSV and its relatives. Every cell is read as text; types are decided later, on whole columns."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import IO

import numpy as np
import polars as pl

from kbias.data import limits
from kbias.data.files import margins
from kbias.data.files.blocks import Body, csv_reader, tidied
from kbias.data.files.compact import read_compact
from kbias.data.files.decoding import as_text
from kbias.data.files.packing import File
from kbias.data.files.table import HEADER_SEARCH_ROWS, Options, Table, find_header
from kbias.data.log import Log
from kbias.errors import DataError, UsageError
from kbias.numerics.arrays import Ints

_LARGE_BYTES = 2**23
_NEARBY_BYTES = 2**20
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}


def open_delimited(file: File, options: Options, log: Log) -> Table:
    file, lines = as_text(file, options)
    name = file.name
    with file.open() as stream:
        data = _next_lines(stream)
        while data.startswith(codecs.BOM_UTF8):
            data = data[3:]
        if data.isspace():
            raise DataError(f"{name} is empty.")
        separator, header, first_line, last_line = _layout(data, options)
        stream.seek(0)
        start = sum(len(stream.readline()) for _ in range(last_line))
        first_rows, ends = _first_rows(_next_lines(stream), separator, margins.NEARBY_ROWS)
        above = margins.count_above(first_rows, name, log)
        stream.seek(start)
        start += sum(len(stream.readline()) for _ in range(ends[above]))
        last_line += ends[above]
    end = _end_of_rows(file, start, separator, log)
    if len(header) > limits.MAX_COLUMNS:
        raise DataError(
            f"{name} has {len(header):,} columns, and the limit is {limits.MAX_COLUMNS:,}. Save "
            "those that the analysis needs."
        )
    limits.check_rows(name, lines - last_line)
    if first_line:
        log.say(f"{name}: the header is on line {first_line + 1}; what is above was skipped.")
    if _has_row_names(file, start, end, separator, len(header)):
        header = ["", *header]
        log.say(f"{name}: the header is one name short, so rows start with R's row names.")
    body = Body(file, start, end, last_line, separator, len(header), log)

    def read(positions: Sequence[int]) -> list[pl.Series]:
        return _stacked(list(body.blocks(positions)), positions).get_columns()

    def sample(positions: Sequence[int], rows: Ints) -> list[pl.Series]:
        wanted, places = np.unique(rows, return_inverse=True)
        parts, passed = [], 0
        for block in body.blocks(positions):
            first, last = np.searchsorted(wanted, [passed, passed + block.height])
            parts.append(block[wanted[first:last] - passed])
            passed += block.height
        return [column.gather(places) for column in _stacked(parts, positions)]

    is_large = file.size - start > _LARGE_BYTES and options.decimal != ","
    compact = partial(read_compact, body) if is_large else None
    return Table(columns=header, read=read, separator=separator, sample=sample, compact=compact)


def _stacked(blocks: list[pl.DataFrame], positions: Sequence[int]) -> pl.DataFrame:
    return pl.concat([pl.DataFrame(schema=dict.fromkeys(map(str, positions), pl.String)), *blocks])


def _next_lines(stream: IO[bytes]) -> bytes:
    """Enough of them to find the header in."""
    return tidied(stream.read(_NEARBY_BYTES) + stream.readline() + stream.readline())


def _first_rows(
    data: bytes, separator: str, most: int = HEADER_SEARCH_ROWS
) -> tuple[list[list[str]], list[int]]:
    """Some rows, and the number of lines before each and after the last."""
    rows, ends = [], [0]
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    # An open quote is reported, with its line, when the rows are read.
    with csv_reader(lines, separator) as reader, suppress(csv.Error):
        for row in islice(reader, most):
            rows.append(row)
            ends.append(reader.line_num)
    return rows, ends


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
        rows, ends = _first_rows(data, separator)
        at, (landmarks, width) = find_header(rows, options.landmarks)
        if rows:
            # Prose splits at spaces too, so they need a landmark to count.
            merit = (landmarks, separator != " " and width > 1, width)
            layouts.append((merit, (separator, rows[at], ends[at], ends[at + 1])))
    if not layouts:
        raise csv.Error("a quote on the first line is never closed")
    return max(layouts, key=lambda layout: layout[0])[1]


def _end_of_rows(file: File, start: int, separator: str, log: Log) -> int:
    """Where the patients' rows end, and any totals and notes begin."""
    with file.open() as stream:
        if stream.seek(max(start, file.size - _NEARBY_BYTES)) > start:
            stream.readline()
        lines = list(deque(stream, margins.NEARBY_ROWS))
    last_rows, ends = _first_rows(tidied(b"".join(lines)), separator, len(lines))
    if ends[-1] != len(lines):  # A quote is left open, which is reported when the rows are read.
        return file.size
    below = margins.count_below(last_rows, file.name, log)
    is_open = lines and not below and not lines[-1].endswith((b"\n", b"\x1a"))
    if is_open and margins.ends_early(last_rows):
        log.doubt(
            "short-rows",
            file.name,
            f"{file.name} stops at {last_rows[-1][-1]!r} in its last column, with no line end, as "
            "if it was cut off. Export it again.",
        )
    return file.size - sum(map(len, lines[ends[-1 - below] :]))


def _has_row_names(file: File, start: int, end: int, separator: str, width: int) -> bool:
    """Whether rows start with a name that the header lacks, as R's `write.table` leaves them."""
    with file.open() as stream:
        stream.seek(start)
        body = _next_lines(stream)[: end - start]
    if separator == "," and not body.startswith(b'"'):
        return False  # More likely a comma inside a value, which must not shift the columns.
    rows = [row for row in _first_rows(body, separator)[0] if row]
    return (
        all(len(row) == width + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )
