"""The effect in the treated, against a simulated truth and estimates that are written out here."""

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq

import kbias
from tests.support import comparison_of, record_of, settings_of

pytestmark = pytest.mark.filterwarnings("ignore::kbias.KbiasWarning")

LINEAR = {"covariates": "age,dm", "learner": "linear"}
QUICK = LINEAR | {"test": "ate", "scale": "difference"}
TREATED = {"population": "treated"}
# Three in ten have diabetes, but 0.21 of the 0.294 who are treated do.
IN_EVERYONE, IN_THE_TREATED = 0.5 + 3.5 * 0.3, 0.5 + 3.5 * 0.21 / 0.294


def people(seed, rows, chances=(0.12, 0.7), bias=0.0):
    """Diabetes alone decides the chance of treatment, and those who have it gain most."""
    rng = np.random.default_rng(seed)
    age, dm = rng.normal(62, 10, rows).round(), rng.random(rows) < 0.3
    t = rng.random(rows) < np.where(dm, chances[1], chances[0])
    y = 0.1 * (age - 62) + dm + (0.5 + 3.5 * dm + bias) * t + rng.normal(0, 2, rows)
    event, lost = rng.exponential(np.exp(1.2 * dm * t - 0.5 * dm)), rng.uniform(1, 4, rows)
    sick = rng.random(rows) < 0.3 + dm * (0.3 - 0.4 * t)
    timed = {"time": np.minimum(event, lost), "died": 1 * (event < lost)}
    return pl.DataFrame({"age": age, "dm": 1 * dm, "t": 1 * t, "y": y, "sick": 1 * sick, **timed})


TRIAL, STUDY = people(0, 2000, (0.5, 0.5)), people(1, 5000)
UNTIMED = TRIAL.drop("time", "died"), STUDY.drop("time", "died")


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    path = tmp_path_factory.mktemp("population") / "trial.toml"
    kbias.summarise(TRIAL, treatment="t", outcome="y", out=path, **LINEAR)
    return path


@pytest.fixture(params=["rows", "paper"])
def against(request, paper):
    """A run against the trial, in either form."""
    trial, keywords = (TRIAL, QUICK) if request.param == "rows" else (str(paper), LINEAR)
    return lambda study, **more: record_of(trial, study, **keywords | more)


def near(effect, truth):
    return abs(effect["estimate"] - truth) < 3 * effect["se"]


def odds_weights(study):
    """1 for the treated, and for the others the odds of treatment among those like them."""
    share = pl.col("t").mean().over("dm")
    weight = pl.when(pl.col("t") == 1).then(1.0).otherwise(share / (1 - share))
    return study.select(weight).to_series().to_numpy()


def test_the_finding_and_its_correction_are_of_the_treated_and_the_tests_are_not(against):
    everyone, treated = against(STUDY), against(STUDY, **TREATED)
    assert near(everyone["critical"]["effect"], IN_EVERYONE)
    assert near(treated["critical"]["effect"], IN_THE_TREATED)
    assert near(treated["corrected"], IN_THE_TREATED)
    assert treated["critical"]["value"] > everyone["critical"]["value"] + 1
    assert treated["critical"]["obs_rows"] == STUDY["t"].sum()
    for key in ("average", "forest", "p_value", "lower_bound"):
        assert treated[key] == everyone[key]


def test_a_bias_is_taken_off_the_effect_in_the_treated(against):
    record = against(people(2, 5000, bias=2.0), **TREATED)
    assert near(record["corrected"], IN_THE_TREATED)
    assert near(record["corrected"]["bias"], 2.0)


@pytest.mark.parametrize("scale", ["ratio", "odds-ratio"])
def test_ratios_agree_with_weighting_by_the_odds(scale):
    t, weight = STUDY["t"].to_numpy(), odds_weights(STUDY)
    risks = np.array([np.average(STUDY["sick"], weights=weight * (t == arm)) for arm in (0, 1)])
    control, treated = risks if scale == "ratio" else risks / (1 - risks)
    found = comparison_of(*UNTIMED, outcome="sick", scale=scale, **LINEAR, **TREATED).claim
    assert found.effect.estimate == pytest.approx(treated / control, rel=0.01)


def test_a_hazard_ratio_agrees_with_coxs_score_weighted_by_the_odds():
    study = STUDY.sort("time", descending=True)
    t, died, weight = study["t"].to_numpy(), study["died"].to_numpy(), odds_weights(study)
    control, treated = np.cumsum(weight * (1 - t)), np.cumsum(weight * t)
    expected = brentq(
        lambda r: (weight * died) @ (t - r * treated / (r * treated + control)), 0.1, 9
    )
    timed = {"outcome": "time", "event": "died", "scale": "hazard-ratio"}
    record = record_of(TRIAL, STUDY, **timed, **LINEAR, **TREATED)
    assert record["critical"]["effect"]["estimate"] == pytest.approx(expected, rel=0.01)
    assert record["corrected"]["interval"][0] < expected < record["corrected"]["interval"][1]


