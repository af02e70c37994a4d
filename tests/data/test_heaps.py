"""Codes that heap, heaps that are real, and outcomes with odd codes. All data are simulated."""

import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kbias.data.checks.heaps import coded_heaps
from kbias.data.doubts import is_doubt
from kbias.errors import DataError

Y, ROW = pl.col("y"), pl.int_range(pl.len())
SHAPES = {
    "measure": lambda rng, n: rng.normal(20, 5, n).round(1),
    "cost": lambda rng, n: (rng.lognormal(8, 1.3, n) * (rng.random(n) < 0.8)).round(),
    "count": lambda rng, n: rng.negative_binomial(2, 0.55, n) * 1.0,
}


def mixed(rng, values, value, share):
    return np.where(rng.random(len(values)) < share, value, values)


def doubts(study):
    return [notice for notice in study.notices if is_doubt(notice)]


@pytest.mark.parametrize(
    ("shape", "code", "beyond"),
    [
        *(("measure", code, 21) for code in (-999.9, -99.9, 996, 666, 1000, -2, 0)),
        ("measure", 999, 2130),
        ("cost", 999_999, 1.2e6),
        ("cost", 99_999, 3e5),
        ("count", 9, 12),
        ("count", 9, 1),
        ("count", -3, 1),
    ],
)
@pytest.mark.parametrize("column", ["y", "lab"])
def test_a_heaped_code_is_named_until_it_is_missing(load, people, shape, code, beyond, column):
    rng = np.random.default_rng(3)
    trial, other = (SHAPES[shape](rng, rows) for rows in (500, 1500))
    other = np.r_[beyond, mixed(rng, other, code, 0.07)[1:]]
    tables = [people(len(v), len(v)).with_columns(pl.Series(column, v)) for v in (trial, other)]
    (doubt,) = doubts(load(*tables))
    assert f"add --na '{column}={code}'." in doubt.message
    mended = load(*tables, na=[f"{column}={code}"])
    assert "missing-value-code" not in [notice.code for notice in mended.notices]


REAL = {
    **SHAPES,
    "top-coded": lambda rng, n: np.minimum(rng.lognormal(9, 1.3, n).round(), 250_000),
    "a ceiling of 99": lambda rng, n: np.minimum(rng.normal(97, 3, n).round(), 99),
    "nine or more": lambda rng, n: np.minimum(rng.negative_binomial(0.7, 0.15, n), 9.0),
    "half the limit": lambda rng, n: np.where((v := rng.lognormal(0, 0.6, n)) < 0.7, 0.35, v),
    "rounded": lambda rng, n: mixed(rng, v := rng.normal(140, 18, n).round(), v.round(-1), 0.3),
    "doses": lambda rng, n: mixed(rng, rng.choice([75.0, 81, 100, 162], n), 325, 0.05),
    "a tariff": lambda rng, n: mixed(rng, rng.lognormal(8, 1, n).round(), 20_000, 0.05),
    "utilities": lambda rng, n: mixed(rng, rng.beta(16, 4, n).round(3), 0, 0.1),
    "days at home": lambda rng, n: mixed(rng, 90.0 - rng.poisson(9, n), 0, 0.15),
}


@settings(max_examples=10, derandomize=True)
@given(seed=st.integers(0, 10_000), rows=st.sampled_from([150, 1000, 6000]))
@pytest.mark.parametrize("kind", REAL)
def test_a_real_heap_is_no_code(kind, seed, rows):
    rng = np.random.default_rng(seed)
    assert not coded_heaps(REAL[kind](rng, rows), REAL[kind](rng, 400), outcome=True)


def test_the_last_day_of_follow_up_is_no_code_but_999_within_it_is():
    rng = np.random.default_rng(0)
    early = mixed(rng, np.ceil(rng.exponential(8, 2000)), 365, 0.4)
    assert not coded_heaps(early, early[early < 30], outcome=True, timed=True)
    days = mixed(rng, np.minimum(np.ceil(rng.exponential(400, 2000)), 1400), 999, 0.05)
    assert coded_heaps(days, None, outcome=True, timed=True) == [999]


def test_a_score_for_death(load, people):
    def scored(death):
        days = pl.when(ROW % 8 == 0).then(death).otherwise((78 + 4 * Y).round().clip(0, 90))
        return [people(rows, rows).with_columns(y=days) for rows in (500, 900)]

    assert not doubts(load(*scored(0)))
    (doubt,) = doubts(load(*scored(-1)))
    assert "may be a score for death" in doubt.message


def test_zero_in_most_of_an_arm_is_an_outcome(load, people):
    cost = pl.when((pl.col("t") == 0) & (ROW % 2 == 0) | (pl.col("t") == 0) & (ROW % 3 == 0))
    tables = [people(n, n).with_columns(y=cost.then(0).otherwise(50 + Y)) for n in (500, 900)]
    assert not doubts(load(*tables))


