"""Totals, notes and units around a simulated table, and files that were cut off."""

import csv
import io

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from kbias.data.cells.totals import find_totals
from kbias.data.files import margins, open_table
from kbias.data.files.table import Options
from kbias.data.log import Log
from kbias.errors import DataError

NOTE = ["Source: simulated, 2020"]
UNITS = [None, "years", None, "EUR", "0/1", "mm Hg"]


@pytest.fixture(scope="module")
def table(obs):
    return obs.select(pl.format("P{}", pl.int_range(pl.len()) + 100).alias("id"), pl.all())


def totals(table, label, statistic=pl.Series.sum):
    return [label, *(statistic(c) if c.dtype.is_numeric() else None for c in table[:, 1:])]


def as_csv(rows, path):
    with path.with_suffix(".csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)
    return path.with_suffix(".csv")


def as_workbook(rows, path):
    with xlsxwriter.Workbook(path.with_suffix(".xlsx")) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return path.with_suffix(".xlsx")


AROUND = {
    "total": lambda t: ([], [totals(t, "Total:")]),
    "total on top": lambda t: ([totals(t, "TOTAL (n = 600)")], []),
    "mean": lambda t: ([], [totals(t, "Mean", pl.Series.mean), totals(t, "Max", pl.Series.max)]),
    "notes": lambda t: ([], [[], NOTE, ["* Age at entry", " in years"], ["Two\nlines, quoted"]]),
    "all": lambda t: ([UNITS, []], [[], totals(t, "Summe"), [], NOTE, []]),
}


@pytest.mark.parametrize("save", [as_csv, as_workbook])
@pytest.mark.parametrize("form", AROUND)
def test_what_is_around_the_rows_is_skipped(form, save, table, load, contents, clean, tmp_path):
    above, below = AROUND[form](table)
    study = load(obs=save([table.columns, *above, *table.rows(), *below], tmp_path / "a"))
    assert (contents(study), study.notices) == (clean, ())
    assert study.summary["obs"]["rows_read"] == 600
    assert any("was skipped" in sentence for sentence in study.summary["matched"])


@pytest.mark.parametrize("statistic", ["sum", "mean", "count"])
@pytest.mark.parametrize("save", [as_csv, as_workbook, None])
def test_totals_of_numbers_alone_are_no_patient(save, statistic, obs, load, contents, tmp_path):
    """With a derived treatment, nothing else would show it."""
    plain = obs.drop("city").cast(pl.Float64)
    rows = pl.concat([plain, getattr(plain, statistic)()], how="vertical_relaxed")
    given = save([rows.columns, *rows.rows()], tmp_path / "a") if save else rows
    study = load(obs=given, derive=("t=t > 0",))
    assert contents(study) == contents(load(obs=plain))
    assert [entry["reason"] for entry in study.summary["obs"]["left_out"]] == ["a row of totals"]


@given(seed=st.integers(0, 999), size=st.integers(30, 400), on_top=st.booleans())
def test_only_a_sum_is_taken_for_one(seed, size, on_top):
    costs = np.random.default_rng(seed).uniform(500, 4000, size).round(2)
    assert find_totals([pl.Series([*costs, 1.1 * costs.sum()])]) == []
    rows = [costs.sum(), *costs] if on_top else [*costs, costs.sum()]
    german = [f"{cost:,.2f}".translate(str.maketrans(",.", ".,")) for cost in rows]
    for column in (rows, german, [f"${cost:,.2f}" for cost in rows]):
        assert find_totals([pl.Series(column)]) == [0 if on_top else size]


@pytest.mark.parametrize(
    "edge",
    [
        ["7", "Total", "61", "1"],
        ["7", "Total", "", "1"],
        ["7", "Partial, then total", "unknown", "1"],
        ["X 7", "Partial", "61", "0"],
        ["", "Partial", "unknown", ""],
    ],
)
def test_an_odd_patient_is_kept(edge):
    rows = [[str(k), ["Total", "Partial"][k % 2], str(40 + k % 30), str(k % 2)] for k in range(99)]
    assert margins.count_above([edge, *rows], "a.csv", Log()) == 0
    assert margins.count_below([*rows, edge], "a.csv", Log()) == 0


def test_subtotals_are_refused(table, load, tmp_path):
    rows = [table.columns, *table.rows(), totals(table, "Subtotal"), totals(table, "Grand total")]
    with pytest.raises(DataError, match="subtotals"):
        load(obs=as_csv(rows, tmp_path / "a"))


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize("last", ["2020-03-14", "never smoked"])
@pytest.mark.parametrize("first", ["id", "age", "city"])
def test_a_cut_anywhere_in_a_line_stops(first, last, quoting, table, tmp_path):
    rows = table.head(60).select(first, pl.exclude(first), unused=pl.lit(last))
    text = io.StringIO()
    csv.writer(text, quoting=quoting, lineterminator="\n").writerows([rows.columns, *rows.rows()])
    data = text.getvalue().encode()[:-1]

    def stops(size):
        (tmp_path / "a.csv").write_bytes(data[:size])
        log = Log()
        try:
            open_table(tmp_path / "a.csv", Options(), log).read([1])
        except DataError as error:
            return "cut off" in str(error)
        return [(each.code, each.column) for each in log.notices] == [("short-rows", "a.csv")]

    assert [size for size in range(data.rindex(b"\n") + 2, len(data)) if not stops(size)] == []
    assert not stops(len(data))


def test_a_last_patient_whose_operation_was_total_is_no_row_of_totals():
    rows = [[str(40 + n % 30), str(n % 2), f"{n / 7:.2f}", None] for n in range(100)]
    assert margins.count_below([*rows, ["61", "1", "2.50", "total"]], "a.csv", Log()) == 0
    assert margins.count_below([*rows, ["Total", "50", "707.14", None]], "a.csv", Log()) == 1


def test_a_date_is_neither_a_unit_nor_a_note():
    rows = [[str(43_000 + n)] for n in range(50)]
    assert margins.count_above([["2020-01-31"], *rows], "a.xlsx", Log()) == 0
    assert margins.count_below([*rows, ["2020-01-31"]], "a.xlsx", Log()) == 0
