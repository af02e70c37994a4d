"""From the bytes of a text file to UTF-8 whose lines end in a line feed."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from kbias.data import limits
from kbias.data.files.packing import File
from kbias.data.log import Log
from kbias.errors import DataError, UsageError
from kbias.settings.marks import marked_encoding


def as_text(file: File, encoding: str | None, log: Log) -> tuple[File, int]:
    """The text, and its number of lines. Plain UTF-8 stays on disk, and is never held whole."""
    check_encoding(encoding)
    if file.size > limits.MAX_TEXT_BYTES:
        raise DataError(
            f"{file.name} holds more than {limits.MAX_TEXT_BYTES / 2**30:g} GB of text, which is "
            "the limit. Save it as Parquet."
        )
    if wide := _wide_encoding(file.read(400)):
        file = replace(file, data=_transcode(file.read(), wide, file.name))
    lines, is_utf8, has_returns = _survey(file)
    if not is_utf8:
        file = replace(file, data=_from_code_page(file.read(), file.name, encoding, log))
    if has_returns:
        file = replace(file, data=_with_line_feeds(file.read()))
    return file, lines


def check_encoding(encoding: str | None) -> None:
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise UsageError(
            f"--encoding {encoding!r} is not known. Examples: cp1252, latin-1, shift_jis."
        ) from None


def _survey(file: File) -> tuple[int, bool, bool]:
    """The number of lines, whether all is UTF-8, and whether a carriage return alone ends any."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    lines, open_line, is_utf8, has_returns = 0, 0, True, False
    with file.open() as stream:
        for chunk in _chunks(stream):
            if b"\0" in chunk:
                line = lines + 1 + chunk.count(b"\n", 0, chunk.index(b"\0"))
                raise DataError(
                    f"{file.name} is not a table that kbias reads: it holds binary data (a zero "
                    f"byte on line {line:,}). Use CSV, Parquet, Arrow, Excel, Stata, SAS, SPSS "
                    "or R."
                )
            if b"\r" in chunk and chunk.count(b"\r") != chunk.count(b"\r\n"):
                has_returns, chunk = True, _with_line_feeds(chunk)
            first, last = chunk.find(b"\n"), chunk.rfind(b"\n")
            if open_line + (first if first >= 0 else len(chunk)) > limits.MAX_LINE_BYTES:
                raise DataError(
                    f"Line {lines + 1:,} of {file.name} is longer than "
                    f"{limits.MAX_LINE_BYTES / 2**20:g} MB, which is the limit. Check that the "
                    "file is a table, with one row on each line."
                )
            open_line = len(chunk) - last - 1 + open_line * (last < 0)
            lines += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
            is_utf8 = is_utf8 and _decodes(decoder, chunk)
    return lines + (open_line > 0), is_utf8 and _decodes(decoder, b""), has_returns


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    """None is long enough to hide a line past the limit, or ends within a line's end."""
    while chunk := stream.read(limits.MAX_LINE_BYTES):
        for _ in range(2):
            if chunk.endswith(b"\r"):
                chunk += stream.read(1)
        yield chunk


def _decodes(decoder: codecs.IncrementalDecoder, chunk: bytes) -> bool:
    try:
        if decoder.getstate()[0] or not chunk.isascii():
            decoder.decode(chunk, final=not chunk)
    except UnicodeDecodeError:
        return False
    return True


def _with_line_feeds(data: bytes) -> bytes:
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _from_code_page(data: bytes, name: str, encoding: str | None, log: Log) -> bytes:
    if encoding is not None:
        return _transcode(data, encoding, name)
    if re.search(rb"[\xc2-\xc5][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}", data):
        # Partly UTF-8, or a multi-byte code page: Windows-1252 would garble or split levels.
        return _transcode(data, "utf-8", name)
    data = _transcode(data, "cp1252", name)
    warn_of_assumed_encoding(name, log)
    return data


def warn_of_assumed_encoding(name: str, log: Log) -> None:
    log.warn(
        "assumed-encoding",
        f"{name} is not Unicode, and was read as Western European (Windows-1252). If its accented "
        "letters look wrong, name its code page with --encoding.",
    )


def _wide_encoding(data: bytes) -> str | None:
    if encoding := marked_encoding(data):
        return encoding
    # Without a mark, UTF-16 shows in a zero beside each plain letter.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 20:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 20:
        return "utf-16-be"
    return None


def _transcode(data: bytes, encoding: str, name: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"Line {line:,} of {name} is not valid {encoding} text. Name the file's encoding with "
            "--encoding (such as cp1252, cp1250 or shift_jis), or save it as UTF-8."
        ) from None
