"""The data frames that `kbias.R` sends through a pipe, so that they never touch a disk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
import polars as pl

from kbias.data.files.r_vectors import Session, Vector, open_data_frame
from kbias.data.files.table import Options, Table

_INTEGER_NA = np.iinfo(np.int32).min
_MARKS = (None, "UTF-8", "latin1")
_NAME = "the data frame"


@dataclass(frozen=True, eq=False)
class SentFrame:
    """Stands for a table in the settings. Its strings are decoded once the flags are known."""

    layout: Mapping[str, Any]
    """The type, the sizes and the attributes of each vector, and the session's encoding."""
    data: bytes

    @classmethod
    def receive(cls, layout: Mapping[str, Any], stream: IO[bytes]) -> "SentFrame":
        data = stream.read(layout["bytes"])
        if len(data) != layout["bytes"]:
            raise EOFError
        return cls(layout, data)

    def open(self, options: Options) -> Table:
        session = Session(_NAME, self.layout["native"], options)
        return open_data_frame(_Sent(self.layout["frame"], memoryview(self.data), session), _NAME)


@dataclass(frozen=True)
class _Sent(Vector):
    about: Mapping[str, Any]
    data: memoryview
    session: Session

    def plain(self) -> pl.Series | None:
        kind = self.about["type"]
        if kind == "double":
            return pl.Series(self._array("values", "<f8"), nan_to_null=True)
        if kind not in ("logical", "integer", "character"):
            return None
        values = pl.Series(self._array("values", "<i4")).replace(_INTEGER_NA, None)
        if kind == "character":  # The values count, from 1, among the distinct strings.
            strings = self._array("strings", "u1").tobytes().split(b"\0")
            marks = [_MARKS[mark] for mark in self._array("marks", "<i4")]
            return self.session.texts(zip(strings, marks, strict=False)).gather(values - 1)
        return values.cast(pl.Boolean) if kind == "logical" else values

    def bits(self) -> pl.Series:
        return pl.Series(self._array("values", "<i8"))

    def attribute(self, name: str) -> Vector | None:
        found = (self.about.get("attributes") or {}).get(name)
        return None if found is None else replace(self, about=found)

    def elements(self) -> Sequence[Vector]:
        return [replace(self, about=each) for each in self.about.get("elements", ())]

    def _array(self, part: str, kind: str) -> Any:
        start, end = self.about[part]
        return np.frombuffer(self.data[start:end], kind).copy()
