import csv
import io
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from kbias.data import limits
from kbias.data.files import blocks, open_table
from kbias.data.files.table import Options
from kbias.data.log import Log
from kbias.errors import DataError

OPTIONS = Options(landmarks=frozenset({"id", "note"}))


def opened(path, text, log=None):
    path.write_bytes(text.encode())
    return open_table(path, OPTIONS, log or Log())


@given(
    notes=st.lists(st.text('ab"\né', max_size=6), min_size=1, max_size=12),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    size=st.integers(1, 40),
)
@example(notes=["x^2", "x^", "\x1f"], ending="\n", size=1)
def test_rows_do_not_depend_on_where_blocks_end(notes, ending, size):
    notes = [f"{note}." for note in notes]
    text = io.StringIO()
    csv.writer(text).writerows([("note", "id"), *zip(notes, range(99), strict=False)])
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(blocks, "BLOCK_BYTES", size):
        table = opened(Path(folder) / "a.csv", text.getvalue().replace("\r\n", ending))
        assert table.read([0])[0].to_list() == notes
        rows = np.array([len(notes) - 1, 0, 0])
        assert table.read_rows([0], rows)[0].to_list() == [notes[row] for row in rows]


def test_lines_are_counted_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 30)
    lines = ["id,note", '1,"two\nlines"', *["2,tall"] * 20, "3,5'11\"", *["4,b"] * 20, "5"]
    log = Log()
    (notes,) = opened(tmp_path / "a.csv", "\n".join(lines), log).read([1])
    assert (len(notes), notes[21]) == (43, "5'11\"")
    assert "from line 45" in log.notices[0].message
    with pytest.raises(DataError, match=r"Line 46 .* 3 fields"):
        opened(tmp_path / "a.csv", "\n".join([*lines, "6,a,b"])).read([1])


@pytest.mark.parametrize("last", ["2,b", "2"])
def test_a_long_cell(last, tmp_path):
    before, note = csv.field_size_limit(), "word " * 50_000
    assert opened(tmp_path / "a.csv", f'id,note\n1,"{note}"\n{last}').read([1])[0][0] == note
    assert csv.field_size_limit() == before


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(DataError, match="100,002 columns"):
        opened(tmp_path / "a.csv", "id,note" + "," * 100_000)
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 50)
    assert opened(tmp_path / "a.csv", "id,note\r" + "1,a\r" * 99).read([0])[0].len() == 99
    with pytest.raises(DataError, match=r"Line 3 of a\.csv is longer"):
        opened(tmp_path / "a.csv", "id,note\n1,a\n" + "," * 51 + "\n1,a\n")
