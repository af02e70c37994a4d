"""SQL's functions, against SQLite and against the manual."""

import datetime as dt
import re
import sqlite3
import statistics
from decimal import ROUND_HALF_UP, Decimal

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kbias.data.sql.conditions import evaluate
from kbias.data.sql.functions import FUNCTIONS
from kbias.errors import UsageError

TABLE = pl.DataFrame(
    {
        "x": [4.5, -2.5, 0.5, 65.0, None, 1e-3, -7.25],
        "k": [7, -7, 45, 3, 1, None, -12],
        "s": ["E11.9", "a_b%c", "Zürich", " pad ", None, "x\ny", "(a+)$"],
        "d": [
            *(dt.date(2020, 2, 29), dt.date(2021, 12, 31), dt.date(1969, 7, 20), None),
            *(dt.date(2000, 1, 1), dt.date(2019, 3, 15), dt.date(2024, 10, 5)),
        ],
    }
)


def value(sql, frame=TABLE):
    found = evaluate(frame, sql, what="It").to_list()
    return [each.isoformat() if isinstance(each, dt.date) else each for each in found]


@pytest.fixture(scope="module")
def sqlite():
    database = sqlite3.connect(":memory:")
    database.execute("PRAGMA case_sensitive_like = ON")
    database.execute("CREATE TABLE t (x REAL, k INTEGER, s TEXT, d TEXT)")
    rows = TABLE.with_columns(pl.col("d").cast(pl.String)).rows()
    database.executemany("INSERT INTO t VALUES (?, ?, ?, ?)", rows)
    yield lambda sql: [row[0] for row in database.execute(f"SELECT {sql} FROM t")]
    database.close()


SAME = (
    "ABS(x); SIGN(x); ROUND(x); ROUND(x, 1); ROUND(k / 10.0) * 10; FLOOR(x); CEIL(x); CEILING(x); "
    "LN(x); LOG2(x); LOG10(x); EXP(x); SQRT(x); POWER(10, k); POW(x, 2); POWER(x, 0.5); "
    "POWER(10, 12); POWER(10, -3); MOD(x, 2); MOD(k, -5); k % 5; 1 + k % 5 * 2; k % 0; -k * -x; "
    "k * 999999999 * 999999999 * 999999999; COALESCE(x, k); IFNULL(k, 0); NULLIF(k, 7); "
    "SUBSTR(s, 2); SUBSTR(s, 2, 3); SUBSTRING(s, 5, 9); SUBSTR(s, 1, 0); LENGTH(s); LENGTH(k); "
    "TRIM(s); REPLACE(s, '.', '$0'); REPLACE(s, '', 'z'); s || '-' || k; CAST(k AS TEXT); "
    "CAST(k AS DOUBLE) / 2; CAST(FLOOR(x) AS INTEGER); CASE WHEN x > 0 THEN k ELSE -k END"
)
CONDITIONS = ("s LIKE 'E1_._'", "s LIKE 'e%'", "s LIKE '%_%'", "s NOT LIKE '(a+)$'", "s LIKE 'x_y'")
OTHERWISE = {
    **{sql: f"COALESCE({sql}, 0)" for sql in CONDITIONS},
    "s ILIKE 'e%'": "COALESCE(LOWER(s) LIKE 'e%', 0)",
    "LEFT(s, 3)": "SUBSTR(s, 1, 3)",
    "LEFT(s, ABS(k))": "SUBSTR(s, 1, ABS(k))",
    "COALESCE(x / (k - 7), 9)": "COALESCE(x / (k - 7), 9)",
    "RIGHT(s, 2)": "SUBSTR(s, -2)",
    "RIGHT(s, 0)": "SUBSTR(s, 1, 0)",
    "LOWER(s)": "LOWER(s)",
    "UPPER(s)": "REPLACE(UPPER(s), 'ü', 'Ü')",
    "k / 2": "k / 2.0",
    "ROUND(k, -1)": "ROUND(k / 10.0) * 10",
    "IF(x > 0, k, 0)": "IIF(x > 0, k, 0)",
    "GREATEST(x, k)": "COALESCE(MAX(x, k), x, k)",
    "LEAST(x, k)": "COALESCE(MIN(x, k), x, k)",
    "EXTRACT(YEAR FROM d)": "STRFTIME('%Y', d) + 0",
    "MONTH(d)": "STRFTIME('%m', d) + 0",
    "QUARTER(d)": "(STRFTIME('%m', d) + 2) / 3",
    "DAY(d)": "STRFTIME('%d', d) + 0",
    "d + 30": "DATE(d, '+30 days')",
    "d - INTERVAL '2 weeks 1 day'": "DATE(d, '-15 days')",
    "d + INTERVAL '4 years'": "DATE(d, '+4 years')",
    "d - DATE '2020-01-01'": "JULIANDAY(d) - JULIANDAY('2020-01-01')",
    **{f"{name}(x)": f"{name}(x) OVER ()" for name in ("AVG", "SUM", "MIN", "MAX", "COUNT")},
}


