"""With no trial, studies that are coded in two ways, or that cannot all be used. Simulated data."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import kbias

pytestmark = pytest.mark.usefixtures("one_split")
ROLES = {"treatment": "t", "outcome": "y", "covariates": "age,sex", "learner": "linear"}
TIMED = ROLES | {"outcome": "time", "event": "died", "scale": "hazard-ratio"}
t, age, sex, y = map(pl.col, ("t", "age", "sex", "y"))


def people(seed, mean_age=60, confounding=0.4, rows=1200):
    rng = np.random.default_rng(seed)
    years, is_male = rng.normal(mean_age, 8, rows).round(1), rng.random(rows) < 0.5
    z = (years - 60) / 8
    treated = rng.random(rows) < expit(confounding * z)
    death, end = rng.exponential(np.exp(0.4 * treated - 0.3 * z)), rng.uniform(1, 3, rows)
    columns = {"age": years, "sex": np.where(is_male, "m", "f"), "t": 1 * treated}
    columns["y"] = 7 + z + is_male + treated + rng.normal(size=rows)
    columns["other"] = 0.5 * treated + rng.normal(size=rows)
    return pl.DataFrame(columns | {"time": np.minimum(death, end), "died": 1 * (death < end)})


TRIAL, A, B, C = people(0, confounding=0), people(1, 56), people(2, 64), people(3)


def run(studies, trial=None, **keywords):
    return kbias.run(trial, studies, **ROLES | keywords).to_dict()


def stop(studies, trial=None, **keywords):
    with pytest.raises(kbias.DataError) as error:
        run(studies, trial, **keywords)
    return str(error.value)


def effects(record):
    analysed = (each for each in record["studies"] if "critical" in each)
    return {each["name"]: each["critical"]["effect"]["estimate"] for each in analysed}


def summary(path, table, **keywords):
    kbias.summarise(table, out=str(path), **ROLES | keywords)
    return str(path)


@pytest.mark.parametrize(
    ("recoded", "keywords", "seen"),
    [
        (t + 1, {"treated": "1"}, "'t' is coded '0', '1' in the study 'A' but '1', '2' in"),
        (sex.replace({"m": "male", "f": "female"}), {}, "'sex' has no level in common: 'f', 'm'"),
        ((sex == "m").cast(pl.Int8), {}, "'sex' holds levels in the study 'A'"),
        (sex.replace({"m": "f", "f": "m"}), {}, "'sex' may be coded the other way round"),
        (age * 12, {}, "'age' seems to be in other units"),
        (y * 10, {}, "'y' may be in other units"),
        (-y, {}, "'y' may run the other way"),
        (pl.col("time") * 365, TIMED, "'time' may be in other units"),
        (pl.col("died") + 1, TIMED | {"event_value": "obs:1"}, "'died' is coded from 0 in"),
    ],
)
def test_two_codings_stop_the_run_in_words_that_name_both_studies(recoded, keywords, seen):
    said = stop({"A": A, "B": B.with_columns(recoded), "C": C}, **keywords)
    assert seen in said
    assert "1 thing" in said
    assert "if 'A' and 'B' do record it differently, recode it in the file" in said
    assert "trial" not in said
    assert "obs:" not in said


@pytest.mark.parametrize(
    ("recoded", "remedy"),
    [
        (t.replace({0: 2}), {"treated": "1", "rename": "t:2=0"}),
        (t.replace({0: 2}), {"treated": "1", "control": "0,2"}),
        (t.replace_strict({1: "drug", 0: "placebo"}), {"treated": "drug,1"}),
        (sex.replace({"m": "male", "f": "female"}), {"rename": "sex:male=m,sex:female=f"}),
    ],
)
def test_the_remedies_give_the_answer_of_studies_that_are_coded_alike(recoded, remedy):
    mended = run({"A": A, "B": B.with_columns(recoded)}, **remedy)
    assert effects(mended) == pytest.approx(effects(run({"A": A, "B": B})))


def test_an_arm_that_no_study_has_is_still_an_error():
    assert "--treated names 'drgu'" in stop({"A": A, "B": B}, treated="drgu,1")


def test_the_only_study_that_is_left_keeps_its_own_effect():
    record = run({"A": A, "B": "absent.csv"}, accept="not-analysed:B")
    assert record["critical"]["effect"]["estimate"] == pytest.approx(1, abs=0.2)


def test_a_summary_that_is_weighted_to_a_trial_is_compared_only_with_its_like(tmp_path):
    trial = summary(tmp_path / "trial.toml", TRIAL)
    a, b = (summary(tmp_path / f"{k}.toml", trial, obs=v) for k, v in (("a", A), ("b", B)))
    said = stop({"A": A, "B": b})
    assert "The study 'B' cannot be analysed. b.toml is weighted to a trial" in said
    assert "as --rct" in said
    record = kbias.run(None, {"A": a, "B": b}).to_dict()
    assert not record["heterogeneity"]["rejected"]
    assert not any("The group" in line for line in record["data"]["matched"])


@pytest.mark.parametrize("fault", ["absent", "scale", "outcome"])
def test_a_summary_with_a_fault_fails_alone(tmp_path, fault):
    path, keywords = tmp_path / "b.toml", {"scale": "difference", "outcome": ["y", "other"]}
    if fault == "scale":
        path.write_text('scale = "ratio"\n[[effects]]\nestimate = 1.200\nse = 0.100\n')
    elif fault == "outcome":
        summary(path, TRIAL)
    studies = {"A": A, "B": str(path), "C": C}
    said = stop(studies, **keywords)
    assert "1 thing" in said
    assert "study 'B' cannot be analysed" in said
    last = run(studies, accept="not-analysed:B", **keywords)["outcomes"][-1]
    assert effects(last).keys() >= {"A", "C"}
    assert last["heterogeneity"]["rejected"] is False


def test_a_summarys_horizon_refuses_no_hazard_ratio_and_is_not_called_a_flag(tmp_path):
    short = A.with_columns(
        died=pl.col("died") * (pl.col("time") < 1.5), time=pl.col("time").clip(0, 1.5)
    )
    studies = {"A": short, "B": summary(tmp_path / "b.toml", people(4, confounding=0), **TIMED)}
    with pytest.warns(kbias.KbiasWarning, match="followed beyond 1.5"):
        assert effects(run(studies, **TIMED))["A"] == pytest.approx(np.exp(-0.4), abs=0.12)
    assert effects(run(studies, TRIAL, **TIMED))["A"] == pytest.approx(np.exp(-0.4), abs=0.12)
    risks = TIMED | {"scale": "ratio"}
    studies["B"] = summary(tmp_path / "r.toml", people(4, confounding=0), horizon=2, **risks)
    said = stop(studies, TRIAL, **risks)
    assert "horizon = 2 of the study 'B' is beyond follow-up" in said
    assert "--horizon" not in said
