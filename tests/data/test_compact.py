import polars as pl
import pytest

from kbias.data.files import blocks, delimited
from kbias.errors import DataError


@pytest.mark.parametrize("separator", [",", ";"])
@pytest.mark.parametrize(
    ("usual", "last", "keywords"),
    [
        ("{}", "NA", {}),
        ("{}.5", "NaN", {}),
        ("{}.5", ".", {}),
        ("{}.5", " 7 ", {}),
        ("{}.5", "1,234", {}),
        ("{}", "<5", {}),
        ("{}", "inf", {}),
        ("{}", "-99", {"na": ("-99",)}),
        ("{}", "NA", {"rename": ("x:NA=3",)}),
        ("{}.250", "1.250", {}),
        ("0{}", "01", {"where": ("obs:x LIKE '0%'",)}),
        ("9007199254740{}993", "1", {}),
        ("", "", {}),
    ],
)
def test_a_large_file_is_read_as_a_small_one(
    usual, last, keywords, separator, rct, obs, load, contents, tmp_path, monkeypatch
):
    cells = [usual.format(1 + row % 9) for row in range(599)] + [last]
    obs.with_columns(x=pl.Series(cells)).write_csv(tmp_path / "a.csv", separator=separator)
    trial = rct.with_columns(x=pl.int_range(pl.len()) % 6 + 2)

    def outcome():
        try:
            study = load(trial, tmp_path / "a.csv", **keywords)
        except DataError as error:
            return str(error)
        return contents(study), study.summary, study.notices

    small = outcome()
    monkeypatch.setattr(delimited, "_LARGE_BYTES", 0)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 5000)
    assert outcome() == small
