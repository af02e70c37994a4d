"""Several studies, outcomes, controls and imputations, in whole runs on simulated data."""

import json
import re

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

import kbias
from calibration.worlds.emulation import DATABASES, Emulation, imputed
from kbias.cli import main
from kbias.data import opening
from kbias.estimation.pooling import pool
from kbias.numerics.units import Estimate
from tests.support import codes, record_of, result_of
from tests.synthesis.support import coded, named

ROLES = {
    "treatment": "treated",
    "outcome": "score",
    "covariates": "age,marker",
    "learner": "linear",
}
QUICK = ROLES | {"test": "scan,broad"}
ONE = {"biases": (0.0,)}
CONTROLS = [f"c{k}" for k in range(6)]
RCT, OBS = Emulation(n_rct=2000, n_obs=6000, biases=(0, 0.6, 0)).draw(0)
BY_NAME = {name: OBS.filter(base=name).drop("base") for name in DATABASES}


def words(result):
    return " ".join(str(result).split())


def biased(record):
    return [each["name"] for each in record["studies"] if each["lower_bound"]]


@pytest.fixture(scope="module")
def three():
    return result_of(RCT, OBS, source="base", **QUICK)


def test_the_biased_study_is_named_and_the_pool_does_not_clear_it(three, tmp_path):
    record = three.to_dict()
    assert biased(record) == ["south"]
    assert "Of 3 studies, a bias is shown in south" in words(three)
    assert three.lower_bound >= three.studies["lower_bound"].max()
    assert three.upper_bound > 0.6
    assert record["heterogeneity"]["p_value"] < 0.001
    assert record["heterogeneity"]["gaps"][0]["studies"][0] == "south"
    assert sum(each["data"]["obs"]["rows_read"] for each in record["studies"]) == len(OBS)
    three.save(tmp_path)
    assert kbias.load(tmp_path).studies.equals(three.studies)
    assert 'id="figure-studies"' in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "upheld but overstated" in words(kbias.Result(record["studies"][1]))


def test_the_trial_is_subtracted_once(three):
    record = three.to_dict()
    weights = np.array([each["weight"] for each in record["studies"]])
    rows = [each["average"] for each in record["studies"]]
    assert len({each["forest"][0]["rct_rows"] for each in record["studies"]}) == 1
    pooled = record["average"]
    assert pooled["obs"]["estimate"] == pytest.approx(
        weights @ [r["obs"]["estimate"] for r in rows]
    )
    own = np.linalg.norm(weights * [r["obs"]["se"] for r in rows])
    assert pooled["bias"]["se"] == pytest.approx(np.hypot(own, rows[0]["rct"]["se"]), rel=0.05)


def test_tables_by_name_are_the_same_as_one_table_and_workers_change_nothing(three):
    by_name = record_of(RCT, BY_NAME, jobs=2, **QUICK)
    for key in ("corrected", "lower_bound", "upper_bound", "heterogeneity"):
        assert by_name[key] == three.to_dict()[key]


