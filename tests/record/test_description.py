import json
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from kbias.data.study import Study
from kbias.record.description import describe
from kbias.report.tables import day
from kbias.settings.fields import Settings

ROWS = 2000
TRIAL = np.arange(ROWS) < 500
TREATED = np.arange(ROWS) % 2 == 0
CELLS = [TRIAL & TREATED, TRIAL & ~TREATED, ~TRIAL & TREATED, ~TRIAL & ~TREATED]
EVERYONE = np.ones(ROWS, dtype=bool)


def described(column, used=EVERYONE, time=None, event=None, horizon=None):
    study = Study(
        covariates=pl.DataFrame({"x": column}, nan_to_null=True),
        by=(),
        in_trial=TRIAL,
        treated=TREATED,
        outcome=np.zeros(ROWS) if time is None else time,
        outside=~used,
        beyond_trial=~used,
        group=EVERYONE,
        event=event,
    )
    found = describe(study, used, Settings(horizon=horizon))
    return json.loads(json.dumps(found, allow_nan=False))


def smd(first, second):
    return (np.nanmean(first) - np.nanmean(second)) / np.sqrt(
        (np.nanvar(first) + np.nanvar(second)) / 2
    )


@pytest.mark.parametrize("unit", [1.0, 1e-200, 1e200])
def test_numbers_agree_with_numpy_over_the_rows_used(unit):
    rng = np.random.default_rng(1)
    x = rng.normal(size=ROWS) + 0.5 * ~TRIAL + TREATED
    x[rng.random(ROWS) < 0.1] = np.nan
    used = rng.random(ROWS) < 0.9
    (found,) = described(x * unit, used)["covariates"]
    parts = [x[cell & used] for cell in CELLS]
    assert np.divide(found["mean"], unit) == pytest.approx([np.nanmean(p) for p in parts])
    assert np.divide(found["sd"], unit) == pytest.approx([np.nanstd(p, ddof=1) for p in parts])
    assert found["missing"] == [np.isnan(p).sum() for p in parts]
    assert found["smd"]["studies"] == pytest.approx(smd(x[~TRIAL & used], x[TRIAL & used]))
    assert found["smd"]["obs_arms"] == pytest.approx(smd(parts[2], parts[3]))
    edges, trial = found["bins"]["edges"], x[TRIAL & used & ~np.isnan(x)] * unit
    assert (
        found["bins"]["rct"] == np.histogram(np.clip(trial, edges[0], edges[-1]), edges)[0].tolist()
    )


def test_no_persons_value_can_be_read_off():
    x = np.random.default_rng(2).normal(50, 5, ROWS)
    x[-1] = 987.654
    x[CELLS[0]] = np.nan
    x[0] = 43.21
    (found,) = described(x)["covariates"]
    assert found["mean"][0] is None
    assert max(found["bins"]["edges"]) < 70
    assert not set(found["bins"]["edges"]) & set(x)


def test_rare_levels_are_pooled_and_not_named():
    names = ["a", "b", "b", None] * 499 + ["Smith", "Jones", "a", "a"]
    (found,) = described(pl.Series(names, dtype=pl.Enum(["Jones", "Smith", "a", "b"])))[
        "covariates"
    ]
    counts = {level["label"]: sum(level["rows"]) for level in found["levels"]}
    assert counts == {"a": 501, "b": 998, "(other levels)": 2}
    assert sum(found["missing"]) == 499


def test_a_column_of_two_numbers_is_counted_as_levels():
    x = (np.random.default_rng(3).random(ROWS) < np.where(TRIAL, 0.2, 0.4)).astype(float)
    (found,) = described(x)["covariates"]
    assert [level["label"] for level in found["levels"]] == ["0", "1"]
    assert found["levels"][1]["rows"] == [x[cell].sum() for cell in CELLS]
    assert found["levels"][1]["smd"]["studies"] == pytest.approx(smd(x[~TRIAL], x[TRIAL]))


def test_dates_are_days_since_1970():
    days = [date(2020, 1, 1) + timedelta(days=row // 2 % 5) for row in range(ROWS)]
    (found,) = described(days)["covariates"]
    assert (found["kind"], day(found["mean"][0])) == ("date", "2020-01-03")


def test_an_empty_column_is_all_missing():
    (found,) = described(np.full(ROWS, np.nan))["covariates"]
    assert found["missing"] == [250, 250, 750, 750]


def test_survival_agrees_with_lifelines_under_ties_and_censoring():
    lifelines = pytest.importorskip("lifelines")
    rng = np.random.default_rng(4)
    time, event = rng.exponential(5, ROWS).round(1), rng.random(ROWS) < 0.7
    found = described(np.zeros(ROWS), time=time, event=event, horizon=6.0)["survival"]
    for curve, cell in zip(found["curves"], CELLS, strict=True):
        expected = (
            lifelines.KaplanMeierFitter().fit(time[cell], event[cell]).predict(found["times"])
        )
        assert curve["survival"] == pytest.approx(expected.tolist())
        assert sum(curve["events"]) == (event & cell & (time <= 6)).sum()
