"""The rows of a text file, a few megabytes at a time, each checked against the header."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import polars as pl

from kbias.data import limits
from kbias.data.cells.spelling import count
from kbias.data.files.packing import File
from kbias.data.files.table import is_filled
from kbias.data.log import Log
from kbias.errors import DataError

BLOCK_BYTES = 2**22
_MOST_LINES_IN_A_CELL = 200


@contextmanager
def csv_reader(lines: Iterable[str], separator: str) -> Iterator[Any]:
    # The limit on a cell is the whole process's, so it is put back.
    before = csv.field_size_limit(limits.MAX_LINE_BYTES)
    try:
        yield csv.reader(lines, delimiter=separator, skipinitialspace=True)
    finally:
        csv.field_size_limit(before)


def tidied(text: bytes) -> bytes:
    """With plain line ends, the last line included."""
    if not text.endswith(b"\n"):
        text = text.rstrip(b"\x1a") + b"\n"  # 1A ends the files of old Windows programs
    return text.replace(b"\r\n", b"\n") if b"\r" in text else text


@dataclass(frozen=True)
class Body:
    """The patients' rows: the bytes from `start` to `end`."""

    file: File
    start: int
    end: int
    lines_above: int
    separator: str
    width: int
    log: Log

    def blocks(self, positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        """These columns as text, without the blank rows."""
        progress = _Progress(self.lines_above)
        # Each column costs a little in each block, so a wide table gets larger ones.
        size = BLOCK_BYTES * min(1 + len(positions) // 64, 8)
        with self.file.open() as stream:
            stream.seek(self.start)
            while (start := stream.tell()) < self.end:
                block = _next_block(stream, size, self.end)
                if self._is_regular(block):
                    progress.lines += block.count(b"\n")
                    yield self._read_regular(block, positions)
                else:
                    end = min(stream.tell(), self.end)
                    stream.seek(start)
                    rows = [
                        [row[at] for at in positions] for row in self._rows(stream, end, progress)
                    ]
                    schema = dict.fromkeys(map(str, positions), pl.String)
                    yield pl.DataFrame(rows, schema=schema, orient="row")
        if progress.short:
            self.log.doubt(
                "short-rows",
                self.file.name,
                f"{self.file.name} has {count(progress.short, 'line')} with fewer fields than its "
                f"header, from line {progress.first_short:,}. If the file was cut off, export it "
                "again. Delete a line that is no patient's; the fields that a patient's line "
                "lacks would be taken as missing, from the right.",
            )

    def _is_regular(self, block: bytes) -> bool:
        """Whether all rows are well quoted and of full width.

        Polars is fast, but pads short rows, and overlooks long ones when it reads only some
        columns. So it is given regular blocks alone.
        """
        if self.separator == " ":
            return False
        mark = self.separator.encode()
        if b'"' in block:
            edge = re.escape(mark) + rb"\n"
            block = re.sub(rb'"(?<![^%b]")(?:[^"]++|"")*+"(?=[%b])' % (edge, edge), b"", block)
        skeleton = block.translate(None, bytes(set(range(256)) - set(mark + b'"\n')))
        return skeleton == (mark * (self.width - 1) + b"\n") * (len(skeleton) // self.width)

    def _read_regular(self, block: bytes, positions: Sequence[int]) -> pl.DataFrame:
        schema = dict.fromkeys(map(str, range(self.width)), pl.String)
        # A first line of our own, or Polars would take a cell such as x^2 for compressed data.
        scan = pl.scan_csv(
            b"-\n" + block, skip_lines=1, has_header=False, separator=self.separator, schema=schema
        )
        names = [str(position) for position in positions]
        frame = scan.select(names).collect()
        gaps = (frame.to_series().str.strip_chars().fill_null("") == "").arg_true()
        if len(gaps) and frame[gaps].filter(is_filled()).height < len(gaps):
            # Some rows may be blank, and only the other columns can tell.
            frame = scan.collect().filter(is_filled()).select(names)
        return frame

    def _rows(self, stream: IO[bytes], end: int, progress: "_Progress") -> Iterator[list[str]]:
        """The rows of an irregular block, up to the one that holds its end."""
        separator, width, name = self.separator, self.width, self.file.name
        at, above = stream.tell(), progress.lines

        def lines() -> Iterator[str]:
            nonlocal at
            for line in stream:
                at += len(line)
                yield tidied(line).decode()
            yield "\0\n"  # shows whether a quote was left open: it would be swallowed

        try:
            with csv_reader(lines(), separator) as reader:
                for row in reader:
                    whole = "".join(row)
                    if "\n" in whole and any(
                        "\0" in cell or (cell.count(separator) >= width > 1 and "\n" in cell)
                        for cell in row
                    ):
                        raise csv.Error
                    if len(row) > width and "".join(row[width:]).strip():
                        raise DataError(
                            f"Line {progress.lines + 1:,} of {name} has {len(row)} fields, but its "
                            f"header has {width}. Put a value that holds {separator!r} in double "
                            "quotes, or name another --separator."
                        )
                    if whole.strip():
                        if len(row) < width:
                            progress.short += 1
                            progress.first_short = progress.first_short or progress.lines + 1
                        yield row + [""] * (width - len(row))
                    progress.lines = above + reader.line_num
                    if at >= end:
                        break
        except csv.Error:
            raise DataError(
                f"Line {progress.lines + 1:,} of {name} opens a double quote that is not closed "
                f"(within {limits.MAX_LINE_BYTES / 2**20:g} MB). Close or remove it or, if the "
                "file was cut off, export it again."
            ) from None


@dataclass
class _Progress:
    lines: int
    short: int = 0
    first_short: int = 0


def _next_block(stream: IO[bytes], size: int, end: int) -> bytes:
    """Whole lines up to `end`, which do not stop within quotes if a few more can help it."""
    left = end - stream.tell()
    block = stream.read(size) + stream.readline()
    quotes = block.count(b'"') if b'"' in block else 0
    lines: list[bytes] = []
    while quotes % 2 and len(lines) < _MOST_LINES_IN_A_CELL and (line := stream.readline()):
        quotes += line.count(b'"')
        lines.append(line)
    block += b"".join(lines)
    return tidied(block[:left])
