"""Dates, text and partitions that a format stores in a way of its own."""

import datetime as dt
import zipfile

import polars as pl
import pyreadstat
import pytest
import xlsxwriter

from kbias.data.cells.base import Cells, UnusableColumnError, clean
from kbias.data.files import open_table
from kbias.data.files.table import Options
from kbias.data.log import Log
from kbias.errors import DataError

JULY = dt.date(2020, 7, 1)
DAYS = (JULY - dt.date(1960, 1, 1)).days
SPSS = (JULY - dt.date(1582, 10, 14)).days * 86_400
WRITERS = {"xpt": pyreadstat.write_xport, "dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}


def first_column(path, **options):
    (values,) = open_table(path, Options(**options), Log()).read([0])
    return clean(Cells(values), [], [], "It", Log()).values.to_list()


@pytest.mark.parametrize(
    ("ending", "written", "stored", "meant"),
    [
        *(("xpt", name, DAYS, JULY) for name in ("MONYY7.", "WORDDATE18.", "YEAR4.", "YYQ6.")),
        *(("xpt", name, DAYS * 86_400 + 5, JULY) for name in ("E8601DN10.", "DTDATE9.")),
        ("xpt", "DATEGRP.", 3, 3),
        ("xpt", "DATE9.", 1e12, 1e12),
        ("xpt", "HHMM8.", 36 * 3600, 1.5),
        ("dta", "%tm", 60 * 12 + 6, JULY),
        ("dta", "%tq", 60 * 4 + 2, JULY),
        ("dta", "%th", 60 * 2 + 1, JULY),
        ("dta", "%tw", 60 * 52 + 26, JULY),
        ("dta", "%tm", -1, dt.date(1959, 12, 1)),
        ("dta", "%tdDD/NN/CCYY", DAYS, JULY),
        ("dta", "%tc", DAYS * 86_400_000, JULY),
        ("dta", "%ty", 2020, 2020),
        ("sav", "MOYR8", SPSS, JULY),
        ("sav", "EDATE10", SPSS, JULY),
    ],
)
def test_formats_of_dates(ending, written, stored, meant, tmp_path):
    frame = pl.DataFrame({"x": [float(stored), None], "y": [1, 2]})
    WRITERS[ending](frame, str(path := tmp_path / f"a.{ending}"), variable_format={"x": written})
    assert first_column(path) == [meant, None]


def test_a_time_of_day_is_named(tmp_path):
    pyreadstat.write_sav(
        pl.DataFrame({"x": [3600.0]}), tmp_path / "a.sav", variable_format={"x": "TIME8"}
    )
    with pytest.raises(UnusableColumnError, match="times of day"):
        first_column(tmp_path / "a.sav")


@pytest.mark.parametrize(
    ("word", "stored", "flag"),
    [
        ("Zürich", "utf-8", None),
        ("高雄市", "utf-8", None),
        ("Medellín", "cp1252", "cp1252"),
        ("Łódź", "cp1250", "cp1250"),
        ("Łódź", "iso-8859-2", "latin2"),
    ],
)
def test_encodings_of_old_stata_files(word, stored, flag, tmp_path):
    path, written = tmp_path / "a.dta", word.encode(stored)
    pyreadstat.write_dta(pl.DataFrame({"x": ["Q" * len(written)]}), path, version=12)
    path.write_bytes(path.read_bytes().replace(b"Q" * len(written), written))
    assert first_column(path, encoding=flag) == [word]
    with pytest.raises(DataError, match="--encoding"):
        first_column(path, encoding=None if flag else "iso8859-1")


def test_a_workbook_that_counts_from_1904(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"date_1904": True}) as book:
        pl.DataFrame({"day": [JULY], "y": [1]}).write_excel(book)
    extra = b'<extLst><ext xmlns:x15="x"><x15:workbookPr a="1"/></ext></extLst></workbook>'
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</workbook>", extra))
    assert first_column(tmp_path / "b.xlsx") == ["2020-07-01 00:00:00"]


def test_text_stored_as_binary(tmp_path):
    pl.DataFrame({"x": ["Zürich ".encode()]}).write_parquet(tmp_path / "a.parquet")
    assert first_column(tmp_path / "a.parquet") == ["Zürich"]
    pl.DataFrame({"x": [b"\xff\0"]}).write_parquet(tmp_path / "a.parquet")
    with pytest.raises(DataError, match="binary data"):
        first_column(tmp_path / "a.parquet")


def test_only_folders_below_the_study_are_partitions(obs, load, contents, clean, tmp_path):
    folder = tmp_path / "age=1" / "obs"
    for (city,), part in obs.group_by("city"):
        below = folder / f"city={city.replace(' ', '%20')}"
        below.mkdir(parents=True)
        part.drop("city").write_parquet(below / "0.parquet")
    assert contents(load(obs=folder)) == clean


def test_times_of_day_in_text_are_no_covariate(rct, obs, load):
    clock = pl.format("{}:{}", pl.int_range(pl.len()) % 24, pl.int_range(pl.len()) % 2 * 20 + 10)
    with pytest.raises(DataError, match=r"'seen' .* times of day"):
        load(rct.with_columns(seen=clock), obs.with_columns(seen=clock))
