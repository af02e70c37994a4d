import gzip
import sqlite3
import tarfile
import zipfile
from contextlib import closing

import polars as pl
import pyreadstat
import pytest

from kbias.data import limits
from kbias.data.files import packing
from kbias.errors import DataError

WRITERS = {
    "a.csv": pl.DataFrame.write_csv,
    "a.parquet": pl.DataFrame.write_parquet,
    "a.arrow": pl.DataFrame.write_ipc,
    "a.xlsx": pl.DataFrame.write_excel,
    "a.dta": lambda frame, path: pyreadstat.write_dta(frame, path, version=12),
    "a.sav": pyreadstat.write_sav,
    "a.xpt": pyreadstat.write_xport,
}


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("name", WRITERS)
def test_any_format_may_be_packed(name, rct, load, contents, clean, tmp_path):
    WRITERS[name](rct, str(tmp_path / name))
    data = (tmp_path / name).read_bytes()
    (tmp_path / f"{name}.gz").write_bytes(gzip.compress(data))
    assert contents(load(tmp_path / f"{name}.gz")) == clean
    members = {"in/": b"", f"in/{name}": data, f"__MACOSX/in/._{name}": b"x"}
    assert contents(load(zipped(tmp_path / "a.zip", members))) == clean


def test_limits_on_what_is_unpacked(rct, load, contents, clean, tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "_CHUNK", 300)
    monkeypatch.setattr(packing, "_ALWAYS_UNPACKED", 1000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(rct.write_csv().encode()))
    assert contents(load(tmp_path / "a.gz")) == clean
    (tmp_path / "b.gz").write_bytes(gzip.compress(b"0" * 10**6))
    with pytest.raises(DataError, match="200 times its size"):
        load(tmp_path / "b.gz")
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 2000)
    for path in (tmp_path / "a.gz", zipped(tmp_path / "a.zip", {"a.csv": rct.write_csv()})):
        with pytest.raises(DataError, match=r"unpacks to more than .* GB"):
            load(path)


def test_what_is_not_read_is_named(rct, load, tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db")) as database:
        database.execute("CREATE TABLE a (b)")
    rct.write_csv(tmp_path / "a.csv")
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as archive:
        archive.add(tmp_path / "a.csv", "a.csv")
    zipped(tmp_path / "a.zip", {"a.csv": "a", "b.csv": "b"})
    (tmp_path / "a.gz").write_bytes(gzip.compress(rct.write_csv().encode())[:-30])
    for name, message in {
        "a.db": "SQLite database.*Export",
        "a.tgz": "an archive.*Unpack",
        "a.zip": "2 files .'a.csv', 'b.csv'",
        "a.gz": "Cannot read a.gz",
    }.items():
        with pytest.raises(DataError, match=message):
            load(tmp_path / name)
