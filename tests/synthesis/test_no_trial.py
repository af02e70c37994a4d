"""Several studies and no trial: each is weighted to one reference population. Simulated data."""

import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import kbias
from kbias.estimation.plan import make_plan
from kbias.estimation.routes.choice import compare, open_pair
from kbias.estimation.routes.reference import Reference
from tests.support import record_of, settings_of

pytestmark = pytest.mark.usefixtures("one_split")
ROLES = {"covariates": "x,sex", "learner": "linear"}
EFFECT = 1 + 2 * pl.col("x") + pl.col("sex")


def database(seed, shift, rows=3000, bias=0.0):
    """A `shift` makes its people older and more often men, which raises the effect."""
    rng = np.random.default_rng(seed)
    x, sex = rng.beta(2 + shift, 2 - shift, rows), rng.random(rows) < 0.5 + 0.3 * shift
    treated = rng.random(rows) < expit(2 * x - 1)
    people = pl.DataFrame({"x": x, "sex": 1 * sex, "t": 1 * treated})
    noise = rng.normal(0, 0.5, rows)
    return people.with_columns(y=2 * pl.col("x") + pl.col("t") * (EFFECT + bias) + noise)


SOUND = {"young": database(0, -0.6), "old": database(1, 0.6)}


def alone(table, **keywords):
    settings = replace(settings_of(table, table, **ROLES | keywords), rct=None)
    return open_pair(make_plan(settings))


def messages(record):
    return [each["message"] for each in record["warnings"]]


@pytest.mark.parametrize("learner", ["linear", "lightgbm"])
def test_each_studys_effect_in_each_group_is_the_truth_in_the_reference(learner):
    pairs = [alone(table, learner=learner) for table in SOUND.values()]
    reference, everyone = Reference.of([p.study for p in pairs], 2), pl.concat(SOUND.values())
    for pair, table in zip(pairs, SOUND.values(), strict=True):
        found = compare(replace(pair, reference=reference))
        assert len(found.forest.rows) == 6
        for row in found.forest.rows:
            truth = everyone.filter(pl.sql_expr(row.rule)).select(EFFECT.mean()).item()
            assert row.obs.estimate == pytest.approx(truth, abs=3 * row.obs.se)
        assert found.forest.rows[0].obs.se < 0.08
        own = found.claim.effect
        assert own.estimate == pytest.approx(table.select(EFFECT.mean()).item(), abs=3 * own.se)
        assert abs(own.estimate - found.forest.rows[0].obs.estimate) > 0.4


def test_other_people_make_no_gap_and_a_bias_that_hides_behind_them_does():
    assert not record_of(None, SOUND, **ROLES)["heterogeneity"]["rejected"]
    record = record_of(None, SOUND | {"young": database(0, -0.6, bias=0.96)}, **ROLES)
    young, old = (each["critical"]["effect"]["estimate"] for each in record["studies"])
    assert young == pytest.approx(old, abs=0.1)
    [gap] = record["heterogeneity"]["gaps"]
    assert gap["studies"] == ["young", "old"]
    assert gap["gap"]["estimate"] == pytest.approx(0.96, abs=0.15)
    assert 0.35 < record["lower_bound"] < 0.48


def test_people_whom_one_study_lacks_are_set_aside_and_no_trial_is_mentioned():
    studies = SOUND | {"young": SOUND["young"].filter(pl.col("x") < 0.6)}
    record = record_of(None, studies, **ROLES)
    assert not record["heterogeneity"]["rejected"]
    said = " ".join(messages(record))
    lacked = (pl.concat(studies.values())["x"] >= 0.6).mean()
    [percent] = re.findall(r"The studies are compared without (\d+)%", said)
    assert int(percent) / 100 == pytest.approx(lacked, abs=0.02)
    assert "trial" not in said
    assert [each["data"]["rct"] for each in record["studies"]] == [None, None]


def test_a_studys_own_warnings_stay():
    clinic = pl.int_range(pl.len()) % 12
    studies = {name: rows.with_columns(clinic=clinic) for name, rows in SOUND.items()}
    assert "12 clusters" in " ".join(messages(record_of(None, studies, cluster="clinic", **ROLES)))


def test_a_covariate_that_one_study_leaves_out_is_warned_of():
    constant = SOUND["old"].with_columns(sex=1)
    record = record_of(None, SOUND | {"old": constant}, covariates="x,s*", learner="linear")
    [warning] = (each for each in record["warnings"] if "made alike in 'sex'" in each["message"])
    assert warning["decisive"]


