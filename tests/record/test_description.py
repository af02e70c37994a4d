import json
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from kbias.data.study import Study
from kbias.estimation.description.tables import describe
from kbias.report.formats import day
from kbias.settings.fields import Settings

ROWS = 2000
TRIAL = np.arange(ROWS) < 500
TREATED = np.arange(ROWS) % 2 == 0
CELLS = [TRIAL & TREATED, TRIAL & ~TREATED, ~TRIAL & TREATED, ~TRIAL & ~TREATED]
EVERYONE = np.ones(ROWS, dtype=bool)


def described(column, used=EVERYONE, time=None, event=None, horizon=None, **design):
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
        **design,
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


@pytest.mark.parametrize("kind", ["number", "binary", "levels"])
def test_whole_weights_describe_the_table_in_which_rows_are_copied(kind):
    rng = np.random.default_rng(5)
    codes = rng.integers(0, {"number": 12, "binary": 2, "levels": 3}[kind], ROWS)
    weight = 1 + (codes > 0) * rng.integers(0, 4, ROWS) + TREATED
    column = pl.Series(codes.astype(float)).scatter(range(0, ROWS, 17), None)
    if kind == "levels":
        column = column.cast(pl.Int8).cast(pl.String).cast(pl.Enum(["0", "1", "2"]))
    (found,) = described(column, weight=weight.astype(float))["covariates"]
    copies = np.repeat(np.arange(ROWS), weight)
    x, cells = np.where(column.is_null(), np.nan, codes)[copies], [cell[copies] for cell in CELLS]
    if kind == "number":
        assert found["mean"] == pytest.approx([np.nanmean(x[cell]) for cell in cells])
        counts = np.histogram(x[~TRIAL[copies]], found["bins"]["edges"])[0]
        assert found["bins"]["obs_share"] == pytest.approx(counts / counts.sum())
    else:
        found, x = found["levels"][1], np.where(np.isnan(x), np.nan, x == 1)
        assert found["share"] == pytest.approx([np.nanmean(x[cell]) for cell in cells])
        assert sum(found["rows"]) == (column.is_not_null().to_numpy() & (codes == 1)).sum()
    assert found["smd"]["studies"] == pytest.approx(smd(x[~TRIAL[copies]], x[TRIAL[copies]]))


def test_a_column_of_the_study_alone_and_a_study_with_no_trial_compare_only_its_arms():
    x = np.random.default_rng(6).normal(size=ROWS) + TREATED
    (own,) = described(np.where(TRIAL, np.nan, x), obs_only=("x",))["covariates"]
    (alone,) = described(x, used=~TRIAL)["covariates"]
    assert (own["obs_only"], alone["obs_only"]) == (True, False)
    for found in (own, alone):
        assert found["mean"][:2] == [None, None]
        arms = pytest.approx(smd(x[CELLS[2]], x[CELLS[3]]))
        assert found["smd"] == {"studies": None, "rct_arms": None, "obs_arms": arms}


@pytest.mark.parametrize("competing", [False, True])
@pytest.mark.filterwarnings("ignore")
def test_curves_with_weights_entry_and_competing_events_agree_with_lifelines(competing):
    lifelines = pytest.importorskip("lifelines")
    rng = np.random.default_rng(7)
    entry = rng.uniform(0, 2, ROWS) * (rng.random(ROWS) < 0.6)
    time, weight = entry + rng.exponential(4, ROWS), rng.integers(1, 5, ROWS).astype(float)
    status = rng.integers(0, 2 + competing, ROWS)
    design = {"weight": weight, "entry": entry, "competing": status == 2 if competing else None}
    found = described(np.zeros(ROWS), time=time, event=status == 1, horizon=6.0, **design)
    found = found["survival"]
    assert found["competing"] == competing
    for curve, cell in zip(found["curves"], CELLS, strict=True):
        rows = {"entry": entry[cell], "weights": weight[cell]}
        if competing:
            fitter = lifelines.AalenJohansenFitter(calculate_variance=False)
            expected = 1 - fitter.fit(time[cell], status[cell], 1, **rows).predict(found["times"])
        else:
            fitter = lifelines.KaplanMeierFitter().fit(time[cell], status[cell], **rows)
            expected = fitter.predict(found["times"])
        assert curve["survival"] == pytest.approx(expected.tolist())