@pytest.mark.parametrize(
    ("ours", "theirs"), [*((s, s) for s in SAME.split("; ")), *OTHERWISE.items()]
)
def test_a_function_gives_what_sqlite_does(ours, theirs, sqlite):
    try:
        expected = sqlite(theirs)
    except sqlite3.OperationalError as error:
        if "no such function" not in str(error):
            raise
        pytest.skip("this SQLite was built without its mathematical functions")
    close = [
        pytest.approx(each, rel=1e-12) if isinstance(each, float) else each for each in expected
    ]
    assert value(ours) == close


def test_a_quotient_or_logarithm_that_is_whole_is_not_just_below():
    frame = pl.DataFrame({"n": range(1, 200)})
    for divisor in (49, 365.25, 7, 10):
        assert value(f"FLOOR(n * {divisor} / {divisor})", frame) == list(range(1, 200))
    assert value("FLOOR(LOG10(POWER(10, n)))", frame[:15]) == list(range(1, 16))


@pytest.mark.parametrize(
    "sql", ["x / 0", "0 / 0", "x % 0", "LN(0)", "LN(-x)", "SQRT(-x)", "EXP(1000)", "POWER(0, -x)"]
)
def test_what_is_not_finite_is_missing_at_once(sql):
    frame = pl.DataFrame({"x": [2.0]})
    assert value(sql, frame) == [None]
    assert value(f"({sql} > 1) IS NULL AND COALESCE({sql}, 5) = 5", frame) == [True]


def test_long_identifiers_keep_their_last_digits():
    frame = pl.DataFrame({"id": [2**62 + 1, None], "other": [0, 2**62 + 3]})
    assert value("COALESCE(id, other) % 10", frame) == [5, 7]


def test_what_sqlite_lacks():
    known = TABLE["x"].drop_nulls().to_list()
    assert value("MEDIAN(x)")[0] == pytest.approx(statistics.median(known))
    assert value("STDDEV(x)")[0] == pytest.approx(statistics.stdev(known))
    assert value("VARIANCE(x)")[0] == pytest.approx(statistics.variance(known))
    quartile = statistics.quantiles(known, method="inclusive")[0]
    assert value("QUANTILE_CONT(x, 0.25)")[0] == pytest.approx(quartile)
    assert value("d + INTERVAL '1 year'")[0] == "2021-02-28"
    assert value("d - INTERVAL '1 month'")[1] == "2021-11-30"


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(-(10**7), 10**7), st.integers(-2, 4), st.sampled_from([4, 5, 6]))
def test_a_number_is_rounded_as_it_is_written(start, digits, last):
    written = Decimal(10 * start + last).scaleb(-digits - 1)
    expected = float(written.quantize(Decimal(1).scaleb(-digits), ROUND_HALF_UP))
    assert value(f"ROUND(x, {digits})", pl.DataFrame({"x": [float(written)]})) == [expected]


@pytest.mark.parametrize(
    "sql",
    [
        "COALESCE(smoker, 'no') <> 'yes'",
        "LOWER(smoker) IS DISTINCT FROM 'YES'",
        "COALESCE(letter, 'no') IN ('no')",
        "CASE WHEN smoker = 'yes' THEN 'Ever' ELSE 'Never' END = 'never'",
        "COALESCE(smoker, 'no') <> other",
    ],
)
def test_levels_match_across_spellings_after_a_function_too(sql):
    frame = pl.DataFrame(
        {"smoker": ["Yes", "No", None], "letter": ["Y", "N", None], "other": "YES"}
    )
    assert value(sql, frame) == [False, True, True]


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        ("LOG(2, 8)", "LN, LOG2 or LOG10"),
        ("log(x)", "LN, LOG2 or LOG10"),
        ("TRY_CAST(s AS DATE)", "--na"),
        ("CAST('01/02/2020' AS DATE)", "2020-12-31"),
        ("CAST(x AS INTEGER)", "ROUND or FLOOR"),
        ("CAST(x AS DECIMAL(5, 1))", "cannot be evaluated"),
        ("LEFT(s, x)", "whole numbers in place of 'x'"),
        ("QUANTILE_CONT(x, 2)", "cannot be evaluated as SQL: QUANTILE"),
        ("EXTRACT(DOW FROM d)", "YEAR, QUARTER"),
        ("d + INTERVAL '1.5 years'", "whole days"),
        ("ROUND()", "number of arguments"),
        ("SIN(x)", "not a function that kbias has"),
        ("POSITION('a' IN s)", "LIKE"),
    ],
)
def test_what_databases_disagree_on_is_refused(sql, message):
    with pytest.raises(UsageError, match=message):
        value(sql)


def test_the_manual_lists_exactly_the_functions_that_there_are(root):
    page = (root / "docs/reference/sql.md").read_text(encoding="utf-8")
    table = re.search(r"## SQL\n.*?\n(\|.*?)\n\n", page, re.DOTALL)[1]
    listed = set(re.findall(r"\b[A-Z][A-Z_0-9]+\b", " ".join(re.findall("`(.*?)`", table))))
    syntax = "IN BETWEEN LIKE ILIKE IS NULL AND OR NOT CASE EXTRACT FROM CAST AS"
    assert listed - {*syntax.split(), "TEXT", "DOUBLE", "INTEGER", "DATE"} == FUNCTIONS
