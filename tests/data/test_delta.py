"""Tables that keep the files of their deleted rows."""

import json
import sys

import polars as pl
import pytest
from deltalake import DeltaTable

from kbias.errors import DataError


@pytest.fixture(scope="module")
def lake(obs, tmp_path_factory):
    """The study, from which rows were deleted, and whose first commit is gone from the log."""
    folder = tmp_path_factory.mktemp("lake") / "warehouse" / "2024" / "my study ü"
    rows = pl.concat([obs, obs.head(50).with_columns(y=1000.0)])
    rows.write_delta(folder, delta_write_options={"partition_by": ["city"]})
    table = DeltaTable(folder)
    table.delete("y = 1000")
    table.create_checkpoint()
    (folder / "_delta_log" / f"{0:020}.json").unlink()
    return folder


def test_only_the_present_rows_are_read(lake, load, contents, clean):
    assert contents(load(obs=lake)) == clean


def test_no_way_round_the_log(lake, load):
    part = next(lake.rglob("part*.parquet"))
    for path in (part, part.parent, lake.parent, lake.parent.parent):
        with pytest.raises(DataError, match="present rows from deleted ones"):
            load(obs=path)


def test_the_extra_is_named(lake, load, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(DataError, match=r"kbias\[delta\]"):
        load(obs=lake)


def test_files_outside_the_folder_are_not_followed(obs, load, tmp_path):
    obs.write_parquet(tmp_path / "elsewhere.parquet")
    obs.write_delta(tmp_path / "clone")
    log = tmp_path / "clone" / "_delta_log" / f"{0:020}.json"
    actions = list(map(json.loads, log.read_text(encoding="utf-8").splitlines()))
    for action in actions:
        if "add" in action:
            action["add"]["path"] = (tmp_path / "elsewhere.parquet").as_uri()
    log.write_text("\n".join(map(json.dumps, actions)), encoding="utf-8")
    with pytest.raises(DataError, match="Cannot read clone"):
        load(obs=tmp_path / "clone")
