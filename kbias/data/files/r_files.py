"""R's files. rdata parses them, and the columns in use go straight from its tree to Polars."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl

from kbias.data.cells.spelling import number_text
from kbias.data.files.decoding import check_encoding, warn_of_assumed_encoding
from kbias.data.files.packing import File
from kbias.data.files.table import Options, Table, choose_sheet
from kbias.data.limits import check_rows
from kbias.data.log import Log
from kbias.errors import DataError

_LATIN1 = 1 << 2
_WINDOWS = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 160)}
_PERIOD = {"year": 31_557_600, "month": 2_629_800, "day": 86_400, "hour": 3600, "minute": 60}
"""The seconds in each part of lubridate's periods, whose year has 365.25 days."""
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


def open_r(file: File, options: Options, log: Log) -> Table:
    check_encoding(options.encoding)
    parsed = _parse(file)
    # R's own name for the encoding of the session that saved the file, if it is not Unicode.
    native = options.encoding or parsed.extra.encoding

    def decode(text: Any) -> str | None:
        written: bytes | None = text.value
        if written is None:
            return None
        if text.info.gp & _LATIN1:
            # R reads what is marked latin1 as Windows-1252, which leaves five bytes undefined.
            return written.decode("latin-1").translate(_WINDOWS)
        for encoding in filter(None, ("utf-8", native)):
            try:
                return written.decode(encoding)
            except (UnicodeDecodeError, LookupError):
                continue
        warn_of_assumed_encoding(file.name, log)
        return written.decode("cp1252", errors="backslashreplace")

    root = _Object(parsed.object, decode)
    found = {"": root} if root.is_table() else root.parts()
    tables = {name: part for name, part in found.items() if part.is_table()}
    if not tables:
        raise DataError(
            f"{file.name} holds no data frame. In R, save one with saveRDS(as.data.frame(x), file)."
        )
    chosen = ""
    if not root.is_table():
        chosen = choose_sheet(
            list(tables),
            lambda name: [tables[name].strings("names")],
            file.name,
            options,
            log,
            "table",
        )
    table = tables[chosen]
    columns = [_Object(column, decode) for column in table.node.value]
    rows = table.count_rows()
    check_rows(file.name, rows)

    def read(positions: Sequence[int]) -> list[pl.Series]:
        return [columns[position].series(rows) for position in positions]

    return Table(
        columns=[name or "" for name in table.strings("names")],
        read=read,
        labels={at: labels for at, column in enumerate(columns) if (labels := column.labels())},
    )


def _parse(file: File) -> Any:
    try:
        from rdata.parser import DEFAULT_ALTREP_MAP, parse_data
    except ImportError:
        raise DataError(
            f"{file.name} is a file of R's, which needs an extra: pip install 'kbias[r]'. Or, in "
            "R, save the table with write.csv()."
        ) from None

    def sequence(state: Any) -> Any:
        # rdata 1.1 expands a descending sequence, such as 5:1, two values short.
        size, start, step = map(int, state.value)
        info, _ = DEFAULT_ALTREP_MAP[b"compact_intseq"](state)
        return info, (start + step * np.arange(size)).astype(np.int32)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the file's ending, and parts that go unused
            expansions = {**DEFAULT_ALTREP_MAP, b"compact_intseq": sequence}
            return parse_data(file.read(), altrep_constructor_dict=expansions)
    except (NotImplementedError, KeyError, RecursionError) as error:
        raise DataError(
            f"Cannot read {file.name}: it is damaged, or holds a kind of R object that kbias "
            "cannot parse. In R, save the table alone, with saveRDS() or write.csv()."
        ) from error