def test_hidden_confounding_moves_only_the_untreated_outcome():
    """For a yes-or-no outcome, the sharp bounds have a closed form in each stratum."""
    gamma, cells = 1.5, STUDY.group_by("t", "dm").agg(pl.col("sick").mean(), pl.len()).sort("dm")
    risk, treated = cells.filter(t=0)["sick"].to_numpy(), cells.filter(t=1)
    lowest = np.maximum(risk / gamma, 1 - gamma * (1 - risk))
    highest = np.minimum(risk * gamma, 1 - (1 - risk) / gamma)
    gaps = treated["sick"].to_numpy() - np.array([highest, lowest])
    keywords = QUICK | TREATED | {"outcome": "sick", "tolerance": "msm", "covariates": "dm"}
    ends = [end.estimate for end in comparison_of(*UNTIMED, **keywords).claim.at(gamma)]
    assert ends == pytest.approx(np.average(gaps, axis=1, weights=treated["len"]), abs=0.005)


@pytest.mark.parametrize("chance", [0.0, 0.004])
def test_a_kind_of_person_who_is_hardly_ever_treated_is_no_loss(chance):
    study = people(3, 5000, (0.5, chance))
    assert record_of(TRIAL, study, **QUICK)["corrected"]["share_outside_trial"] > 0.25
    record = record_of(TRIAL, study, group="dm = 1 OR age > 70", **QUICK, **TREATED)
    assert record["not_covered"] == []
    assert not any("group of interest" in each["message"] for each in record["warnings"])
    assert near(record["corrected"], 0.5)


def test_those_who_are_not_covered_are_counted_among_the_treated():
    study = STUDY.with_columns(y=pl.when((pl.col("age") < 80) | (pl.col("t") == 0)).then("y"))
    record = record_of(TRIAL.filter(dm=0), study, **QUICK, **TREATED)
    treated = STUDY.filter(t=1)
    old, diabetic = treated["age"] >= 80, treated["dm"] == 1
    shares = {each["reason"]: each["share"] for each in record["not_covered"]}
    expected = {"unlike the trial": (diabetic & ~old).mean(), "y is missing": old.mean()}
    assert shares == pytest.approx(expected, abs=0.005)


def test_a_modifier_that_only_the_study_has_is_no_bias():
    record = record_of(TRIAL.drop("dm"), STUDY, **QUICK, **TREATED)
    assert near(record["corrected"], IN_THE_TREATED)
    assert near(record["corrected"]["bias"], 0.0)


def test_each_of_several_studies_has_its_own_treated_even_with_no_trial():
    studies = {"selective": STUDY, "even": people(4, 3000, (0.4, 0.4))}
    record = record_of(None, studies, **LINEAR, **TREATED)
    effects = {each["name"]: each["critical"]["effect"] for each in record["studies"]}
    assert near(effects["selective"], IN_THE_TREATED)
    assert near(effects["even"], IN_EVERYONE)


@pytest.mark.parametrize(
    ("study", "keywords", "why"),
    [
        ("b.toml", {}, "b.toml is a summary"),
        (["a.csv", "b.toml"], {}, "b.toml is a summary"),
        ("a.csv", {"contrast": "control"}, "external controls are all untreated"),
    ],
)
def test_it_is_refused_where_no_treated_rows_are_known(study, keywords, why):
    settings_of("trial.csv", study, population="all", **keywords)
    with pytest.raises(kbias.UsageError, match=why):
        settings_of("trial.csv", study, **TREATED, **keywords)


def claim(estimate):
    return f"{estimate:.2f} ({estimate - 0.18:.2f} to {estimate + 0.18:.2f})"


@pytest.mark.parametrize("bias", [0.0, 2.0])
def test_a_claim_that_fits_the_treated_stops_until_its_people_are_named(against, bias):
    study, matched = people(1, 5000, bias=bias), claim(IN_THE_TREATED + bias)
    with pytest.raises(kbias.DataError, match="--population treated or --population all") as stop:
        against(study, claim=matched)
    assert [doubt.code for doubt in stop.value.doubts] == ["claim-population"]
    assert near(against(study, claim=matched, **TREATED)["corrected"]["bias"], bias)
    assert against(study, claim=matched, population="all")["corrected"]["bias"]["estimate"] > 1


@pytest.mark.parametrize(("hidden", "own"), [(0, 0), (1.5, 0), (0, -1), (0, 0.5), (0, 5)])
def test_a_claim_about_everyone_goes_on_however_it_is_confounded(hidden, own):
    study = people(1, 5000, bias=hidden)
    record = record_of(TRIAL, study, claim=claim(IN_EVERYONE + hidden + own), **QUICK)
    assert near(record["corrected"]["bias"], hidden + own)


def test_a_claim_that_may_include_the_ineligible_stops(tmp_path):
    path, study = tmp_path / "trial.toml", people(5, 5000, (0.4, 0.4))
    columns = {"treatment": "t", "outcome": "y", "covariates": "age"}
    kbias.summarise(TRIAL.filter(dm=0), eligible="dm = 0", out=path, **columns)
    keywords = columns | {"learner": "linear"}
    with pytest.raises(kbias.DataError, match=r"set aside (29|30|31)% of the study \(.*eligible"):
        record_of(str(path), study, claim=claim(IN_EVERYONE), population="all", **keywords)
    assert near(record_of(str(path), study, claim=claim(0.5), **keywords)["corrected"]["bias"], 0)


def test_a_few_people_who_were_set_aside_cannot_explain_a_wide_gap():
    study = STUDY.with_columns(y=pl.when(pl.int_range(pl.len()) % 50 > 0).then("y"))
    record = record_of(TRIAL, study, claim=claim(IN_EVERYONE - 1), **QUICK)
    assert near(record["corrected"]["bias"], -1)
