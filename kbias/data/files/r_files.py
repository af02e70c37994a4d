"""R's files. rdata parses them, and the columns in use go straight from its tree to Polars."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from kbias.data.files.packing import File
from kbias.data.files.r_vectors import Session, Vector, open_data_frame
from kbias.data.files.table import Options, Table, choose_sheet
from kbias.data.log import Log
from kbias.errors import DataError

_MARKS = {1 << 2: "latin1", 1 << 3: "UTF-8"}
_MARK_BITS = sum(_MARKS)


def open_r(file: File, options: Options, log: Log) -> Table:
    parsed = _parse(file)
    root = _Node(parsed.object, Session(file.name, parsed.extra.encoding, options))
    if root.is_data_frame():
        return open_data_frame(root, file.name)
    tables = {name: part for name, part in root.parts().items() if part.is_data_frame()}
    if not tables:
        raise DataError(
            f"{file.name} holds no data frame. In R, save one with saveRDS(as.data.frame(x), file)."
        )
    chosen = choose_sheet(
        list(tables), lambda name: [tables[name].strings("names")], file.name, options, log, "table"
    )
    return open_data_frame(tables[chosen], file.name)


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


class _Node(Vector):
    """An object in rdata's tree."""

    def __init__(self, node: Any, session: Session) -> None:
        self.node, self.session = node.referenced_object or node, session
        self.kind = self.node.info.type.name

    def plain(self) -> pl.Series | None:
        value = self.node.value
        if self.kind == "STR":
            return self._texts(value)
        if self.kind not in ("LGL", "INT", "REAL"):
            return None
        values = pl.Series(np.ma.getdata(value), nan_to_null=True)
        return values.scatter(np.flatnonzero(np.ma.getmaskarray(value)), None)

    def bits(self) -> pl.Series:
        return pl.Series(self.node.value.view(np.int64))

    def attribute(self, name: str) -> "_Node | None":
        if self.node.attributes is None:
            return None
        return _Node(self.node.attributes, self.session).parts().get(name)

    def elements(self) -> Sequence["_Node"]:
        return [_Node(part, self.session) for part in self.node.value if self.kind == "VEC"]

    def parts(self) -> dict[str, "_Node"]:
        """What a workspace, a list of attributes or a named list holds."""
        if self.kind == "VEC":
            named = zip(self.strings("names"), self.elements(), strict=False)
            return {name: part for name, part in named if name}
        tags, parts, node = [], [], self.node
        while node.info.type.name == "LIST":
            if node.tag is not None:
                tags.append((node.tag.referenced_object or node.tag).value)
                parts.append(_Node(node.value[0], self.session))
            node = node.value[1]
        return dict(zip(self._texts(tags), parts, strict=True))

    def _texts(self, strings: Sequence[Any]) -> pl.Series:
        return self.session.texts(
            (string.value, _MARKS.get(string.info.gp & _MARK_BITS)) for string in strings
        )
