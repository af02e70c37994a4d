import datetime as dt

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kbias.errors import DataError, KbiasError
from tests.support import doubts_of

ROW = pl.int_range(pl.len())


def put(frame, column, value, rows=1):
    """With the last rows of a column replaced."""
    old = pl.col(column).cast(pl.String) if isinstance(value, str) else pl.col(column)
    new = pl.when(pl.len() - rows <= ROW).then(pl.lit(value)).otherwise(old)
    return frame.with_columns(new.alias(column))


def left_out(study, role):
    return {entry["reason"]: entry["rows"] for entry in study.summary[role]["left_out"]}


@settings(max_examples=10)
@given(seed=st.integers(0, 999), scale=st.floats(0.01, 100), shift=st.floats(-500, 500))
def test_order_depends_on_contents_alone(seed, scale, shift, rct, obs, load):
    def moved(frame):
        shuffled = frame.sample(fraction=1, shuffle=True, seed=seed).select(frame.columns[::-1])
        return shuffled.with_columns(pl.col("y") * scale + shift)

    keywords = {"covariates": ("city",), "cluster": "age"}
    first, second = load(**keywords), load(moved(rct), moved(obs), **keywords)
    assert second.outcome == pytest.approx(first.outcome * scale + shift)
    assert np.array_equal(first.cluster, second.cluster)
    assert first.outcome[:200].tolist() == rct.sort("city", "t", "y")["y"].to_list()


def test_studies_spelled_differently(obs, load, contents, clean):
    other = obs.select(
        pl.col("age").cast(pl.Float64).cast(pl.String).alias(" AGE "),
        town=pl.col("city").replace("Zürich", "ZH").str.to_uppercase() + " ",
        income="income",
        T=pl.col("t") == 1,
        y="y",
    )
    study = load(obs=other, rename=("town=city", "city:ZH=Zürich"))
    assert contents(study) == clean
    assert "'Orléans' = 'ORLÉANS'" in " ".join(study.summary["matched"])


def test_one_table(rct, obs, load, contents, clean):
    both = pl.concat([obs.with_columns(s=0), rct.with_columns(s=1), obs[:3]], how="diagonal")
    study = load(None, None, data=both, study="s", rct_value="true")
    assert contents(study) == clean
    assert left_out(study, "obs") == {"s is missing": 3}


@pytest.mark.parametrize("code", ["NA", ".", "NULL", "#N/A", ".a", "", "unknown", "-99"])
def test_missing_values(code, rct, load):
    na = (code,) if code in ("unknown", "-99") else ()
    study = load(put(put(rct, "age", code, 5), "y", code, 2), na=na)
    assert study.covariates["age"].null_count() == 3
    assert left_out(study, "rct") == {"y is missing": 2}


@pytest.mark.parametrize(
    ("column", "value", "rows", "keywords", "message"),
    [
        ("age", "ask", 1, {}, r"'ask' \(data row 200\).*--na"),
        ("age", "<5", 1, {}, r"'<5' \(data row 200\). A limit is not a missing value"),
        ("y", "high", 200, {}, "must hold numbers"),
        ("y", 3.0, 200, {}, "constant"),
        ("income", float("inf"), 1, {}, "1 infinite value"),
        ("t", 2, 4, {}, "--treated and --control"),
        ("t", 0, 195, {}, "treated arm .* at least 10"),
        ("y", None, 195, {}, r"at least 10. Rows left out: y is missing \(195\)"),
        ("age", None, 200, {"covariates": ("age",)}, "has no values"),
        ("age", "old", 200, {}, "levels in the trial .* but numbers"),
        ("t", 1, 0, {"outcome": "incme"}, "Did you mean 'income'"),
        ("t", 1, 0, {"treated": ("1", "7")}, "--treated names '7'"),
        ("t", 1, 0, {"covariates": ("age", "y")}, "is the --outcome"),
        ("t", 1, 0, {"covariates": ("age",), "by": ("city",)}, "not among the covariates"),
        ("t", 1, 0, {"group": "age > 200"}, "matches no row"),
        ("t", 1, 0, {"group": "y > 0"}, "uses 'y'"),
        ("t", 1, 0, {"group": "age"}, "must be a condition"),
        ("t", 1, 0, {"rename": ("city:Rome=x",)}, "no level 'Rome'"),
    ],
)
def test_bad_input(column, value, rows, keywords, message, rct, load):
    with pytest.raises(KbiasError, match=message):
        load(put(rct, column, value, rows), **keywords)


def test_third_arm_is_counted(rct, load):
    study = load(put(rct, "t", 2, 7), treated=("1.0",), control=("false",))
    assert left_out(study, "rct") == {"in neither arm: '2'": 7}


