"""Stata, SAS and SPSS files. ReadStat turns their special missing values into nulls."""

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import polars as pl
import pyreadstat

from kbias.data.cells.spelling import number_text
from kbias.data.files.calendars import as_times, format_name, unit_of
from kbias.data.files.decoding import check_encoding
from kbias.data.files.packing import File
from kbias.data.files.table import Options, Table
from kbias.data.limits import check_rows
from kbias.data.log import Log
from kbias.errors import DataError

_DEFAULT_CATALOG = "formats.sas7bcat"


def open_statistical(file: File, kind: str, options: Options, log: Log) -> Table:
    """`kind` names one of pyreadstat's readers: dta, sav, por, xport or sas7bdat."""
    check_encoding(options.encoding)
    reader = _Reader(file, kind, options.encoding)
    _, about = reader.load(metadataonly=True)
    check_rows(file.name, about.number_rows or 0)
    columns = list(about.column_names)
    units = {name: unit_of(about.original_variable_types.get(name), kind) for name in columns}
    labels = about.variable_value_labels
    if kind == "sas7bdat" and about.variable_to_label:
        labels = _from_catalog(file, about.variable_to_label, options, log)

    def read(positions: Sequence[int]) -> list[pl.Series]:
        names = [columns[position] for position in positions]
        # pyreadstat knows few of the formats of dates, and stops at one that it misreads.
        frame, _ = reader.load(usecols=names, disable_datetime_conversion=True)
        return [
            as_times(frame[name], unit, kind) if (unit := units[name]) else frame[name]
            for name in names
        ]

    return Table(
        columns=columns,
        read=read,
        labels={
            columns.index(name): {
                code if isinstance(code, str) else number_text(code): label
                for code, label in codes.items()
            }
            for name, codes in labels.items()
            if codes and not units[name]
        },
    )


def _from_catalog(
    file: File, formats: dict[str, str], options: Options, log: Log
) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a file of their own: named as the data are, or its default."""
    beside = {path.name.lower(): path for path in file.path.parent.glob("*.[sS][aA][sS]7[bB][cC]*")}
    own = re.sub(r"(\.sas7bdat)?(\.\w+)?$", "", file.name.lower(), count=1) + ".sas7bcat"
    if (path := beside.get(own) or beside.get(_DEFAULT_CATALOG)) is None:
        return {}
    try:
        found = _Reader(File(path, ".sas7bcat"), "sas7bcat", options.encoding).load()[1]
    except (DataError, pyreadstat.ReadstatError):
        if own in beside:
            raise
        # It may belong to other data.
        log.warn("unread-catalog", f"{path.name} cannot be read, so {file.name} has no labels.")
        return {}
    known = {format_name(key): codes for key, codes in found.value_labels.items()}
    labels = {name: known.get(format_name(key), {}) for name, key in formats.items()}
    if any(labels.values()):
        log.say(f"{file.name}: value labels were read from {path.name}.")
    return labels


@dataclass
class _Reader:
    """As for a text file, text that is valid UTF-8 is UTF-8, whatever the file or the flag says."""

    file: File
    kind: str
    given: str | None
    is_utf8: bool = False

    def load(self, **keywords: Any) -> Any:
        tries = ["UTF-8"] if self.is_utf8 else [self.given, None, "UTF-8"]
        for encoding in dict.fromkeys([None] if self.kind == "por" else tries):
            if (found := self._try(encoding, keywords)) is None:
                continue
            # Old Stata and SAS transport files declare none, and ReadStat assumes one.
            used = encoding or getattr(found[1], "file_encoding", None) or "cp1252"
            garbled = self.kind != "por" and _is_garbled(found, used)
            if garbled and (again := self._try("UTF-8", keywords)):
                self.is_utf8 = True
                return again
            return found
        raise DataError(
            f"{self.file.name} holds text that is neither UTF-8 nor in the encoding that "
            f"{'--encoding names' if self.given else 'it declares'}. Name the right one with "
            "--encoding, such as cp1252, cp1250 or shift_jis."
        )

    def _try(self, encoding: str | None, keywords: dict[str, Any]) -> Any:
        if encoding is not None:
            name = codecs.lookup(encoding).name.upper().replace("ISO8859", "ISO-8859")
            keywords = {**keywords, "encoding": name.replace("EUC_", "EUC-")}
        read = getattr(pyreadstat, f"read_{self.kind}")
        try:
            return read(self.file.source(), output_format="polars", **keywords)
        except UnicodeDecodeError:
            return None
        except pyreadstat.ReadstatError as error:
            if "encoding" not in str(error):
                raise
            return None


def _is_garbled(found: Any, encoding: str) -> bool:
    """Whether the text is UTF-8 that was read as something else."""
    accented = [text for text in _texts(*found) if isinstance(text, str) and not text.isascii()]
    with suppress(UnicodeError, LookupError):
        written = [text.encode(encoding) for text in accented]
        # SAS cuts a long text within a letter, so its end may be incomplete.
        meant = [codecs.utf_8_decode(text)[0] for text in written]
        return meant != accented and not "".join(meant).isascii()
    return False


def _texts(frame: pl.DataFrame | None, about: Any) -> Iterator[Any]:
    yield from getattr(about, "column_names", None) or ()
    for codes in about.value_labels.values():
        yield from codes.values()
    for column in frame.get_columns() if frame is not None else ():
        if column.dtype == pl.String:
            yield from column.filter(column.str.len_bytes() > column.str.len_chars()).head(1000)