@pytest.mark.parametrize(("no", "yes"), [(1, 2), (2, 1), (-1, 1)])
def test_two_codes_get_a_remedy_for_each_reading(load, people, contents, no, yes):
    plain = [people(rows, rows, "binary") for rows in (400, 700)]
    tables = [frame.with_columns(y=no + (yes - no) * Y) for frame in plain]
    (doubt,) = doubts(load(*tables))
    remedies = dict(re.findall(r"If (\S+) is the event, add --derive '(.+?)'", doubt.message))
    assert (doubt.code, set(remedies)) == ("different-coding", {str(no), str(yes)})
    assert contents(load(*tables, derive=[remedies[str(yes)]])) == contents(load(*plain))
    assert doubts(load(*tables, scale="ratio"))
    assert not doubts(load(*tables, scale="difference"))


@pytest.mark.parametrize(("code", "every"), [(-1, 12), (2, 12), (2, 30), (3, 40)])
def test_a_third_code_in_both_studies(load, people, code, every):
    unknown = pl.when(ROW % every == 0).then(code).otherwise(Y)
    tables = [people(n, n, "binary").with_columns(y=unknown) for n in (500, 4000)]
    (doubt,) = doubts(load(*tables))
    assert f"--na 'y={code}'" in doubt.message
    assert load(*tables, na=[f"y={code}"]).summary["outcome_kind"] == "binary"
    assert not doubts(load(*tables, scale="difference"))


@pytest.mark.parametrize("seed", range(3))
def test_a_grade_or_a_count_of_at_most_two_passes(load, people, seed):
    frames = [people(rows, rows + seed) for rows in (500, 2000)]
    assert not doubts(load(*(f.with_columns(y=(Y > 0.3).cast(int) + (Y > 1.3)) for f in frames)))
    rng = np.random.default_rng(seed)
    counts = [f.with_columns(y=np.minimum(rng.poisson(0.15, len(f)), 2)) for f in frames]
    assert not doubts(load(*counts))


@pytest.mark.parametrize(("factor", "codes"), [(7.5, ["possible-units"]), (2.5, [])])
def test_costs_in_another_currency(load, people, factor, codes):
    rct, obs = (people(n, n).with_columns(y=(8 + 1.2 * Y).exp().round()) for n in (600, 2000))
    assert [doubt.code for doubt in doubts(load(rct, obs.with_columns(Y * factor)))] == codes


def test_unequal_visits_are_not_taken_for_imputations(load, people):
    once = people(600, 2, "binary").with_columns(lopnr=ROW)
    obs = pl.concat(once[: 600 // k].with_columns(besok=k) for k in (1, 2, 3))
    rct = people(400, 1, "binary")
    flags = {"covariates": ["age", "sex", "score"]}
    (doubt,) = doubts(load(rct, obs, **flags))
    assert "--imputation" not in doubt.message
    assert "--where 'obs:besok = 1'" in doubt.message
    assert not doubts(load(rct, obs, where=["obs:besok = 1"], **flags))


def test_a_negative_time_is_listed_with_the_other_doubts_and_cannot_be_accepted(load, people):
    obs = people(900, 2, "time").with_columns(
        y=pl.when(ROW % 20 == 0).then(-9).otherwise(Y),
        age=pl.when(ROW % 21 == 0).then(999).otherwise("age"),
    )
    tables, flags = (people(400, 1, "time"), obs), {"event": "e", "horizon": 2}
    with pytest.raises(DataError) as stop:
        load(*tables, **flags)
    assert [doubt.column for doubt in stop.value.doubts] == ["y", "age"]
    with pytest.raises(DataError, match=r"cannot be negative.*--na 'y=-9'"):
        load(*tables, accept=["missing-value-code"], **flags)
    assert not doubts(load(*tables, na=["y=-9", "age=999"], **flags))


@pytest.mark.parametrize(
    ("name", "doubted"),
    [
        *((name, True) for name in ("alive", "Survived", "event_free", "is_living", "eventfree")),
        *((name, False) for name in ("not_alive", "progression_free_survival", "died")),
    ],
)
def test_an_event_that_is_named_for_its_absence(load, people, name, doubted):
    tables = [people(rows, rows, "time").rename({"e": name}) for rows in (300, 400)]
    found = doubts(load(*tables, event=name, horizon=2))
    assert [doubt.code for doubt in found] == (["censoring-indicator"] if doubted else [])
    assert not doubts(load(*tables, event=name, horizon=2, event_value=["1"]))


def test_a_heap_is_found_in_a_large_file_whose_rows_come_in_a_cycle():
    values = np.random.default_rng(0).normal(50, 7, 30_000).round(2)
    values[3::40] = 0
    assert coded_heaps(values, None, outcome=True) == [0]
