import datetime as dt

import numpy as np
import polars as pl
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.data import conversion
from kbias.data.inputs import Inputs
from kbias.data.log import Log
from kbias.errors import DataError, UsageError
from kbias.settings.fields import DataSettings

TABLE = pl.DataFrame(
    {
        "age": ["45", "65", "NA", "80"],
        "crp": ["1,5", "<5", "7", "12"],
        "start": ["31/12/2019", "01/02/2020", "01/03/2020", "02/03/2020"],
        "died": ["2020-01-10", "", "", "2021-03-02"],
        "mi": ["No", "yes", "no", ""],
        "stroke": [True, False, False, False],
        "code": ["250.00", "025.1", "401", "250.1"],
        "sex": ["Male", "male", "Female", "Female"],
        "ph.ecog": [0, 1, 2, 1],
        "nothing": ["", "", "", ""],
    }
)


def shaped(table=TABLE, derive=(), where=(), **keywords):
    settings = DataSettings(obs=table, derive=tuple(derive), where=tuple(where), **keywords)
    inputs = Inputs(settings, Log(), ["obs"])
    inputs.read(inputs.sources["obs"].names)
    return inputs.sources["obs"]


def derived(sql, table=TABLE):
    return shaped(table, [f"new={sql}"]).cells("new").values.to_list()


@pytest.mark.parametrize(
    ("sql", "values"),
    [
        ("age / 10", [4.5, 6.5, None, 8]),
        ("age >= 65", [0, 1, None, 1]),
        ("died - start", [10, None, None, 365]),
        ("COALESCE(died, '2020-03-11') - start", [10, 39, 10, 365]),
        ("LEAST(died, start + 30, DATE '2020-03-05') - start", [10, 30, 4, 3]),
        ("'2020-03-02' - start", [62, 30, 1, 0]),
        ("(start + INTERVAL '1 month') - start", [31, 29, 31, 31]),
        ("EXTRACT(YEAR FROM start)", [2019, 2020, 2020, 2020]),
        ("died IS NOT NULL", [1, 0, 0, 1]),
        ("mi OR stroke", [1, 1, 0, None]),
        ("GREATEST(mi, stroke)", [1, 1, 0, 0]),
        ("mi + stroke", [1, 1, 0, None]),
        ("COALESCE(mi, 0)", [0, 1, 0, 0]),
        (
            "CASE WHEN age < 65 THEN 'young' WHEN age >= 65 THEN 'old' END",
            ["young", "old", None, "old"],
        ),
        ("CASE sex WHEN 'MALE' THEN 1 ELSE 0 END", [1, 1, 0, 0]),
        ("CASE WHEN crp = '<5' THEN 2.5 ELSE crp END", [1.5, 2.5, 7, 12]),
        ("NULLIF(crp, '<5') * 2", [3, None, 14, 24]),
        ("IF(ph.ecog > 1, 'poor', ph.ecog)", ["0", "1", "poor", "1"]),
        ("code LIKE '250.%'", [1, 0, 0, 1]),
        ("LEFT(code, 3) || '-' || ph.ecog", ["250-0", "025-1", "401-2", "250-1"]),
        ("ph.ecog / ph.ecog", [None, 1, 1, 1]),
        ("COALESCE(nothing, start) - start", [0, 0, 0, 0]),
        ("COALESCE(nothing - start, 3)", [3, 3, 3, 3]),
        (
            "LEAST(nothing, start)",
            [dt.date(2019, 12, 31), *(dt.date(2020, *d) for d in [(2, 1), (3, 1), (3, 2)])],
        ),
        ("1", [1, 1, 1, 1]),
    ],
)
def test_derivations(sql, values):
    assert derived(sql) == values


def test_derivations_go_in_order_and_before_conditions():
    source = shaped(
        derive=["months=age * 12", "AGE=age + 1", "gap=age * 12 - months", "rct:x=absent"],
        where=["age > 65"],
    )
    assert conversion.measure(source, "age").tolist() == [66, 81]
    assert conversion.measure(source, "gap").tolist() == [12, 12]
    assert source.inputs_of("gap") == ("age", "months")
    assert source.inputs_of("age") == ()
    assert source.left_out == {
        "does not meet age > 65": 1,
        "a value is missing to decide age > 65": 1,
    }


@pytest.mark.parametrize(
    "where", [["crp <> '<5'", "twice > 4"], ["crp <> '<5' AND twice > 4"], ["sex = 'female'"]]
)
def test_a_condition_removes_cells_that_would_be_refused(where):
    with pytest.raises(DataError, match="'<5'"):
        shaped(derive=["twice=2 * crp"])
    source = shaped(derive=["twice=2 * crp"], where=where)
    assert conversion.measure(source, "twice").tolist() == [14, 24]
    assert conversion.measure(source, "crp").tolist() == [7, 12]


@given(st.lists(st.tuples(*[st.none() | st.integers(-3, 3)] * 2), max_size=12))
def test_every_row_is_kept_or_counted(rows):
    rows = [*rows, (1, 1)]
    table = pl.DataFrame(rows, schema={"a": pl.Int64, "b": pl.Int64}, orient="row")
    source = shaped(table, ["c=a - b"], ["a > 0", "c <= 0"])
    assert source.rows.tolist() == [
        at for at, (a, b) in enumerate(rows) if None not in (a, b) and 0 < a <= b
    ]
    assert len(source.rows) + sum(source.left_out.values()) == len(rows)


