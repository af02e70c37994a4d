import contextlib
import datetime as dt
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from kbias.data.sql import engine
from kbias.data.sql.conditions import columns_of, evaluate
from kbias.data.sql.quoting import literal, quote_name
from kbias.errors import UsageError

FRAME = pl.DataFrame(
    {
        "smoker": [1.0, 0.0, None],
        "site": pl.Series(["1", "-2", "10"], dtype=pl.Enum(["-2", "1", "10"])),
        "date": [dt.date(2019, 1, 1), dt.date(2020, 1, 1), dt.date(2021, 1, 1)],
    }
)


@given(name=st.text(min_size=1), level=st.text())
@example(name="^a.*$", level="it's \\")
@example(name="*", level="'); SELECT --")
@example(name="age \u2265 65", level="it's \u2264 2")
@example(name="select", level="")
def test_any_name_and_level_round_trip(name, level):
    levels = [level, level + "x"]
    frame = pl.DataFrame({name: pl.Series([*levels, None], dtype=pl.Enum(levels))})
    rule = f"{quote_name(name)} = {literal(level)}"
    assert columns_of(rule) == (name,)
    assert evaluate(frame, rule, what="--group").to_list() == [True, False, False]


@given(st.floats(allow_nan=False, allow_infinity=False) | st.dates())
def test_any_number_or_date_round_trips(value):
    rule = f"x <= {literal(value)} AND NOT x < {literal(value)}"
    assert evaluate(pl.DataFrame({"x": [value]}), rule, what="--group").item()


@pytest.mark.parametrize(
    ("sql", "rows"),
    [
        ("TRUE", [0, 1, 2]),
        ("smoker IN (0, 1)", [0, 1]),
        ("smoker NOT IN (1, NULL)", []),
        ("smoker > 0 IS NULL", [2]),
        ("NOT smoker = 1 IS NOT NULL", [2]),
        ("smoker = (site IS NULL)", [1]),
        ("smoker --1 = 2", [0]),
        ("smoker > .5", [0]),
        ("smoker \u2265 1", [0]),
        ("smoker \u22640 OR site \u2260 1", [1, 2]),
        ("smoker > AVG(smoker)", [0]),
        ("site NOT LIKE '1%'", [1]),
        ("site::int < 0", [1]),
        ("date - DATE '2019-01-01' > 365", [2]),
        ("date + INTERVAL '1 year' = '2021-01-01'", [1]),
        ("smoker / smoker > 0", [0]),
        ("smoker = true", [0]),
        ("SMOKER = 'no'", [1]),
        ("smoker IS NULL", [2]),
        ("smoker AND site = 1", [0]),
        ("site IN (-2, 10.0)", [1, 2]),
        ("site > 2", [2]),
        ("(site > 2) = (smoker = 1)", [1]),
        ("site = 10 OR 1 = smoker", [0, 2]),
        ("CASE WHEN site = 1 THEN smoker = 1 ELSE smoker = 0 END", [0, 1]),
        ("date >= '2020-01-01'", [1, 2]),
        ("date BETWEEN '2019-06-01' AND '2020-06-01'", [1]),
        ("EXTRACT(YEAR FROM date) = 2021", [2]),
    ],
)
def test_conditions(sql, rows):
    assert evaluate(FRAME, sql, what="--group").arg_true().to_list() == rows


@pytest.mark.parametrize("name", ["group", "order", "left", "interval", "date", "x.1", "âge"])
def test_words_that_other_sql_reserves_are_columns(name):
    sql = f"{name} = 2 OR abs({name}) IN (3)"
    assert columns_of(sql) == (name,)
    assert evaluate(pl.DataFrame({name: [1.0, 2, 3]}), sql, what="--group").sum() == 2


def test_the_longest_condition():
    sql = " OR ".join(f"smoker = {number}" for number in range(1, 501))
    assert evaluate(FRAME, sql, what="--group").to_list() == [True, False, False]