class _Object:
    """One of R's objects, with its attributes by name."""

    def __init__(self, node: Any, decode: Callable[[Any], str | None]) -> None:
        self.node = node.referenced_object or node
        self.kind = self.node.info.type.name
        self._decode = decode

    def parts(self) -> dict[str, "_Object"]:
        """What a workspace, a list of attributes or a named list holds."""
        if self.kind == "VEC":
            named = zip(self.strings("names"), self.node.value, strict=False)
            return {name: _Object(part, self._decode) for name, part in named if name}
        found, node = {}, self.node
        while node.info.type.name == "LIST":
            if node.tag is not None:
                name = self._decode((node.tag.referenced_object or node.tag).value)
                found[name or ""] = _Object(node.value[0], self._decode)
            node = node.value[1]
        return found

    def attribute(self, name: str) -> "_Object | None":
        if self.node.attributes is None:
            return None
        return _Object(self.node.attributes, self._decode).parts().get(name)

    def strings(self, name: str) -> list[str | None]:
        found = self.attribute(name)
        return found.plain().to_list() if found and found.kind == "STR" else []

    def is_table(self) -> bool:
        return self.kind == "VEC" and "data.frame" in self.strings("class")

    def count_rows(self) -> int:
        names = self.attribute("row.names")
        if names is None:
            return len(self.node.value[0].value) if self.node.value else 0
        values = names.plain()
        # Row names that only count are stored as NA and their number.
        return abs(int(values[1])) if len(values) == 2 and values[0] is None else len(values)

    def labels(self) -> dict[str, str]:
        """The value labels that haven keeps from Stata, SPSS or SAS."""
        labels = self.attribute("labels")
        if labels is None or labels.kind not in ("INT", "REAL", "STR"):
            return {}
        return {
            code if isinstance(code, str) else number_text(code): label
            for code, label in zip(labels.plain(), labels.strings("names"), strict=False)
            if code is not None and label
        }

    def plain(self) -> pl.Series:
        value = self.node.value
        if self.kind == "STR":
            return pl.Series([self._decode(text) for text in value], dtype=pl.String)
        values = pl.Series(np.ma.getdata(value), nan_to_null=True)
        return values.scatter(np.flatnonzero(np.ma.getmaskarray(value)), None)

    def series(self, rows: int) -> pl.Series:
        if self.kind not in ("LGL", "INT", "REAL", "STR") or len(self.node.value) != rows:
            # A list or a matrix, which is refused only if it is used.
            return pl.repeat(None, rows, dtype=pl.List(pl.Null), eager=True)
        classes, values = self.strings("class"), self.plain()
        if "factor" in classes:
            levels = pl.Series(self.strings("levels"), dtype=pl.String)
            order = pl.Enum(levels.drop_nulls().unique(maintain_order=True))
            return levels.cast(order if "ordered" in classes else pl.Categorical).gather(values - 1)
        if {"Duration", "Period", "Interval"} & set(classes):  # lubridate's, which hold seconds
            for name, seconds in _PERIOD.items():
                if part := self.attribute(name):
                    values = values + seconds * part.plain().cast(pl.Float64)
            classes = ["difftime"]
        if "integer64" in classes:
            return pl.Series(self.node.value.view(np.int64)).replace(-(2**63), None)
        if self.kind == "STR" or not {"Date", "POSIXct", "difftime"} & set(classes):
            return self._without_declared_missing(values)
        values = values.cast(pl.Float64)
        if "Date" in classes:
            return values.floor().cast(pl.Int32, strict=False).cast(pl.Date)
        unit = _SECONDS[(self.strings("units") or ["secs"])[0] or "secs"]
        ticks = (values * unit * 1e6).round().cast(pl.Int64, strict=False)
        if "hms" in classes and ticks.is_between(0, 86_400e6 - 1).all():
            return (ticks * 1000).cast(pl.Time)
        if "difftime" in classes:
            return ticks.cast(pl.Duration("us"))
        times = ticks.cast(pl.Datetime("us", "UTC"))
        try:
            return times.dt.convert_time_zone((self.strings("tzone") or [""])[0] or "UTC")
        except pl.exceptions.PolarsError:
            return times

    def _without_declared_missing(self, values: pl.Series) -> pl.Series:
        """haven may keep SPSS's user-defined missing values as they were coded."""
        missing = pl.repeat(False, len(values), eager=True)
        if codes := self.attribute("na_values"):
            missing |= values.is_in(codes.plain().cast(values.dtype).to_list())
        if bounds := self.attribute("na_range"):
            missing |= values.is_between(*bounds.plain())
        return values.set(missing.fill_null(False), None) if missing.any() else values
