"""From the bytes of a text file to UTF-8 whose lines end in a line feed."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import IO

import numpy as np

from kbias.data import limits
from kbias.data.files.packing import File
from kbias.data.files.table import Options
from kbias.errors import DataError
from kbias.settings.decoding import decode, encoding_of


def as_text(file: File, options: Options) -> tuple[File, int]:
    """The text, and its number of lines. UTF-8 stays on disk, and is never held whole."""
    if file.size > limits.MAX_TEXT_BYTES:
        raise DataError(
            f"{file.name} holds more than {limits.MAX_TEXT_BYTES / 2**30:g} GB of text, which is "
            "the limit. Save it as Parquet."
        )
    encoding = encoding_of(file.read(4), options.encoding)
    if not encoding.startswith("utf-8"):
        text = _decoded(file.read(), encoding, file.name, options)
        refuse_garbled([text], encoding, file.name, options)
        file = replace(file, data=text.encode())
    lines, has_returns = _survey(file, options)
    if has_returns:
        file = replace(file, data=_with_line_feeds(file.read()))
    return file, lines


def _decoded(data: bytes, encoding: str, name: str, options: Options, line: int = 1) -> str:
    """The text of a file from this `line` on, or an error that names the flag."""
    try:
        return decode(data, encoding)
    except UnicodeDecodeError as error:
        line += data.count(b"\n", 0, error.start)
        where = f"Line {line:,} of {name}"
        if error.end == len(data) and re.search("end of data|truncated|incomplete", error.reason):
            where += " ends within a letter. Either the file was cut off, or it"
        raise wrong_encoding(where, encoding, options) from None


def wrong_encoding(where: str, encoding: str | None, options: Options) -> DataError:
    expected = f"{encoding.upper()} text" if encoding else "in the encoding that it declares"
    choices = (
        "cp1252 for Windows in Western Europe and the Americas, cp1250 in Central Europe, cp1251 "
        "for Cyrillic, cp932 in Japan, or gbk in China"
    )
    if encoding is None:
        choices += f". If it is UTF-8 already, say so with --encoding {options.prefix}utf-8"
    return DataError(
        f"{where} is not {expected}. Save it as UTF-8, or name its encoding: --encoding "
        f"{options.prefix}{choices}."
    )


def refuse_garbled(texts: Iterable[str], encoding: str, name: str, options: Options) -> None:
    """A code page takes UTF-8 without complaint, and makes levels that match no other study's."""
    if encoding.lower().startswith("utf"):
        return
    accented = islice((text for text in texts if not text.isascii()), 10_000)
    try:
        # This passes over an unfinished last letter, which SAS leaves when it cuts a long text.
        as_utf8 = [codecs.utf_8_decode(text.encode(encoding))[0] for text in accented]
    except (UnicodeError, LookupError):
        return
    if not "".join(as_utf8).isascii():
        raise DataError(
            f"{name} holds UTF-8 text, which would be garbled if it were read as {encoding}. Give "
            f"it --encoding {options.prefix}utf-8. Each study can have its own, as in --encoding "
            "rct=utf-8,obs=cp1250."
        )


def _survey(file: File, options: Options) -> tuple[int, bool]:
    """Check the text. Give its number of lines, and whether a carriage return alone ends any."""
    lines, open_line, has_returns = 0, 0, False
    with file.open() as stream:
        for chunk in _chunks(stream):
            if b"\0" in chunk:
                line = lines + 1 + chunk.count(b"\n", 0, chunk.index(b"\0"))
                raise DataError(
                    f"{file.name} is not a table that kbias reads: it holds binary data (a zero "
                    f"byte on line {line:,}). Use CSV, Parquet, Arrow, Excel, Stata, SAS, SPSS "
                    f"or R. If it is UTF-16 text, add --encoding {options.prefix}utf-16-le."
                )
            if b"\r" in chunk and chunk.count(b"\r") != chunk.count(b"\r\n"):
                has_returns, chunk = True, _with_line_feeds(chunk)
            if not chunk.isascii():
                _decoded(chunk, "utf-8", file.name, options, lines + 1)
            first, last = chunk.find(b"\n"), chunk.rfind(b"\n")
            if open_line + (first if first >= 0 else len(chunk)) > limits.MAX_LINE_BYTES:
                raise DataError(
                    f"Line {lines + 1:,} of {file.name} is longer than "
                    f"{limits.MAX_LINE_BYTES / 2**20:g} MB, which is the limit. Check that the "
                    "file is a table, with one row on each line."
                )
            open_line = open_line + len(chunk) if last < 0 else len(chunk) - last - 1
            lines += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
    return (lines + 1 if open_line else lines), has_returns


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    """Pieces of about the longest line allowed. None ends within a letter or a line end."""
    while chunk := stream.read(limits.MAX_LINE_BYTES):
        following = stream.read(3)
        rest = re.findall(rb"\A(?:[\x80-\xbf]+|[\r\n]*)", following)[0]
        stream.seek(len(rest) - len(following), 1)
        yield chunk + rest


def _with_line_feeds(data: bytes) -> bytes:
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