WORDS = (
    "smoker site date 1 'a' '2020-01-01' NULL TRUE ( ) , = < + - / || :: AND NOT IN IS "
    "CASE WHEN THEN END LIKE abs( coalesce( least( count( * int INTERVAL"
)


@given(st.lists(st.sampled_from(WORDS.split()), max_size=7))
def test_any_words_give_values_or_a_clear_error(words):
    with contextlib.suppress(UsageError):
        assert len(evaluate(FRAME, " ".join(words), what="--group")) == 3


def test_a_long_score_and_deep_nests():
    assert evaluate(FRAME, " + ".join(["2 * smoker"] * 200), what="It").to_list() == [400, 0, None]
    for start, end in (("NULLIF(", ", 7)"), ("(", " / 1)"), ("SQRT(", ")")):
        nest = start * 30 + "smoker" + end * 30
        assert evaluate(FRAME, nest, what="It").to_list() == [1, 0, None]


def test_threads_share_the_engine_and_rows_keep_their_order():
    frame = pl.DataFrame({"x": range(150_000)})
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda k: evaluate(frame, f"x + {k}", what="It"), range(12))
    assert [(values - frame["x"]).unique().item() for values in found] == list(range(12))


def test_the_engine_reaches_no_file_even_past_the_parser(tmp_path):
    (path := tmp_path / "own.csv").write_text("a\n1\n")
    frame = pl.DataFrame({"x": [1]})
    with pytest.raises(engine.QueryError, match="disabled"):
        engine.compute(frame, f"(SELECT a FROM read_csv({literal(str(path))}))")
    assert engine.compute(frame, "current_setting('temp_directory')").item() == ""


def test_duckdb_waits_for_sql_and_needs_neither_pyarrow_nor_pandas():
    code = """
import sys
sys.modules["pyarrow"] = sys.modules["pandas"] = None
import polars as pl, kbias.data.load
from kbias.data.sql.conditions import evaluate
assert "duckdb" not in sys.modules
frame = pl.DataFrame({"x": [1.0, 4.0], "s": ["a", "b"]})
assert evaluate(frame, "UPPER(s) || SQRT(x)", what="It").to_list() == ["A1", "B2"]
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_numeric_expression():
    assert evaluate(FRAME, "2 * abs(smoker - 3)", what="width").to_list() == [4, 6, None]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("smokr = 1", "Did you mean 'smoker'"),
        ("site = 3", "does not have"),
        ("0 < site < 5", "chains two comparisons"),
        ("smoker = 1 AND (0 < abs(smoker) <= 5)", "chains two comparisons"),
        ("smoker = 1 OR 2", "alone after OR"),
        ("date > 2020", "Write a date"),
        ("smoker = 1 site", "cannot be evaluated"),
        ("site = 'a", "cannot be read"),
        ("smoker IN (SELECT 1)", "query"),
        ("smoker IN other", "cannot be evaluated"),
        ("smoker = 1; smoker = 0", "query"),
        ("columns('s') > 0", "not a function"),
        ("smoker = ?", "cannot be evaluated"),
        ("smoker = $1", "cannot be evaluated"),
        ("random() < 0.5", "not a function"),
        ('"random"() < 0.5', "cannot be evaluated"),
        ("smoker = 1) OR (site = 1", "brackets do not pair up"),
        ("count(DISTINCT smoker) > 1", "cannot be evaluated"),
        ("site = '\udcff'", "not UTF-8"),
        pytest.param(" OR ".join(["smoker = 1"] * 1001), "1,001 conditions", id="many ORs"),
        pytest.param("(" * 2000 + "smoker" + ")" * 2000, "nested too deeply", id="brackets"),
        pytest.param("+".join(["smoker"] * 5000), "nested too deeply", id="long sum"),
        pytest.param("smoker IN (" + "1," * 60_000 + "1)", "characters", id="long list"),
        ("smoker IN (FROM read_csv('absent.csv'))", "query"),
    ],
)
def test_bad_conditions(sql, message):
    with pytest.raises(UsageError, match=message):
        evaluate(FRAME, sql, what="--group")