def test_long_chains_and_deep_nests():
    assert shaped(derive=["age=age + 1"] * 150).cells("age").values[0] == 195
    assert derived("COALESCE(" * 28 + "age" + ", 0)" * 28) == [45, 65, 0, 80]


def test_labels(tmp_path):
    path = tmp_path / "a.sav"
    labels = {"mi": {1: "Yes", 2: "No"}, "stage": {1: "early", 2: "late", 9: "Unknown"}}
    table = pl.DataFrame({"mi": [1, 2, 2], "stage": [1, 2, 9]})
    pyreadstat.write_sav(table, path, variable_value_labels=labels)
    for sql in ("mi = 'yes'", "mi = true", "NOT NOT mi", "stage = 1", "stage IN ('Early')"):
        assert derived(sql, path) == [1, 0, 0], sql
    assert conversion.measure(shaped(path, ["copy=mi"]), "copy").tolist() == [1, 0, 0]
    with pytest.raises(DataError, match="codes 'No' as 2"):
        derived("GREATEST(mi, 0)", path)
    with pytest.raises(DataError, match="labelled 'Unknown'"):
        derived("stage >= 2", path)


def test_long_codes_stay_apart():
    table = pl.DataFrame({"id": ["90071992547409931", "90071992547409932"]})
    assert shaped(table, where=["id <> 90071992547409931"]).rows.tolist() == [1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"derive": ["age >= 65"]}, "must be NAME=SQL"),
        ({"derive": ["x=agee"]}, r"Did you mean 'age'.*--derive 'rct:x=agee'"),
        ({"derive": ["x=nothing + 1"]}, "no values.*rct:x="),
        ({"derive": ["x=age - AVG(age)"]}, "looks at other rows"),
        ({"derive": ["x=sex * 2"]}, "needs numbers.*'Female'"),
        ({"derive": ["x=start + died"]}, "holds dates"),
        ({"derive": ["x=DATEDIFF(died, start)"]}, "later - earlier"),
        ({"where": ["start > age"]}, "mixes dates"),
        ({"where": ["sex = 'Femal'"]}, "keeps no row"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises((DataError, UsageError), match=message):
        shaped(**keywords)


@pytest.mark.parametrize(
    ("sql", "na", "warned"),
    [
        ("sbp - 120", (), "999"),
        ("NULLIF(sbp, 999) - 120", (), None),
        ("died - DATE '2020-01-01'", (), "9999-12-31"),
        ("died - DATE '2020-01-01'", ("died=9999-12-31",), None),
    ],
)
def test_codes_for_missing_do_not_vanish_into_a_derivation(sql, na, warned):
    days = [f"{day}/03/2020" for day in range(1, 21)]
    table = pl.DataFrame({"sbp": [*range(110, 130), 999], "died": [*days, "31/12/9999"]})
    source = shaped(table, [f"x={sql}"], na=na)
    if warned:
        assert [warned in notice.message for notice in source.log.notices] == [True]
    else:
        assert (source.log.notices, source.cells("x").values[-1]) == ([], None)


def test_equals_the_table_prepared_by_hand(rct, obs, load, contents, tmp_path):
    obs.with_columns(cents=pl.col("income") * 4).drop("income").write_csv(tmp_path / "obs.csv")
    study = load(obs=tmp_path / "obs.csv", derive=("obs:income=cents / 4",), where=("age >= 40",))
    older = [table.filter(pl.col("age") >= 40) for table in (rct, obs)]
    assert contents(study) == contents(load(*older))
    left_out = study.summary["obs"]["left_out"][0]
    assert left_out["reason"] == "does not meet age >= 40"
    assert left_out["rows"] == 600 - len(older[1])


def test_one_table_with_a_derived_study(rct, obs):
    both = pl.concat([obs.with_columns(id=pl.lit("R-1")), rct.with_columns(id=pl.lit("T-1"))])
    derive = ("s=LEFT(id, 1)", "obs:age=age + 100")
    inputs = Inputs(DataSettings(data=both, study="s", rct_value="T", derive=derive), Log())
    inputs.read(["age"])
    assert conversion.measure(inputs.sources["rct"], "age").tolist() == rct["age"].to_list()
    assert conversion.measure(inputs.sources["obs"], "age").tolist() == (obs["age"] + 100).to_list()


def test_repeated_and_sampled_rows():
    inputs = Inputs(DataSettings(obs=TABLE, where=("ph.ecog > 0",)), Log(), ["obs"])
    inputs.read()
    source = inputs.sources["obs"]
    repeated = source.view(np.repeat(source.rows, [0, 3, 1]))
    assert conversion.measure(repeated, "ph.ecog").tolist() == [2, 2, 2, 1]
    assert conversion.measure(source.peek(["crp"], repeated.rows[[0, 3]]), "crp").tolist() == [
        7,
        12,
    ]