def test_a_dask_cluster_gives_the_same_result(three, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        found = record_of(RCT, BY_NAME, scheduler=cluster.scheduler_address, **QUICK)
        tables = BY_NAME | {"south": coded(BY_NAME["south"], "score")}
        with pytest.raises(kbias.DataError) as stop:
            record_of(RCT, tables, scheduler=cluster.scheduler_address, **QUICK)
    assert named(stop.value) == [("missing-value-code", "score")]
    for key in ("corrected", "lower_bound", "upper_bound", "heterogeneity"):
        assert found[key] == three.to_dict()[key]


def test_opposite_biases_clear_nothing():
    rct, obs = Emulation(n_rct=4000, n_obs=9000, biases=(0.6, -0.6, 0)).draw(1)
    record = record_of(rct, obs, source="base", delta=0.3, **QUICK)
    assert abs(record["average"]["bias"]["estimate"]) < 0.15
    assert (record["verdict"]["bias"], record["verdict"]["average"]) == ("exceeds", "exceeds")
    assert (record["rejected"], record["combined"]) == (True, None)


def test_a_study_that_fails_is_listed_and_bars_a_clean_bill():
    tables = BY_NAME | {"south": BY_NAME["south"].drop("score")}
    result = result_of(RCT, tables, delta=2, accept="not-analysed:south", **QUICK)
    assert "score" in result.to_dict()["studies"][1]["failure"]
    assert (result.studies.height, result.verdict["bias"]) == (3, "inconclusive")
    assert result.accepted == [{"code": "not-analysed", "column": "south"}]
    assert result.to_json().count("There is no column") == 1
    assert "could not analyse south" in result.headline
    with pytest.raises(kbias.KbiasError, match="None of the 3 studies"):
        result_of(RCT, BY_NAME, **QUICK | {"outcome": "nope"})


def test_studies_that_overlap_different_rows_are_put_on_the_same_ones():
    tables = BY_NAME | {"north": BY_NAME["north"].filter(pl.col("age") < 70)}
    studies = record_of(RCT, tables, **QUICK)["studies"]
    [rows] = {each["forest"][0]["rct_rows"] for each in studies}
    assert rows == pytest.approx((RCT["age"] < 70).sum(), rel=0.03)
    for each in studies:
        counted = each["data"]["rct"]
        assert counted["rows_used"] + sum(e["rows"] for e in counted["left_out"]) == len(RCT)


def test_a_sensitivity_model_gives_each_study_the_bounds_of_its_own_run():
    flags = QUICK | {"tolerance": "msm", "test": "ate"}
    south = record_of(RCT, OBS, source="base", **flags)["studies"][1]
    alone = record_of(RCT, BY_NAME["south"], **flags)
    assert south["critical"]["value"] == pytest.approx(alone["critical"]["value"], rel=0.02)
    assert (
        1
        < south["lower_bound"]
        < alone["lower_bound"]
        < alone["upper_bound"]
        < south["upper_bound"]
    )


def test_with_no_trial_two_that_disagree_give_a_lower_bound_and_no_upper(tmp_path):
    result = result_of(None, OBS, source="base", **ROLES)
    assert 0.1 < result.lower_bound < 0.3
    assert (result.upper_bound, result.conclusion, result.average) == (None, None, None)
    assert "so at least one of them is biased" in result.headline
    assert re.search(r"The bias of \w+ or \w+ is outside -0\.\d+ to 0\.\d+", words(result))
    result.save(tmp_path)
    assert kbias.load(tmp_path).heterogeneity == result.heterogeneity
    # Their own effects differ with their ages, which is no bias.
    sound = result_of(None, {name: BY_NAME[name] for name in ("north", "west")}, delta=1, **ROLES)
    assert (sound.lower_bound, sound.verdict["bias"]) == (0, "inconclusive")
    assert "That clears none" in words(sound)


def test_a_site_sends_a_summary_in_place_of_its_rows(tmp_path):
    trial, site = str(tmp_path / "trial.toml"), str(tmp_path / "west.toml")
    kbias.summarise(RCT, out=trial, **ROLES)
    kbias.summarise(trial, obs=BY_NAME["west"], out=site, **ROLES)
    from_rows, from_site = (
        record_of(trial, BY_NAME["west"], **ROLES),
        kbias.run(trial, site).to_dict(),
    )
    assert from_site["summary"]["matched"]
    for ours, theirs in zip(from_site["forest"], from_rows["forest"], strict=True):
        assert ours["bias"]["estimate"] == pytest.approx(theirs["bias"]["estimate"], abs=0.011)
    assert biased(record_of(trial, BY_NAME | {"west": site}, **ROLES)) == ["south"]
    kbias.summarise(RCT.filter(pl.col("age") > 55), out=trial, **ROLES)
    with pytest.raises(kbias.DataError) as stop:
        kbias.run(trial, site)
    assert [doubt.code for doubt in stop.value.doubts] == ["summary-mismatch"]


def test_the_level_is_shared_among_outcomes_and_the_first_leads():
    rct, obs = Emulation(n_rct=6000, n_obs=6000, stroke_bias=0.9, **ONE).draw(0)
    flags = {"outcome": ["score", "stroke", "nope"], "scale": "difference"}
    result = result_of(rct, obs, accept="not-analysed:nope", **QUICK | flags)
    record, alone = result.to_dict(), record_of(rct, obs, **QUICK)
    assert record["corrected"]["estimate"] == pytest.approx(alone["corrected"]["estimate"])
    assert record["tests"]["scan"]["alpha"] == pytest.approx(alone["tests"]["scan"]["alpha"] / 3)
    assert result.outcomes["conclusion"].to_list() == ["upheld", "reversed", None]
    assert "does not stand for stroke" in result.headline
    assert "could not analyse nope" in result.headline


def test_one_paper_holds_several_outcomes(tmp_path):
    rct, obs = Emulation(n_rct=6000, n_obs=6000, stroke_bias=0.9, **ONE).draw(0)
    both = ROLES | {"outcome": ["score", "stroke"], "scale": "difference"}
    kbias.summarise(rct, out=tmp_path / "trial.toml", **both)
    outcomes = result_of(str(tmp_path / "trial.toml"), obs, **both).outcomes
    assert outcomes["conclusion"].to_list() == ["upheld", "reversed"]


@pytest.mark.parametrize("trial", [True, False])
def test_controls_name_people_whom_the_trial_lacks(trial, tmp_path):
    rct, obs = Emulation(n_rct=3000, n_obs=30_000, controls=6, frailty=2.5, **ONE).draw(0)
    flags = ROLES | {"outcome": "stroke", "scale": "ratio", "learner": "lightgbm"}
    flags |= {"negative_controls": [*CONTROLS, "never"], "test": "scan"}
    result = result_of(rct if trial else None, obs.with_columns(never=0), **flags)
    found = result.negative_controls
    rule = found["subgroups"][0]["rule"]
    assert float(rule.removeprefix("age > ")) == pytest.approx(78, abs=2)
    assert "negative controls show bias" in result.headline
    assert f"Where {rule} (" in words(result)
    assert "Of the 7 controls given, 1 could not be analysed" in words(result)
    assert [each["name"] for each in found["controls"] if each["failure"]] == ["never"]
    assert found["null"]["mean"] < 0
    assert found["calibrated"]["interval"][0] < 0.7 < found["calibrated"]["interval"][1]
    result.save(tmp_path)
    assert 'id="figure-controls"' in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_quiet_controls_clear_nothing_and_are_no_covariates():
    _, obs = Emulation(controls=6, **ONE).draw(0)
    flags = ROLES | {"covariates": "*", "negative_controls": CONTROLS}
    result = result_of(None, obs.drop("stroke", "base"), **flags)
    assert (result.negative_controls["rejected"], result.data["covariates"]) == (
        False,
        ["age", "marker"],
    )
    assert "does not show that there is none" in words(result)


def test_a_summarys_own_controls_are_tested(tmp_path):
    trial, study = tmp_path / "trial.toml", tmp_path / "study.toml"
    trial.write_text('scale = "ratio"\n[[effects]]\nestimate = "0.80 (0.60 to 1.07)"\n')
    controls = (
        f'[[negative_controls]]\nname = "c{k}"\nestimate = 0.7{k}\nse = 0.05\n' for k in range(5)
    )
    study.write_text(trial.read_text() + "".join(controls))
    for rct in (str(trial), None):
        found = kbias.run(rct, str(study)).negative_controls
        assert (found["rejected"], found["calibrated"]["estimate"]) == (
            True,
            pytest.approx(0.8 / 0.72, rel=0.01),
        )


@pytest.mark.parametrize("published", [False, True])
def test_copies_are_pooled_by_rubins_rules(published, tmp_path):
    rct, obs = Emulation(n_rct=3000, n_obs=2000, **ONE).draw(0)
    stacked, flags = imputed(obs, 1, 4), ROLES if published else QUICK
    if published:
        kbias.summarise(rct, out=tmp_path / "trial.toml", **ROLES)
        rct = str(tmp_path / "trial.toml")
    record = record_of(rct, stacked, imputation="copy", **flags)
    each = [
        record_of(rct, stacked.filter(copy=k), **flags)["critical"]["effect"] for k in (1, 2, 3, 4)
    ]
    expected = pool([Estimate(e["estimate"], e["se"]) for e in each], [None] * 4)
    claim = record["critical"]["effect"]
    assert (claim["estimate"], claim["se"]) == pytest.approx(
        (expected.estimate, expected.se), abs=0.012
    )
    assert claim["se"] > 1.05 * each[0]["se"]
    assert record["imputations"]["count"] == 4
    assert record["data"]["obs"]["rows_read"] == len(obs)


def test_a_searched_subgroup_stands_over_the_copies_and_imputing_both_is_warned_of():
    rct, obs = Emulation(n_rct=3000, n_obs=3000, **ONE).draw(0)
    obs = obs.with_columns(pl.col("score") + 2.5 * pl.col("treated") * (pl.col("age") > 76))
    record = record_of(imputed(rct, 2, 3, 0.1), imputed(obs, 1, 3, 0.2), imputation="copy", **QUICK)
    assert record["subgroups"][0]["rule"].startswith("age > 7")
    assert record["regions"][0]["status"] == "biased"
    assert 0.5 < record["lower_bound"] < 2.5 < record["upper_bound"]
    assert "missing-values" in codes(record)


def test_they_combine_and_each_table_is_read_once(tmp_path, monkeypatch):
    rct, obs = Emulation(controls=2).draw(0)
    rct.write_csv(tmp_path / "trial.csv")
    imputed(obs, 1, 2).write_csv(tmp_path / "all.csv")
    opened, open_table = [], opening.open_table
    monkeypatch.setattr(
        opening, "open_table", lambda *a: opened.append(a[0].name) or open_table(*a)
    )
    monkeypatch.chdir(tmp_path)
    flags = "--rct trial.csv --obs all.csv --source base --imputation copy --treatment treated"
    flags += " --outcome score --outcome stroke --negative-controls c0,c1"
    flags += " --covariates * --scale difference"
    done = CliRunner().invoke(
        main,
        ["run", *flags.split(), "--learner", "linear", "--test", "scan", "--json", "--out", "out"],
    )
    record = json.loads(done.stdout)
    assert sorted(opened) == ["all.csv", "trial.csv"]
    assert [len(each["studies"]) for each in record["outcomes"]] == [3, 3]
    assert (record["imputations"]["count"], len(record["negative_controls"]["controls"])) == (2, 2)
    assert record["data"]["covariates"] == ["age", "marker"]
    assert "--source base" in record["settings"]["command"]
    checked = CliRunner().invoke(main, ["check", *flags.split()])
    assert all(name in checked.stdout for name in DATABASES)


@pytest.mark.parametrize(
    ("rct", "keywords", "message"),
    [
        (RCT, {"claim": "0.5 (0.4 to 0.6)"}, "--claim is one study's"),
        (None, {"tolerance": "msm"}, "needs a trial"),
        (RCT, {"imputation": "nope"}, "No study has copies"),
    ],
)
def test_what_cannot_apply_is_refused(rct, keywords, message):
    with pytest.raises(kbias.UsageError, match=message):
        result_of(rct, BY_NAME, **ROLES | keywords)