def test_imputed_copies_that_are_alike_give_the_studies_own_gap():
    studies = SOUND | {"young": database(0, -0.6, bias=1).filter(pl.col("x") < 0.7)}
    copies = {
        name: pl.concat(table.with_columns(copy=k) for k in (1, 2))
        for name, table in studies.items()
    }
    [gap] = record_of(None, studies, **ROLES)["heterogeneity"]["gaps"]
    [same] = record_of(None, copies, imputation="copy", **ROLES)["heterogeneity"]["gaps"]
    assert same["lower_bound"] == pytest.approx(gap["lower_bound"])


def test_rows_are_weighted_to_the_baseline_table_of_a_study_that_has_none(tmp_path):
    path = str(tmp_path / "old.toml")
    people = SOUND["old"].with_columns(t=np.random.default_rng(2).integers(0, 2, 3000))
    people = people.with_columns(
        y=pl.col("t") * EFFECT + np.random.default_rng(3).normal(size=3000)
    )
    kbias.summarise(people, out=path, treatment="t", outcome="y", **ROLES)
    for bias in (0, 1):
        record = record_of(None, {"young": database(0, -0.6, bias=bias), "old": path}, **ROLES)
        assert record["heterogeneity"]["rejected"] == bool(bias)
        assert record["lower_bound"] == pytest.approx(0.4 * bias, abs=0.1)
        assert {each["design"] for each in record["studies"]} == {"no-trial"}
        assert [*record["studies"][0]["settings"]["inputs"]] == ["obs"]


def test_numbers_in_single_and_double_precision_are_one_covariate():
    young, old = (alone(table).study for table in SOUND.values())
    large = replace(old, covariates=old.covariates.cast(pl.Float32))
    reference = Reference.of([young, large], 2)
    assert reference.above(large).covariates.columns == ["sex", "x"]


def test_two_summaries_are_compared_with_each_other_and_neither_is_a_trial(tmp_path):
    paths = {name: str(tmp_path / f"{name}.toml") for name in ("one", "other")}
    for name, estimate in zip(paths, ("0.5000", "2.0000"), strict=True):
        text = f'scale = "ratio"\n[[effects]]\nestimate = {estimate}\nse = 0.1000\n'
        (tmp_path / f"{name}.toml").write_text(text)
    record = kbias.run(None, paths).to_dict()
    least_gap = np.log(4) - 1.96 * np.hypot(0.1, 0.1)
    assert record["lower_bound"] == pytest.approx(np.exp(least_gap / 2), rel=1e-4)
    assert record["settings"]["rct"] is None
    assert [each["summary"]["rct"] for each in record["studies"]] == [None, None]


def test_few_events_and_a_small_group_are_warned_of():
    is_event = (pl.int_range(pl.len()) < 14).cast(pl.Int8)
    rare = {name: rows.with_columns(y=is_event) for name, rows in SOUND.items()}
    assert "few events" in " ".join(messages(record_of(None, rare, **ROLES)))
    said = messages(record_of(None, SOUND, group="x > 0.87", **ROLES))
    assert any(message.startswith("young: The group of interest has") for message in said)


@pytest.mark.parametrize(("late_ratio", "is_warned_of"), [(0.4, False), (1.5, True)])
def test_unequal_follow_up_is_warned_of_if_the_hazard_ratio_changes(late_ratio, is_warned_of):
    """It is 0.4 until a time of 1, when the first study ends."""
    studies = {}
    for seed, end in enumerate((1, 4)):
        people, rng = database(seed, 0), np.random.default_rng(10 + seed)
        early, late = (
            rng.exponential(3 / np.where(people["t"], ratio, 1)) for ratio in (0.4, late_ratio)
        )
        time = np.where(early < 1, early, 1 + late)
        studies[f"to_{end}"] = people.with_columns(y=np.minimum(time, end), died=1 * (time < end))
    record = record_of(None, studies, event="died", scale="hazard-ratio", **ROLES)
    assert record["heterogeneity"]["rejected"] == is_warned_of
    assert any("changes over time" in message for message in messages(record)) == is_warned_of


def test_a_study_with_imputed_values_has_the_same_covariates_as_one_without():
    is_imputed, young = pl.int_range(pl.len()) % 10 == 0, SOUND["young"]
    copies = pl.concat(
        young.with_columns(copy=k, sex=pl.when(is_imputed).then(share).otherwise("sex"))
        for k, share in ((1, 0.37), (2, 0.61))
    )
    record = record_of(None, SOUND | {"young": copies}, imputation="copy", **ROLES)
    assert not any("made alike" in message for message in messages(record))
