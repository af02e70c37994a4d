"""The whole analysis: what it must not depend on, and what it must find."""

import numpy as np
import polars as pl
import pytest

import kbias
from kbias.record.schema import first_fault
from kbias.simulation import hillstrom
from tests.support import codes, pair, record_of, result_of

FINDINGS = ("lower_bound", "tests", "average", "critical", "subgroups", "witness")


@pytest.fixture(scope="module")
def studies():
    return pair(bias=3.0)


@pytest.fixture(scope="module")
def record(studies):
    return record_of(*studies)


def findings(record):
    return {key: record[key] for key in FINDINGS}


def test_a_planted_bias_is_bounded_named_and_judged(record):
    assert first_fault(record) is None
    assert 2.3 < record["lower_bound"] < 3
    assert [subgroup["rule"] for subgroup in record["subgroups"]] == ["sex = 1"]
    assert record["critical"]["value"] == pytest.approx(3, abs=0.2)
    assert record["average"]["bias"]["estimate"] == pytest.approx(1.5, abs=0.3)
    assert record["witness"]["by_covariate"][0]["covariate"] == "sex"
    assert record["witness"]["top"]["bias"] > 2 > 1 > record["witness"]["bottom"]["bias"]


def test_the_order_of_rows_and_columns_changes_nothing(studies, record):
    shuffled = [f.sample(fraction=1, shuffle=True, seed=1).select(f.columns[::-1]) for f in studies]
    assert findings(record_of(*shuffled)) == findings(record)