@pytest.mark.parametrize(
    ("column", "values", "expected"),
    [
        ("hospital", ROW % 9, ["numbered-levels"]),
        ("hospital_days", ROW % 9, []),
        ("smoker", pl.when(ROW % 31 == 0).then(8).otherwise(ROW % 2), ["missing-value-code"]),
        ("score", ROW % 9, []),
    ],
)
def test_numbers_that_may_be_codes(column, values, expected, rct, obs, load, codes):
    tables = [frame.with_columns(values.alias(column)) for frame in (rct, obs)]
    assert codes(load(*tables)) == expected
    assert codes(load(*tables, categorical=(column,))) == []


def test_a_third_outcome_in_one_study_alone(rct, obs, load, codes):
    trial, other = (frame.with_columns(y=(pl.col("y") > 0).cast(int)) for frame in (rct, obs))
    assert codes(load(trial, put(other, "y", 2, 40))) == ["missing-value-code"]
    assert codes(load(trial, put(other, "y", 2, 3))) == []


@pytest.mark.parametrize(
    ("column", "lost", "expected"),
    [
        ("y", (pl.col("t") == 1) & (ROW % 7 == 0), ["missing-values"]),
        ("y", ROW % 3 == 0, ["missing-values"]),
        ("y", ROW % 10 == 0, []),
        ("t", (pl.col("t") == 0) & (ROW % 5 > 0), ["incomplete-rows"]),
    ],
)
def test_rows_lost_heavily_or_unevenly(column, lost, expected, obs, load, codes):
    assert codes(load(obs=obs.with_columns(pl.when(~lost).then(column).alias(column)))) == expected


@given(seed=st.integers(0, 999), values=st.integers(2, 600))
def test_rows_that_coincide_by_chance_are_not_called_copies(seed, values, load, codes):
    rng = np.random.default_rng(seed)
    tables = [
        pl.DataFrame({"t": np.arange(rows) % 2, "y": 100 + rng.integers(0, values, rows)})
        for rows in (300, 900)
    ]
    assert "several-rows" not in codes(load(*tables, covariates=()))


def test_a_level_called_na_can_be_kept(rct, obs, load):
    tables = [frame.with_columns(pl.col("city").replace("Zürich", "NA")) for frame in (rct, obs)]
    assert load(*tables, rename=("city:NA=Zürich",)).covariates.equals(load().covariates)


def test_a_renamed_number_among_decimal_commas(rct, load, contents):
    commas = rct.with_columns(pl.col("income").cast(pl.String).str.replace(".", ",", literal=True))
    study = load(put(commas, "income", "<5"), rename=("income:<5=2.5",))
    assert contents(study) == contents(load(put(rct, "income", 2.5)))


def test_points_in_text_cells_may_separate_thousands(rct, load, contents, tmp_path):
    whole = rct.with_columns(pl.col("income").round().cast(int))
    grouped = pl.Series([f"{value:,}".replace(",", ".") for value in whole["income"]])
    whole.with_columns(income=grouped).write_excel(tmp_path / "text.xlsx")
    for table in (tmp_path / "text.xlsx", whole.with_columns(income=grouped)):
        with pytest.raises(DataError, match="decimals or thousands"):
            load(table)
        assert contents(load(table, decimal="comma")) == contents(load(whole))
    stored = put(whole, "income", 900.125)
    stored.write_excel(tmp_path / "numbers.xlsx")
    assert contents(load(tmp_path / "numbers.xlsx")) == contents(load(stored))


def test_no_covariates(load):
    assert load(covariates=(), group="TRUE").covariates.shape == (800, 0)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d%b%Y", "%B %d, %Y", "%Y-%m-%dT10:30:00Z"]
)
def test_dates(form, rct, obs, load, contents):
    rct, obs = (f.with_columns(day=(18_000 + ROW % 200).cast(pl.Date)) for f in (rct, obs))
    written = rct.with_columns(pl.col("day").dt.strftime(form))
    assert contents(load(written, obs)) == contents(load(rct, obs))


def test_ambiguous_dates(rct, obs, load):
    tables = [f.with_columns(day=pl.format("01/0{}/2020", ROW % 3 + 1)) for f in (rct, obs)]
    with pytest.raises(DataError, match="--date-order"):
        load(*tables)
    assert load(*tables, date_order="dmy").covariates["day"].max() == dt.date(2020, 3, 1)


def test_yes_and_no_outcome(rct, obs, load):
    words = rct.with_columns(y=pl.when(pl.col("y") > 0).then(pl.lit("Yes")).otherwise(pl.lit("no")))
    study = load(words, obs.with_columns(pl.col("y") > 0))
    assert study.summary["outcome_kind"] == "binary"
    assert study.outcome.sum() == (rct["y"] > 0).sum() + (obs["y"] > 0).sum()
    assert "'Yes' read as 1" in " ".join(study.summary["matched"])
    assert doubts_of(words, obs.with_columns((pl.col("y") > 0) + 1)) == {("different-coding", "y")}


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda f: put(f, "age", -99, 3), "missing-value-code"),
        (lambda f: put(f, "y", 999, 3), "missing-value-code"),
        (lambda f: put(f, "age", None, 300), "missing-values"),
        (lambda f: f.rename({"age": "age_years"}), "similar-spelling"),
        (lambda f: f.with_columns(patient_id=ROW // 2), "several-rows"),
        (lambda f: f.with_columns(pl.col("y") * 1000), "possible-units"),
        (lambda f: pl.concat([f[:450], f[:150]]), "several-rows"),
    ],
)
def test_warnings(change, code, obs, load, codes):
    study = load(obs=change(obs))
    assert codes(study) == [code]
    assert study.summary["obs"]["rows_used"] == 600


