"""Stata, SAS and SPSS files. ReadStat turns their special missing values into nulls."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl
import pyreadstat

from kbias.data.cells.spelling import number_text
from kbias.data.files.table import Options, Table
from kbias.data.limits import check_rows
from kbias.data.log import Log
from kbias.errors import DataError


def open_statistical(path: Path, kind: str, options: Options, log: Log) -> Table:
    """`kind` names one of pyreadstat's readers: dta, sav, por, xport or sas7bdat."""
    _, about = _load(path, kind, options, metadataonly=True)
    check_rows(path.name, about.number_rows or 0)
    columns = list(about.column_names)
    labels = about.variable_value_labels
    catalog = path.with_suffix(".sas7bcat")
    if kind == "sas7bdat" and catalog.is_file():
        # SAS keeps value labels in a file of their own.
        found = _load(catalog, "sas7bcat", options)[1].value_labels
        formats = {_format_name(key): codes for key, codes in found.items()}
        labels = {
            name: formats.get(_format_name(key), {})
            for name, key in about.variable_to_label.items()
        }
        log.say(f"{path.name}: value labels were read from {catalog.name}.")

    def read(positions: Sequence[int]) -> list[pl.Series]:
        names = [columns[position] for position in positions]
        frame, _ = _load(path, kind, options, usecols=names)
        return [frame.get_column(name) for name in names]

    return Table(
        columns=columns,
        read=read,
        labels={
            columns.index(name): {
                code if isinstance(code, str) else number_text(code): label
                for code, label in codes.items()
            }
            for name, codes in labels.items()
        },
    )


def _load(path: Path, kind: str, options: Options, **keywords: Any) -> Any:
    reader = getattr(pyreadstat, f"read_{kind}")
    try:
        return reader(str(path), output_format="polars", **keywords)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if not isinstance(error, UnicodeDecodeError) and "encoding" not in str(error):
            raise
        if options.encoding is None or kind == "por":
            raise DataError(
                f"{path.name} holds text in an encoding that it does not declare. Name it "
                "with --encoding, such as cp1252."
            ) from error
    encoding = options.encoding.upper().replace("LATIN-", "LATIN")
    return reader(str(path), output_format="polars", encoding=encoding, **keywords)


def _format_name(text: str) -> str:
    """A SAS format without its width: SEXF for sexf8.2. A name cannot end in a digit."""
    return re.sub(r"\d*\.?\d*$", "", text).upper()