def test_the_number_of_threads_changes_nothing(studies, record, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert findings(record_of(*studies)) == findings(record)


def test_another_seed_is_another_split(studies, record):
    assert record_of(*studies, seed=1, test="ate")["average"] != record["average"]


@pytest.mark.parametrize(("origin", "unit"), [(500, 1), (0, 1000), (-3, 1e-6)])
def test_the_bound_follows_the_outcomes_units_and_ignores_its_origin(studies, record, origin, unit):
    moved = record_of(*(f.with_columns(pl.col("y") * unit + origin) for f in studies))
    for name, test in record["tests"].items():
        found = moved["tests"][name]["lower_bound"]
        assert found == pytest.approx(test["lower_bound"] * unit, rel=0.02)


def test_the_group_sets_the_critical_value_and_the_verdict(studies):
    unaffected = record_of(*studies, group="sex = 0", test="scan")["critical"]
    affected = record_of(*studies, group="sex = 1", test="scan")["critical"]
    assert (unaffected["value"], unaffected["discard"]) == (pytest.approx(1.5, abs=0.2), True)
    assert (affected["value"], affected["discard"]) == (pytest.approx(4.5, abs=0.2), False)
    assert not record_of(*studies, critical_value=9, test="scan")["critical"]["discard"]


def test_a_verdict_on_a_handful_of_rows_is_qualified(studies):
    assert "small-sample" in codes(record_of(*studies, group="x < 0.01", test="ate"))
    assert "small-sample" not in codes(record_of(*studies, group="x < 0.5", test="ate"))


def test_names_that_look_like_patterns_are_only_names(studies, record):
    tables = (frame.rename({"sex": "*", "x": "^x$"}) for frame in studies)
    renamed = record_of(*tables, covariates=["*", "^x$"])
    assert renamed["lower_bound"] == record["lower_bound"]
    assert renamed["subgroups"][0]["rule"] == '"*" = 1'


def test_without_the_scan_the_witness_names_the_subgroup(studies):
    assert record_of(*studies, test="kernel")["subgroups"][0]["rule"] == "sex = 1"


def test_no_bias_gives_no_bound_no_subgroup_and_no_witness():
    record = record_of(*pair())
    assert (record["lower_bound"], record["subgroups"], record["witness"]) == (0, [], None)
    assert record["critical"]["discard"] is False


def test_with_no_subgroup_columns_every_test_sees_the_average(studies):
    record = record_of(*studies, by=[], test="kernel,scan")
    bias = record["average"]["bias"]
    assert record["lower_bound"] == pytest.approx(bias["estimate"] - 2.24 * bias["se"], rel=0.01)
    # The broad test has 9/16 of the default's alpha, and far from the null it is one-sided.
    default = record_of(*studies, by=[])["lower_bound"]
    assert default == pytest.approx(bias["estimate"] - 1.91 * bias["se"], rel=0.01)


def test_repeats_are_pooled_and_tested_once_at_the_full_level(studies):
    record = record_of(*studies, repeats=7, test="scan", delta=1)
    assert record["monte_carlo"]["splits"] >= 7
    assert record["tests"]["scan"]["alpha"] == 0.05
    fewer = record_of(*studies, test="scan", delta=1)["monte_carlo"]
    assert record["monte_carlo"]["relative_error"] < fewer["relative_error"]


def test_values_missing_only_in_the_trial_keep_their_rows():
    rct, obs = pair()
    rct = rct.with_columns(x=pl.when(pl.int_range(pl.len()) % 4 > 0).then("x"))
    record = record_of(rct, obs, test="scan")
    assert record["data"]["rct"]["rows_used"] == 1000
    assert record["lower_bound"] == 0


@pytest.mark.parametrize("where", ["trial", "controls"])
def test_values_missing_at_random_in_one_place_are_not_taken_for_bias(where):
    def study(rng, rows, trial):
        age = rng.random(rows)
        z = 4 * age + rng.normal(size=rows)
        t = rng.random(rows) < (0.5 if trial else 1 / (1 + np.exp(1 - z / 2)))
        exposed = (age > 0.5) & (trial if where == "trial" else ~t & (not trial))
        seen = pl.Series(np.where(exposed & (rng.random(rows) < 0.5), np.nan, z), nan_to_null=True)
        y = z + t * z + rng.normal(size=rows)
        return pl.DataFrame({"age": age, "z": seen, "t": 1 * t, "y": y})

    bounds = []
    for rng in map(np.random.default_rng, range(4)):
        studies = study(rng, 3000, True), study(rng, 6000, False)
        bounds.append(record_of(*studies, test="scan", learner="linear")["lower_bound"])
    assert np.count_nonzero(bounds) <= 1


def test_a_trial_that_happens_to_have_no_events_accuses_nobody():
    rng = np.random.default_rng(0)
    rct, obs = pair(n_rct=100, n_obs=5000)
    obs = obs.with_columns(y=pl.Series(rng.random(5000)) < 0.03 - 0.025 * pl.col("t"))
    rct = rct.with_columns(y=pl.int_range(100) == rct["t"].arg_max())
    record = record_of(rct, obs, learner="linear", scale="difference")
    assert "small-sample" in codes(record)
    assert {test["lower_bound"] for test in record["tests"].values()} == {0}


def test_a_corner_where_nobody_is_treated_is_set_aside_and_counted():
    rct, obs = pair(n_rct=2000, n_obs=8000)
    corner = (pl.col("x") > 0.6) & (pl.col("sex") == 1)
    rct = rct.with_columns(pl.col("y") - 5 * corner * pl.col("t"))
    obs = obs.filter(~corner | (pl.col("t") == 0))
    record = record_of(rct, obs)
    rows = record["data"]["rct"]
    assert record["overlap"]["rct_rows_outside"] == pytest.approx(
        rct.filter(corner).height, rel=0.1
    )
    assert rows["rows_used"] + sum(entry["rows"] for entry in rows["left_out"]) == 2000
    assert "weak-overlap" in codes(record)
    assert record["lower_bound"] == 0
    with pytest.raises(kbias.DataError, match="--max-outside"):
        record_of(rct, obs, max_outside=0.05)


def test_people_whom_the_trial_excludes_on_two_covariates_are_counted():
    rct, obs = pair(n_rct=3000, n_obs=4000)
    corner = "x > 0.5 AND sex = 1"
    record = record_of(rct.filter(~pl.sql_expr(corner)), obs, group=corner, test="scan")
    share = obs.select(pl.sql_expr(corner).mean()).item()
    assert record["overlap"]["obs_share_outside_trial"] == pytest.approx(share, abs=0.03)
    assert codes(record) == {"weak-overlap"}
    whole = record_of(rct, obs, group=corner, test="scan")
    assert (whole["overlap"]["obs_share_outside_trial"], codes(whole)) == (0, set())


def test_a_tolerance_that_is_narrow_elsewhere_does_not_dilute_the_rule(studies):
    record = record_of(*studies, tolerance="column:width=sex", test="scan")
    assert [subgroup["rule"] for subgroup in record["subgroups"]] == ["sex = 1"]


def test_a_finding_that_no_strength_explains_is_not_discarded(studies):
    record = record_of(*studies, tolerance="column:width=1-sex", group="sex = 1", test="scan")
    assert (record["unbounded"], record["critical"]["value"]) == (True, None)
    assert record["critical"]["discard"] is False


@pytest.mark.parametrize("width", ["t", "abs(Y)"])
def test_a_tolerance_cannot_use_what_came_after_treatment(studies, width):
    with pytest.raises(kbias.UsageError, match="known before treatment"):
        record_of(*studies, tolerance=f"column:width={width}")


def test_the_papers_recipe_uses_trial_rows_alone_and_warns_of_a_small_study(studies):
    keywords = {"preset": "paper", "learner": "forest:trees=20", "test": "kernel:steps=300"}
    record = record_of(*studies, **keywords)
    assert "adjustment-suspect" in codes(record)
    assert 1 < record["lower_bound"] < 3.5
    rct = studies[0]
    by_arm = rct.group_by("t").agg(pl.col("y").mean()).sort("t")["y"]
    assert record["average"]["rct"]["estimate"] == pytest.approx(by_arm[1] - by_arm[0])
    larger = pair(n_rct=250, n_obs=3000)
    assert "adjustment-suspect" not in codes(record_of(*larger, **keywords | {"test": "ate"}))


def test_hillstrom_scenario_2(shared_data):
    rct, obs = hillstrom.scenario(shared_data / "hillstrom/hillstrom.csv", 2, seed=0)
    result = result_of(rct, obs, delta=70, **hillstrom.COLUMNS)
    tests = result.to_dict()["tests"]
    assert 48 < tests["kernel"]["lower_bound"] <= 60
    assert tests["ate"]["lower_bound"] < 5
    assert result.discard
    assert not result.rejected
    rows = result.witness_rows.with_columns(truth=hillstrom.true_bias(2))
    cells = rows.group_by("channel", "mens", "newbie").agg(pl.col("witness", "truth").mean())
    assert cells.height == 12
    assert (cells["witness"].sign() == cells["truth"].sign()).all()


def test_hillstrom_with_bias_in_three_percent_of_rows(shared_data):
    path = shared_data / "hillstrom/hillstrom.csv"
    rct, obs = hillstrom.scenario(path, 1, seed=0, subgroup=3)
    result = result_of(rct, obs, test="scan", **hillstrom.COLUMNS)
    assert 45 < result.lower_bound <= 60
    named = rct.select(pl.sql_expr(result.subgroups["rule"][0])).to_series()
    planted = rct.select(hillstrom.true_bias(1, subgroup=3) > 0).to_series()
    assert (named & planted).sum() > 0.8 * (named | planted).sum()


@pytest.mark.parametrize("named", [{"treated": "apixaban"}, {"control": "warfarin"}])
def test_the_arm_that_no_flag_names_is_called_as_in_the_table(studies, named):
    drug = pl.col("t").replace_strict({1: "apixaban", 0: "warfarin"})
    result = result_of(*(each.with_columns(drug) for each in studies), test="ate", **named)
    assert "Difference in y, apixaban minus warfarin" in str(result)
