import math
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.data.log import Log
from kbias.data.summaries.model import Characteristic, Effect, Summary
from kbias.data.summaries.printed import read_count, read_figures
from kbias.data.summaries.reading import read_summary
from kbias.errors import DataError
from kbias.summarising.writing import to_toml

SAVED = Path(__file__).parent / "saved" / "format-1.toml"


def read(folder, text, log=None):
    path = folder / "typed.toml"
    path.write_text(text, encoding="utf-8")
    return read_summary(path, log)


def floats(text, **keywords):
    return tuple(map(float, read_figures(text, (1, 3), **keywords).figures))


def test_a_saved_file_of_format_1_opens_whole():
    summary = read_summary(SAVED)
    assert (summary.name, summary.scale) == ("A made-up trial", "hazard-ratio")
    assert (summary.rows, summary.horizon, summary.eligible) == (8000, 3, "age >= 50")
    assert summary.baseline == (
        Characteristic(name="age", mean=Decimal("66.1"), sd=Decimal(8)),
        Characteristic(name="egfr", median=Decimal(74), q1=Decimal(63), q3=Decimal(85)),
        Characteristic(name="female", share=Decimal("0.3")),
        Characteristic(name="smoking = 'current'", count=1600),
    )
    assert [(e.group, e.rows) for e in summary.effects[:2]] == [("TRUE", None), ("age >= 75", 1100)]
    expected = [
        math.log(0.70 / 0.55) / 3.92,
        math.log(0.79 / 0.45) / 3.92,
        0.11,
        math.log(0.94 / 0.52) / (2 * 2.2414),
    ]
    errors = [effect.standard_error(ratio=True) for effect in summary.effects]
    assert errors == pytest.approx(expected, rel=0.005)


def test_coarse_rounding_widens_the_standard_error():
    def error(*figures):
        estimate, low, high = map(Decimal, figures)
        return Effect(estimate=estimate, interval=(low, high)).standard_error(ratio=False)

    assert error("1.000", "0.900", "1.100") == pytest.approx(0.1 / 1.96, rel=1e-4)
    assert error("1.0", "0.9", "1.1") ** 2 == pytest.approx((0.1 / 1.96) ** 2 + 0.01 / 12, rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "0.60 (0.45 to 0.79)",
        "0.60(0.45-0.79)",
        "0.60 (0.45,0.79)",
        "0.60 [0.45; 0.79]",
        "0\u00b760 (0\u00b745\u20130\u00b779)",
        "0,60 (0,45, 0,79)",
        "0,60 (0,45,0,79)",
        "0,60\u00a0(0,45 \u2014 0,79)",
        ".60 (.45 - .79)",
        "HR, 0.60; 95% CI, 0.45 to 0.79; P<0.001",
        "hazard ratio, 0.60; 95% confidence interval [CI], 0.45 to 0.79; P<0.001",
        "adjusted odds ratio [OR] 0.60, 95% CI 0.45-0.79",
        "0.60 (95% CI: 0.45\u22120.79; p=0.02)",
        "0.60\t0.45\t0.79",
    ],
)
def test_intervals_as_journals_print_them(text):
    assert floats(text) == (0.60, 0.45, 0.79)


@pytest.mark.parametrize(
    ("words", "scale"),
    [
        ("Hazard ratio", "hazard-ratio"),
        ("unadjusted odds ratio", "odds-ratio"),
        ("relative risk [RR]", "ratio"),
        ("mean difference", "difference"),
        ("MD", "difference"),
    ],
)
def test_a_measure_in_words_names_its_scale(words, scale):
    assert read_figures(f"{words}, 0.60 (0.45 to 0.79)", (3,)).scale == scale


def test_a_reduction_is_not_taken_for_the_ratio():
    with pytest.raises(ValueError, match="cannot be read"):
        floats("relative risk reduction, 0.40 (0.21 to 0.55)")


def test_signs_and_thousands():
    assert floats("\u22121.2 (\u22122.0\u2013\u22120.4)") == (-1.2, -2.0, -0.4)
    assert floats("-1.2 (-2.8-0.4)") == (-1.2, -2.8, 0.4)
    assert floats("1,794 (550 to 3,038)") == (1794, 550, 3038)
    assert floats("1,794 (1,050 to 2,538)", small=True) == (1.794, 1.05, 2.538)
    for unclear in ("1,794 (1,050 to 2,538)", "-1.2 (-2.0 -0.4)"):
        with pytest.raises(ValueError, match="may"):
            floats(unclear)
    assert {read_count(n) for n in (1600, "1,600", "1\u2009600", "1.600", "1600 (20%)")} == {1600}


@given(
    st.lists(st.integers(-9999, 9999), min_size=3, max_size=3, unique=True),
    st.sampled_from([".", ",", "\u00b7"]),
    st.sampled_from(["-", "\u2212", "\u2013"]),
    st.sampled_from([" to ", ", ", "; ", "-", "\u2013", " \u2013 "]),
)
def test_any_printed_interval_reads_back(hundredths, mark, minus, between):
    low, middle, high = (number / 100 for number in sorted(hundredths))
    a, b, c = (f"{x:.2f}".replace(".", mark).replace("-", minus) for x in (middle, low, high))
    assert floats(f"{a} ({b}{between}{c})") == (middle, low, high)


