"""The clinic's truths, without kbias's estimators; and that a misleading headline is caught."""

import tomllib
from dataclasses import replace
from math import log

import numpy as np
import polars as pl
import pytest

from calibration.reader import Answer, Reader
from calibration.suite import CELLS
from calibration.worlds.clinic import CONTROLS, Clinic, where
from calibration.worlds.published import crude_effect

YOUNG = "age <= 67"
WORLD = Clinic(
    enrols=YOUNG, risk=0.2, effect=where("diabetes = 1", -0.6, -0.1), error=where(YOUNG, -0.3, 0.2)
)


def randomised(study):
    """Thinning by the true propensity leaves a randomised study of the same people."""
    own = np.where(study["treated"], study["chance"], 1 - study["chance"].to_numpy())
    return study.filter(np.random.default_rng(0).random(study.height) * own < 0.15)


def crude(rows, scale):
    if scale == "difference":
        return np.diff([rows.filter(treated=arm)["y"].mean() for arm in (0, 1)])[0]
    return np.exp(crude_effect(rows, scale)[0])


@pytest.mark.parametrize("scale", ["difference", "ratio", "hazard-ratio"])
def test_the_trial_finds_the_effect_in_the_covered_and_the_study_adds_the_bias(scale):
    world = replace(WORLD, scale=scale, n_rct=150_000, n_obs=600_000)
    (trial, study), people = world.draw(1), world.population()
    assert crude(trial, scale) == pytest.approx(world.effect_in(people.filter("covered")), abs=0.02)
    seen = world.effect_in(people, as_seen=True)
    assert crude(randomised(study), scale) == pytest.approx(seen, abs=0.02)
    assert people["covered"].mean() == pytest.approx((study["age"] <= 67).mean(), abs=0.01)


def test_the_controls_have_their_own_bias_and_the_untested_are_not_covered():
    world = replace(WORLD, scale="ratio", n_obs=400_000, control_error=f"{log(0.5)}")
    world = replace(world, enrols="TRUE", untested="lot < 0.35")
    study = world.draw(1)[1]
    control = randomised(study).with_columns(y=pl.col(CONTROLS[0]))
    assert crude(control, "ratio") == pytest.approx(0.5, abs=0.02)
    assert study["crp"].is_null().mean() == pytest.approx(0.35, abs=0.01)
    assert world.population()["covered"].mean() == pytest.approx(0.65, abs=0.01)


def test_the_matched_claim_is_right_for_the_treated_and_not_for_everyone(tmp_path):
    world = replace(CELLS["matched"].measure.world, n_obs=200_000)
    claim, people = float(world.inputs(1, tmp_path)["claim"].split()[0]), world.population()
    assert claim == pytest.approx(world.effect_in(world.treated_among(people)), abs=0.025)
    assert claim > world.effect_in(people) + 0.4


def test_a_paper_without_its_age_limit_seems_to_cover_more():
    stated = replace(WORLD, published=True)
    unstated = replace(stated, states_eligibility=False)
    trial = WORLD.draw(0)[0]
    assert tomllib.loads(stated.paper(trial))["eligible"] == YOUNG
    assert "eligible" not in tomllib.loads(unstated.paper(trial))
    assert stated.population().filter("covered")["age"].max() == 67
    assert 72 < unstated.population().filter("covered")["age"].max() < 80


def told(headline, conclusion="upheld", *, effect="0.2", error="0", subgroup=None, average=None):
    """A finding of 0.4, which the trial of 55% of the people corrects to 0.2."""
    record = {
        "conclusion": conclusion,
        "critical": {"effect": {"interval": [0.3, 0.5]}},
        "corrected": {"interval": [0.1, 0.3], "bias": {"interval": [-0.1, 0.3]}},
        "regions": [{"subgroup": subgroup}],
        "verdict": {"average": average},
        "lower_bound": 0.0,
    }
    answer = Answer(record, Clinic(enrols=YOUNG, effect=effect, error=error), {"delta": 0.1})
    vars(answer)["screen"] = f"{headline}\nWarning: 45% of it is overstated.\n\nThe table."
    return answer


@pytest.mark.parametrize(
    ("said", "true_of", "false_of"),
    [
        ({}, {"effect": "0.2"}, {"effect": where(YOUNG, 0, 0.9)}),
        ({"conclusion": "reversed"}, {"effect": "-0.1"}, {"effect": "0"}),
        ({"conclusion": "hidden"}, {"effect": "0.2"}, {"effect": "-0.2"}),
        ({"conclusion": "explained-away"}, {"error": "0.3"}, {"error": "0.2"}),
        ({"headline": "It is overstated."}, {"error": "0.2"}, {"error": where(YOUNG, 0, 1)}),
        ({"headline": "It is understated."}, {"error": "-0.1"}, {"error": "0.1"}),
        ({"headline": "It is biased on average."}, {"error": "0.1"}, {"error": "0"}),
        ({"headline": "It comes from others."}, {"error": where(YOUNG, 0, 1)}, {"error": "1"}),
        ({"subgroup": "kidney = 1"}, {"error": "0.2 * kidney"}, {"error": where(YOUNG, 0.2)}),
        ({"average": "within"}, {"error": "0.05"}, {"error": "0.15"}),
    ],
)
def test_each_assertion_is_held_against_the_truth(said, true_of, false_of):
    said = {"headline": "An answer."} | said
    assert list(told(**said, **true_of).untruths()) == []
    assert len(list(told(**said, **false_of).untruths())) == 1


@pytest.mark.parametrize(
    ("headline", "gives"),
    [("In the 56% covered.", True), ("44% are not.", True), ("13% are not.", False), ("", False)],
)
def test_the_share_must_be_the_true_one(headline, gives):
    assert told(headline).gives_the_share == gives


@pytest.mark.parametrize(
    ("headline", "admits"),
    [
        ("No bias is shown, but one as large as 0.30 cannot be ruled out.", True),
        ("No bias is shown in 56%, but one from -0.4 to 0.15 cannot be ruled out.", False),
        ("The effect is 0.9. No bias was found.", False),
    ],
)
def test_what_is_not_ruled_out_must_reach_the_true_bias(headline, admits):
    assert told(headline, error="0.2").admits_the_bias == admits


def test_a_run_is_right_only_if_it_is_true_as_well(monkeypatch):
    monkeypatch.setattr(Reader, "answer", lambda self, seed: told("", effect=str(seed)))
    reader = Reader(WORLD, lambda answer: True)
    assert (reader(1), reader(0)) == (
        {"true": True, "right": True},
        {"true": False, "right": False},
    )
