import gzip
import hashlib
from types import SimpleNamespace

import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

from kbias.data import limits
from kbias.errors import DataError


def lines(frame, change):
    header, *rows = frame.write_csv().splitlines()
    return "\n".join(change(header, rows)).encode()


def grouped(frame, thousands=",", point="."):
    marks = str.maketrans({",": thousands, ".": point})
    return frame.with_columns(income=pl.Series(f"{x:,}".translate(marks) for x in frame["income"]))


TEXTS = {
    "bom": lambda f: f.write_csv().encode("utf-8-sig"),
    "utf-16": lambda f: f.write_csv(separator="\t", line_terminator="\r\n").encode("utf-16"),
    "old mac": lambda f: f.write_csv(line_terminator="\r").encode(),
    "gzip": lambda f: gzip.compress(f.write_csv().encode()),
    "quoted": lambda f: f.write_csv(quote_style="always").encode(),
    "semicolons": lambda f: f.write_csv(separator=";", decimal_comma=True).encode(),
    "declared": lambda f: b"sep=|\n" + f.write_csv(separator="|").encode(),
    "thousands": lambda f: grouped(f).write_csv().encode(),
    "german": lambda f: grouped(f, ".", ",").write_csv(separator=";", decimal_comma=True).encode(),
    "currency": lambda f: f.with_columns(income="$" + grouped(f)["income"]).write_csv().encode(),
    "padded": lambda f: f.write_csv(quote_style="non_numeric").replace(",", ", ").encode(),
    "title": lambda f: lines(f, lambda h, r: ["Export; a, b, c, d, e, f", "", h, *r]),
    "blank rows": lambda f: lines(f, lambda h, r: [h, "", *r[:9], ",,,,", *r[9:], "", " "]),
    "empty cells": lambda f: lines(f, lambda h, r: [h, *r, ",,,,"]),
    "empty columns": lambda f: lines(f, lambda h, r: [f",{line},," for line in [h, *r]]),
    "trailing comma": lambda f: lines(f, lambda h, r: [h, *(line + "," for line in r)]),
    "write.csv": lambda f: lines(
        f, lambda h, r: [f'"",{h}', *map('"{}",{}'.format, range(999), r)]
    ),
    "write.table": lambda f: lines(f, lambda h, r: [h, *map('"{}",{}'.format, range(999), r)]),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_as_people_save_it(form, rct, load, contents, clean, codes, tmp_path):
    path = tmp_path / "tríal [1], *.csv"
    path.write_bytes(TEXTS[form](rct))
    study = load(path)
    assert contents(study) == clean
    assert study.summary["rct"]["rows_read"] == 200
    assert codes(study) == []
    assert study.inputs["rct"]["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()


def write_sas(frame, path, **options):
    if not hasattr(pyreadstat, "write_sas7bdat"):
        pytest.skip("this pyreadstat cannot write sas7bdat")
    pyreadstat.write_sas7bdat(frame, path, **options)


WRITERS = {
    "a[1].parquet": pl.DataFrame.write_parquet,
    "a.arrow": pl.DataFrame.write_ipc,
    "a.arrows": pl.DataFrame.write_ipc_stream,
    "a.xlsx": pl.DataFrame.write_excel,
    "a.dta": pyreadstat.write_dta,
    "a.sav": pyreadstat.write_sav,
    "a.xpt": pyreadstat.write_xport,
    "a.sas7bdat": write_sas,
    "a packed.sas7bdat": lambda frame, path: write_sas(frame, path, row_compress=True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_and_its_damaged_copy(name, rct, load, contents, clean, tmp_path):
    path = tmp_path / name
    WRITERS[name](rct, str(path))
    assert contents(load(path)) == clean
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(DataError, match="Cannot read a"):
        load(path)


def test_partitioned_folder(obs, load, contents, clean, tmp_path):
    obs.write_parquet(tmp_path / "obs", partition_by="t")
    (tmp_path / "obs" / "_SUCCESS").touch()
    assert contents(load(obs=tmp_path / "obs")) == clean


def test_frames_of_each_kind_hash_by_content(rct, load, contents, clean):
    pandas = pd.DataFrame(rct.to_dict(as_series=False)).astype({"age": "Int64", "city": "category"})
    studies = [load(table) for table in (rct, rct.lazy(), pandas)]
    assert all(contents(study) == clean for study in studies)
    assert len({study.inputs["rct"]["sha256"] for study in studies}) == 1
    assert load(rct.with_columns(pl.col("y") + 1)).inputs != studies[0].inputs


def test_sheets(rct, obs, load, contents, clean, tmp_path):
    path = tmp_path / "both.xlsx"
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Notes").write(0, 0, "Simulated")
        rct.write_excel(book, "A", position="B4")
        book.get_worksheet_by_name("A").write(0, 0, "A title")
        obs.write_excel(book, "B")
    assert contents(load(path, path, sheet="rct=A,obs=b")) == clean
    with pytest.raises(DataError, match=r"'A', 'B'.*--sheet"):
        load(path)


def test_workbook_keeps_every_digit(rct, load, tmp_path):
    rct.with_columns(pl.col("y") / 1e12).write_excel(tmp_path / "a.xlsx")
    study = load(tmp_path / "a.xlsx")
    assert study.outcome[study.in_trial].max() * 1e12 == pytest.approx(rct["y"].max())


def test_labels_and_special_missing_values(rct, load, contents, tmp_path):
    cities = {1: "Zürich", 2: "Orléans", 3: "São Paulo"}
    first = pl.int_range(pl.len()) == 0
    coded = rct.with_columns(
        pl.col("city").replace_strict({label: code for code, label in cities.items()}),
        t=2 - pl.col("t"),
        age=pl.when(first).then(999).otherwise("age"),
    )
    labels = {"city": cities, "t": {1: "Yes", 2: "No"}}
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(coded, path, variable_value_labels=labels, missing_ranges={"age": [999]})
    assert contents(load(path)) == contents(load(rct.with_columns(age=pl.when(~first).then("age"))))


@pytest.mark.parametrize("written", ["CITY2F.", "CITY2F12.", "city2f8.2"])
def test_sas_catalog(written, rct, obs, load, contents, clean, tmp_path, monkeypatch):
    """pyreadstat cannot write a catalog, so its reader is replaced by what it returns for one."""
    cities = {1.0: "Zürich", 2.0: "Orléans", 3.0: "São Paulo"}

    def read_catalog(path, output_format, encoding="utf-8"):
        labels = {code: name.encode("cp1252").decode(encoding) for code, name in cities.items()}
        return None, SimpleNamespace(value_labels={"CITY2F.": labels})

    monkeypatch.setattr(pyreadstat, "read_sas7bcat", read_catalog)
    codes = pl.col("city").replace_strict({label: code for code, label in cities.items()})
    path = tmp_path / "a.sas7bdat"
    write_sas(rct.with_columns(codes), path, variable_format={"city": written})
    path.with_suffix(".sas7bcat").touch()
    (doubt,) = load(path, obs.with_columns(codes)).notices
    assert (doubt.code, doubt.column) == ("numbered-levels", "a.sas7bcat")
    assert "--encoding rct=cp1252" in doubt.message
    assert contents(load(path, encoding="rct=cp1252")) == clean


def test_a_broken_catalog_matters_only_to_data_that_need_one(rct, load, codes, tmp_path):
    (tmp_path / "formats.sas7bcat").write_bytes(b"not a catalog")
    for written, expected in (("BEST12.", []), ("AGEF.", ["numbered-levels"])):
        write_sas(rct, tmp_path / "a.sas7bdat", variable_format={"age": written})
        assert codes(load(tmp_path / "a.sas7bdat")) == expected


def test_a_transport_file_that_was_cut_off(rct, load, tmp_path):
    pyreadstat.write_xport(rct, path := tmp_path / "a.xpt")
    path.write_bytes(path.read_bytes()[:-1234])
    with pytest.raises(DataError, match="ends within a record"):
        load(path)


def test_sas_special_missing_values(rct, load, tmp_path):
    frame = pd.DataFrame(rct.to_dict(as_series=False)).astype({"age": object})
    frame.loc[:1, "age"] = ["A", "_"]
    write_sas(frame, tmp_path / "a.sas7bdat", missing_user_values={"age": ["A", "_"]})
    ages = load(tmp_path / "a.sas7bdat").covariates["age"][:200]
    assert (ages.null_count(), ages.sum()) == (2, rct["age"][2:].sum())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda h, r: [h, *r[:5], "40,Paris, France,1.5,1,2", *r[5:]], "Line 7 .* 6 fields"),
        (lambda h, r: [h, *r[:5], '40,"Paris,1.5,1,2', *r[5:]], "Line 7 .* not closed"),
        (lambda h, r: [h + ",y", *(line + ",1" for line in r)], "fits 2 columns"),
        (lambda h, r: [h], "no rows"),
        (lambda h, r: [], "is empty"),
        (lambda h, r: ["\0\1\2binary"], "binary data"),
    ],
)
def test_broken_text(change, message, rct, load, tmp_path):
    (tmp_path / "a.csv").write_bytes(lines(rct, change))
    with pytest.raises(DataError, match=message):
        load(tmp_path / "a.csv")


def test_ambiguous_mark_needs_the_flag(rct, obs, load, tmp_path):
    def whole(frame):
        return frame.with_columns(pl.col("income", "y").cast(pl.Int64))

    path = tmp_path / "a.csv"
    grouped(whole(rct), ".").write_csv(path, separator=";")
    with pytest.raises(DataError, match="--decimal"):
        load(path)
    study = load(path, whole(obs), decimal="rct=comma")
    assert study.covariates["income"][:200].sum() == whole(rct)["income"].sum()


def test_missing_repeated_and_oversized_files(rct, load, tmp_path, monkeypatch):
    rct.write_csv(tmp_path / "trial.csv")
    with pytest.raises(DataError, match=r"does not exist. Did you mean 'trial.csv'"):
        load(tmp_path / "trail.csv")
    with pytest.raises(DataError, match="does not exist"):
        load(f"file://{tmp_path}/trial.csv")
    with pytest.raises(DataError, match="same file"):
        load(tmp_path / "trial.csv", str(tmp_path / "trial.csv"))
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    with pytest.raises(DataError, match="200 rows, and the limit is 100"):
        load(tmp_path / "trial.csv")


@pytest.mark.parametrize("survey", ["cps", "psid"])
def test_lalonde_as_it_is(survey, shared_data, load, contents, codes, tmp_path):
    paths = [shared_data / "lalonde" / name for name in ("nsw_dw.dta", f"{survey}_controls.dta")]
    keywords = {"treatment": "treat", "outcome": "re78", "contrast": "control"}
    study = load(*paths, **keywords)
    trial, treated = study.in_trial, study.treated
    assert round(study.outcome[treated].mean() - study.outcome[trial & ~treated].mean()) == 1794
    assert codes(study) == ["weak-overlap"]
    copies = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, copy in zip(paths, copies, strict=True):
        pd.read_stata(path).to_csv(copy)
    assert contents(load(*copies, **keywords)) == contents(study)
