"""A byte-order mark, --encoding or UTF-8; and otherwise a stop that names the flag."""

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.data import limits
from kbias.data.files import open_table
from kbias.data.files.table import Options
from kbias.data.log import Log
from kbias.errors import DataError, UsageError
from kbias.settings.decoding import decode

POLISH = {"Orléans": "Łódź", "São Paulo": "Kraków", "Zürich": "Gdańsk"}


@given(
    text=st.text(st.characters(codec="utf-8", min_codepoint=1), max_size=20),
    encoding=st.sampled_from(["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]),
)
def test_a_mark_beats_the_flag(text, encoding):
    assert decode(f"\ufeff{text}".encode(encoding), "cp1250") == text


@pytest.mark.parametrize("encoding", ["cp1250", "iso-8859-2", "utf-16-le"])
def test_an_encoding_is_never_guessed(encoding, rct, obs, load, contents, tmp_path):
    frames = [frame.with_columns(pl.col("city").replace(POLISH)) for frame in (rct, obs)]
    trial, study = tmp_path / "trial.csv", tmp_path / "study.csv"
    frames[0].write_csv(trial)
    study.write_bytes(frames[1].write_csv().encode(encoding))
    with pytest.raises(DataError, match=r"study\.csv is not .*--encoding obs="):
        load(trial, study)
    assert contents(load(trial, study, encoding=f"obs={encoding}")) == contents(load(*frames))


def test_a_flag_for_both_studies_does_not_garble_the_one_in_utf8(rct, obs, load, tmp_path):
    rct.write_csv(tmp_path / "trial.csv")
    (tmp_path / "study.csv").write_bytes(obs.write_csv().encode("cp1252"))
    with pytest.raises(DataError, match=r"trial\.csv holds UTF-8.*--encoding rct=utf-8"):
        load(tmp_path / "trial.csv", tmp_path / "study.csv", encoding="cp1252")


def test_a_flag_that_cannot_apply(load):
    with pytest.raises(UsageError, match="--encoding needs"):
        load(encoding="cp1252")


@pytest.mark.parametrize("chunk", range(20, 29))
def test_letters_and_lines_are_followed_across_chunks(chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", chunk)
    path, text = tmp_path / "a.csv", "id,note\r\n" + "1,é高😀\r\n" * 30
    path.write_bytes(text.encode())
    assert open_table(path, Options(), Log()).read([1])[0].to_list() == ["é高😀"] * 30
    path.write_bytes(text.encode() + b"2,\xe9t\xe9\r\n")
    with pytest.raises(DataError, match=r"Line 32 of a\.csv is not UTF-8"):
        open_table(path, Options(), Log())