@pytest.mark.parametrize(
    "written", ["(2.5)", "2.5-", "\u22122.5", "-\uff12\uff0e\uff15", "($2.50)"]
)
def test_other_ways_to_write_a_negative_number(written, rct, load, contents):
    assert contents(load(put(rct, "y", written))) == contents(load(put(rct, "y", -2.5)))


def test_names_match_across_underscores_and_letter_width(rct, obs, load, contents):
    trial = rct.rename({"age": "age_now"})
    other = obs.rename({"age": "Age Now"}).with_columns(pl.col("city").str.replace("Z", "\uff3a"))
    assert contents(load(trial, other)) == contents(load(trial, obs.rename({"age": "age_now"})))


def test_names_that_differ_only_in_case_stay_apart(rct, obs, load):
    study = load(rct.with_columns(T=ROW % 3, Age=1), obs.with_columns(T=ROW % 3))
    assert study.covariates.columns == ["age", "city", "income", "T"]


def test_dates_as_day_counts(rct, obs, load):
    with pytest.raises(DataError, match="counts of days"):
        load(rct.with_columns(day=43_000 + ROW % 9), obs.with_columns(day=ROW.cast(pl.Date)))


def test_rows_of_units_and_totals_are_counted(rct, load, contents, clean):
    notes = pl.DataFrame({"age": ["years", "Total"], "y": ["mmHg", "12.5"]})
    study = load(pl.concat([rct.cast(pl.String), notes], how="diagonal"))
    assert contents(study) == clean
    assert left_out(study, "rct") == {"t is missing": 2}


CELLS = [
    "1",
    "0",
    "2,5",
    "1.234",
    "1,2.3",
    "x",
    "",
    "NA",
    "yes",
    "inf",
    "1e999",
    "31/02/2020",
    "5%",
]


@given(
    column=st.sampled_from(["age", "city", "t", "y"]),
    cells=st.lists(st.sampled_from(CELLS) | st.text(max_size=4), min_size=1, max_size=3),
    rows=st.sampled_from([2, 200]),
    categorical=st.sampled_from([(), ("age",)]),
)
def test_any_cells_give_an_error_or_account_for_every_row(
    column, cells, rows, categorical, rct, load
):
    values = [*(cells * rows)[:rows], *rct[column].cast(pl.String)[rows:]]
    try:
        study = load(rct.with_columns(pl.Series(column, values)), categorical=categorical)
    except KbiasError:
        return
    account = study.summary["rct"]
    assert account["rows_used"] + sum(entry["rows"] for entry in account["left_out"]) == 200
    assert np.isfinite(study.outcome).all()


def test_shifted_codes(rct, obs, load):
    tables = rct.with_columns(sex=1 + (ROW % 4 == 0)), obs.with_columns(sex=ROW % 2)
    assert doubts_of(*tables) == {("different-coding", "sex")}
    assert (load(*tables, rename=("rct:sex:2=0",)).covariates["sex"][:200] == 0).sum() == 50


@pytest.mark.parametrize("code", [dt.date(9999, 12, 31), dt.date(1900, 1, 1), dt.date(1970, 1, 1)])
def test_dates_that_mean_missing(code, rct, obs, load, codes):
    rct, obs = (f.with_columns(day=(18_000 + ROW % 200).cast(pl.Date)) for f in (rct, obs))
    (notice,) = load(rct, put(obs, "day", code, 4)).notices
    assert (notice.code, f"--na 'day={code}'" in notice.message) == ("missing-value-code", True)
    assert codes(load(rct, put(obs, "day", code, 4), na=(f"day={code}",))) == []
    born = [frame.with_columns(day=(ROW % 200 * 50 - 5000).cast(pl.Date)) for frame in (rct, obs)]
    assert codes(load(*born)) == []


def test_a_level_of_one_patient_is_never_named(rct, obs, load):
    trial = put(put(put(rct, "city", "Mrs Secret", 3), "city", "MRS SECRET", 2), "t", "secret")
    study = load(trial, put(obs, "city", "Secret Lane"), treated=("1",), control=("0",))
    assert {notice.code for notice in study.notices} == {"weak-overlap"}
    assert "secret" not in repr((study.summary, study.overlap, study.notices)).lower()
