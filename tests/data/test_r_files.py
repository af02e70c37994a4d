"""The files are written here, byte by byte, from the serialisation format in R Internals."""

import bz2
import datetime as dt
import gzip
import lzma
import struct
import sys

import pytest

from kbias.data.files import open_table
from kbias.data.files.table import Options
from kbias.data.log import Log
from kbias.errors import DataError

NA = -(2**31)
HEADER = b"X\n" + struct.pack(">3i", 2, 0x40000, 0x20300)


def whole(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def chars(text, encoding="utf-8"):
    if text is None:
        return whole(9, -1)
    written = text.encode(encoding)
    return whole(9 | (8 if encoding == "utf-8" else 4) << 12, len(written)) + written


def pairs(parts):
    tagged = (whole(0x402, 1) + chars(name) + part for name, part in parts.items())
    return b"".join(tagged) + whole(254)


def vector(kind, items, **attributes):
    attributes = {name.strip("_").replace("_", "."): part for name, part in attributes.items()}
    start = whole(kind | 0x200 * bool(attributes), len(items))
    return start + b"".join(items) + (pairs(attributes) if attributes else b"")


def text(*values, encoding="utf-8"):
    return vector(16, [chars(value, encoding) for value in values])


def integers(*values, kind=13, **attributes):
    return vector(kind, [whole(value) for value in values], **attributes)


def reals(*values, **attributes):
    return vector(14, [struct.pack(">d", value) for value in values], **attributes)


def data_frame(rows, **columns):
    names, count = text(*columns), integers(NA, -rows)
    return vector(19, columns.values(), names=names, class_=text("data.frame"), row_names=count)


def from_polars(frame):
    return data_frame(
        frame.height,
        **{c.name: (reals if c.dtype.is_numeric() else text)(*c) for c in frame.get_columns()},
    )


def test_each_kind_of_column(tmp_path):
    nan = float("nan")
    frame = data_frame(
        3,
        factor=integers(2, NA, 1, levels=text("low", "high"), class_=text("ordered", "factor")),
        logical=integers(1, 0, NA, kind=10),
        whole=integers(1, NA, 3),
        city=text("Zürich", None, "", encoding="latin-1"),
        date=reals(18262, nan, -1, class_=text("Date")),
        time=reals(1577833200, nan, 0, class_=text("POSIXct"), tzone=text("Europe/Paris")),
        weeks=reals(1, 2.5, nan, class_=text("difftime"), units=text("weeks")),
        coded=reals(1, 2, 1, labels=reals(1, 2, names=text("Yes", "No"))),
        matrix=reals(*range(6), dim=integers(3, 2)),
    )
    (tmp_path / "a.rds").write_bytes(HEADER + frame)
    table = open_table(tmp_path / "a.rds", Options(), Log())
    columns = dict(zip(table.columns, table.read(range(9)), strict=True))
    assert columns.pop("matrix").dtype.is_nested()
    assert columns.pop("time").dt.date()[0] == dt.date(2020, 1, 1)
    assert {name: column.to_list() for name, column in columns.items()} == {
        "factor": ["high", None, "low"],
        "logical": [True, False, None],
        "whole": [1, None, 3],
        "city": ["Zürich", None, ""],
        "date": [dt.date(2020, 1, 1), None, dt.date(1969, 12, 31)],
        "weeks": [dt.timedelta(7), dt.timedelta(17.5), None],
        "coded": [1, 2, 1],
    }
    assert table.labels == {7: {"1": "Yes", "2": "No"}}


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_two_tables_of_one_workspace(pack, rct, obs, load, contents, clean, tmp_path):
    path = tmp_path / "both.RData"
    objects = {"note": text("simulated"), "a": from_polars(rct), "A": from_polars(obs)}
    path.write_bytes(pack(b"RDX2\n" + HEADER + pairs(objects)))
    assert contents(load(path, path, sheet="rct=a,obs=A")) == clean
    with pytest.raises(DataError, match=r"several tables.*'a', 'A'.*--sheet"):
        load(path)


def test_refusals(rct, load, tmp_path, monkeypatch):
    path = tmp_path / "a.rds"
    path.write_bytes(HEADER + reals(1, 2))
    with pytest.raises(DataError, match="holds no data frame"):
        load(path)
    path.write_bytes((HEADER + from_polars(rct))[:900])
    with pytest.raises(DataError, match=r"Cannot read a\.rds"):
        load(path)
    monkeypatch.setitem(sys.modules, "rdata.parser", None)
    with pytest.raises(DataError, match=r"kbias\[r\]"):
        load(path)


def test_a_file_that_r_wrote(shared_data):
    table = open_table(shared_data / "survival" / "pbc.rda", Options(sheet="pbc"), Log())
    sex, arm = table.read([table.columns.index(name) for name in ("sex", "trt")])
    assert (len(sex), (sex == "f").sum(), arm.count()) == (418, 374, 312)