def test_a_baseline_table_as_printed(tmp_path):
    summary = read(
        tmp_path,
        """Scale = "Hazard ratio"
        rows = "8,000"
        [baseline]
        age = { mean = "66.1 \u00b1 8.0" }
        egfr = { median = "74 (63\u201385)" }
        female = { share = "30 %" }
        [effects]
        estimate = "0.62 (95% CI 0.55-0.70)"
        """,
    )
    saved = read_summary(SAVED)
    assert (summary.rows, summary.baseline) == (8000, saved.baseline[:3])
    assert summary.effects == saved.effects[:1]


@pytest.mark.parametrize(
    ("printed", "share"),
    [
        ("800 (20.0)", Decimal("0.2")),
        ("1,600 (21,4 %)", Decimal("0.214")),
        ("1630 (20%)", None),
        ("1600 (0.20)", None),
    ],
)
def test_a_percentage_beside_a_count_wins_if_it_is_not_out_of_all_rows(tmp_path, printed, share):
    text = SAVED.read_text().replace("count = 1600", f'count = "{printed}"')
    assert read(tmp_path, text).baseline[-1].share == share


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("share = 0.30", 'share = "2400 (30%)"', "as a count"),
        ("mean = 66.1", 'mean = "66.1 (65.9-66.3)"', "a range is no sd"),
        ("median = 74", 'median = "74 (22)"', "both quartiles"),
        ("0.60 (0.45", "0.40 (0.45", "'age >= 75'.*0.40 lies outside its interval"),
        ("[0.55, 0.70]", '"55% to 70%"', "efficacy of 70%.* is a ratio of 0.30"),
        ("[0.55, 0.70]", "[0, 0.70]", "everyone.*must be positive"),
        ("[0.55, 0.70]", "[0.70, 0.55]", "everyone.*does not rise"),
        ("[0.55, 0.70]", "[0,55, 0,70]", "everyone.*two ends"),
        ("share = 0.30", "share = 30", "'female'.*between 0 and 1.*\"30%\""),
        ("count = 1600", "count = 16000", "smoking.*more than the 8,000"),
        ("rows = 8000", "", "smoking.*needs the size"),
        ("rows = 8000", "rows = 8.000", "rows = 8.000 is not a whole number"),
        ("rows = 1100", "rows = 0", "'age >= 75'.*holds no one"),
        ("q1 = 63", "q1 = 93", "'egfr'.*rising order"),
        ("sd = 8.0", "sd = nan", "'age'.*sd = NaN"),
        ("se = 0.11", "", "'female = 1'.*one interval, or else se"),
        ("se = 0.11", "se = 0.11\nhorizon = 2", "horizon stands under"),
        ('group = "female = 1"', "", "everyone.*given twice"),
        ('"0.60 (', '"OR 0.60 (', "marked as odds-ratio"),
        ("eligible", "elligible", "Did you mean 'eligible'"),
        ('"age >= 50"', '"50 < age < 80"', "eligible.*chains"),
        ('scale = "hazard-ratio"', "", "scale is missing"),
        ("format = 1\n", "format = 3\n", "format 3"),
    ],
)
def test_a_slip_is_named(tmp_path, old, new, message):
    with pytest.raises(DataError, match=f"typed.toml: .*({message})"):
        read(tmp_path, SAVED.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("printed", "warned"),
    [("0.60 (0.45 to 0.97)", True), ("0.60 (0.45 to 0.79)", False), ("0.2 (0.1 to 0.3)", False)],
)
def test_a_lopsided_interval_is_doubted(tmp_path, printed, warned):
    log = Log()
    read(tmp_path, f'scale = "ratio"\n[[effects]]\nestimate = "{printed}"', log)
    assert [notice.code for notice in log.notices] == ["doubtful-summary"] * warned


def test_what_is_written_reads_back_with_its_digits(tmp_path):
    saved = read_summary(SAVED.with_stem("format-2"))
    text = to_toml(saved, ["A remark\nscale = 'ratio'"])
    assert "interval = [0.30, 0.54]" in text
    (tmp_path / saved.source).write_text(text)
    assert read_summary(tmp_path / saved.source) == saved


@given(st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=12))
def test_any_name_survives(tmp_path_factory, name):
    summary = Summary(
        scale="difference",
        baseline=(Characteristic(name=name, mean=Decimal("1.50")),),
        effects=(Effect(estimate=Decimal("-1E-7"), interval=(Decimal(-1), Decimal("2E+3"))),),
        source="typed.toml",
    )
    assert read(tmp_path_factory.getbasetemp(), to_toml(summary)) == summary


@pytest.mark.parametrize(
    ("count", "share"),
    [("1600/6400 (25.0)", "0.25"), ("1,600 of 6,400", "0.25"), ("1600/8000 (20%)", None)],
)
def test_a_count_out_of_those_with_a_value(tmp_path, count, share):
    text = f"""scale = "difference"
        rows = 8000
        [baseline]
        smoker = {{ count = "{count}" }}
        [[effects]]
        estimate = "-4.5 percentage points (95% CI, -5.9 to -3.1)"
        """
    summary = read(tmp_path, text)
    assert (summary.baseline[0].count, summary.baseline[0].share) == (
        1600,
        share and Decimal(share),
    )
    assert (summary.effects[0].percent, summary.effects[0].estimate) == (True, Decimal("-4.5"))
    with pytest.raises(DataError, match="out of a larger number"):
        read(tmp_path, text.replace(count, "120/80"))
    # In a forest, such a fraction is events over patients.
    with pytest.raises(DataError, match="not a whole number"):
        read(tmp_path, text.replace("rows = 8000", 'rows = "120/8000"'))
