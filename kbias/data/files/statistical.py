"""Stata, SAS and SPSS files. ReadStat turns their special missing values into nulls."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl
import pyreadstat

from kbias.data.cells.spelling import listing, number_text
from kbias.data.files.calendars import as_times, format_name, unit_of
from kbias.data.files.decoding import refuse_garbled, wrong_encoding
from kbias.data.files.packing import File
from kbias.data.files.table import Options, Table
from kbias.data.limits import check_rows
from kbias.data.log import Log
from kbias.errors import DataError

_DEFAULT_CATALOG = "formats.sas7bcat"
_BUILT_IN = re.compile(r"\$?(|BESTD?|CHAR|COMMAX?|DOLLARX?|[DEFZ]|NUMX|PERCENTN?|UPCASE)")
"""SAS's own formats for numbers and text, which need no catalog."""
_XPORT_RECORD = 80


def open_statistical(file: File, kind: str, options: Options, log: Log) -> Table:
    """`kind` names one of pyreadstat's readers: dta, sav, por, xport or sas7bdat."""
    if kind == "xport" and file.size % _XPORT_RECORD:
        # It does not state its number of rows, so ReadStat would read what there is.
        raise ValueError("it ends within a record")
    _, about = _load(file, kind, options, metadataonly=True)
    check_rows(file.name, about.number_rows or 0)
    columns = list(about.column_names)
    units = {name: unit_of(about.original_variable_types.get(name), kind) for name in columns}
    labels = about.variable_value_labels
    if kind == "sas7bdat":
        formats = {name: format_name(key) for name, key in about.variable_to_label.items()}
        formats = {
            name: key
            for name, key in formats.items()
            if not units[name] and not _BUILT_IN.fullmatch(key)
        }
        labels = _from_catalog(file, formats, options, log) if formats else {}

    def read(positions: Sequence[int]) -> list[pl.Series]:
        names = [columns[position] for position in positions]
        # pyreadstat knows few of the formats of dates, and stops at one that it misreads.
        frame, _ = _load(file, kind, options, usecols=names, disable_datetime_conversion=True)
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
        _, found = _load(File(path, ".sas7bcat"), "sas7bcat", options)
    except (DataError, pyreadstat.ReadstatError) as error:
        remedy = str(error) if isinstance(error, DataError) else "Save the catalog again in SAS."
        log.doubt(
            "numbered-levels",
            path.name,
            f"{path.name} cannot be read, so the codes in {listing(formats)} of {file.name} "
            f"would be taken without their labels. {remedy}",
        )
        return {}
    known = {format_name(key): codes for key, codes in found.value_labels.items()}
    labels = {name: known.get(key, {}) for name, key in formats.items()}
    if any(labels.values()):
        log.say(f"{file.name}: value labels were read from {path.name}.")
    return labels


def _load(file: File, kind: str, options: Options, **keywords: Any) -> Any:
    """The frame and its metadata, in the encoding that is given, or declared, or else UTF-8."""
    # Old Stata files and SAS transport files declare none, and ReadStat would assume one.
    encoding = options.encoding or ("utf-8" if kind in ("dta", "xport") else None)
    if encoding is not None and kind != "por":
        # As iconv spells it.
        spelt = encoding.upper().replace("ISO8859", "ISO-8859").replace("EUC_", "EUC-")
        keywords["encoding"] = spelt
    try:
        frame, about = getattr(pyreadstat, f"read_{kind}")(
            file.source(), output_format="polars", **keywords
        )
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, pyreadstat.ReadstatError) and "encoding" not in str(error):
            raise
        raise wrong_encoding(file.name, encoding, options) from None
    used = encoding or getattr(about, "file_encoding", None)
    if used and kind != "por":
        refuse_garbled(_texts(frame, about), used, file.name, options)
    return frame, about


def _texts(frame: pl.DataFrame | None, about: Any) -> Iterator[str]:
    """The names, the labels and a sample of the accented cells."""
    yield from getattr(about, "column_names", None) or ()
    for codes in about.value_labels.values():
        yield from codes.values()
    for column in frame.get_columns() if frame is not None else ():
        if column.dtype == pl.String:
            yield from column.filter(column.str.len_bytes() > column.str.len_chars()).head(1000)
