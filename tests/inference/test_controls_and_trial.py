"""Negative controls beside a trial that covers only some of the study. All data are simulated."""

import numpy as np
import polars as pl
import pytest
from msgspec.structs import asdict
from scipy.special import expit
from scipy.stats import norm

from kbias.estimation.plan import make_plan
from kbias.inference.controls.calibration import agree
from kbias.inference.types import Corrected
from kbias.numerics.units import Estimate
from tests.support import record_of, settings_of

pytestmark = pytest.mark.usefixtures("one_split")
CONTROLS = [f"nc{k}" for k in range(6)]
FLAGS = {
    "covariates": "x,old",
    "learner": "linear",
    "scale": "ratio",
    "test": "ate",
    "negative_controls": CONTROLS,
}


def people(seed, size, *, trial=False, outcome=(1, 1), controls=(1, 1)):
    """The treatment seems to multiply risks by these ratios, in the young and in the old."""
    rng = np.random.default_rng(seed)
    x, old = rng.random(size), rng.random(size) < (0 if trial else 0.5)
    treated = rng.random(size) < (0.5 if trial else expit(2 * x - 1))
    ratios = {"y": outcome} | ({} if trial else dict.fromkeys(CONTROLS, controls))
    events = {
        name: rng.random(size) < (0.2 + 0.2 * x) * np.where(old, *ratio[::-1]) ** treated
        for name, ratio in ratios.items()
    }
    return pl.DataFrame({"x": x, "old": old, "t": treated} | events).cast({pl.Boolean: pl.Int8})


TRIAL = people(0, 3000, trial=True)


def controls_of(obs, rct=TRIAL, **flags):
    return record_of(rct, obs, **FLAGS | flags)["negative_controls"]


def holds(effect, truth):
    return abs(np.log(effect["estimate"] / truth)) < 3 * effect["se"] < 0.2


@pytest.mark.parametrize(
    ("outcome", "controls", "agrees", "biased_outside"),
    [
        ((0.5, 0.5), (1, 1), False, False),
        ((0.6, 0.6), (0.6, 0.6), True, True),
        ((1, 0.5), (1, 0.5), True, True),
        ((0.5, 1), (0.5, 1), True, False),
    ],
    ids=["outcome alone", "everywhere", "outside alone", "inside alone"],
)
def test_the_controls_show_the_bias_on_each_side(outcome, controls, agrees, biased_outside):
    found = controls_of(people(1, 6000, outcome=outcome, controls=controls))
    assert found["agrees_with_trial"] is agrees
    assert found["not_covered"]["rejected"] is biased_outside
    assert found["not_covered"]["p_value"] >= found["p_value"]
    assert holds(found["not_covered"]["effect"], controls[1])


def test_one_control_that_is_biased_outside_is_enough():
    sound, biased = people(1, 6000), people(1, 6000, controls=(1, 0.6))
    assert controls_of(sound.with_columns(biased["nc0"]))["not_covered"]["rejected"]


def test_a_control_that_few_record_outside_counts_for_little_there():
    table = people(1, 6000, controls=(1, 0.5))
    whole = controls_of(table)["not_covered"]["effect"]
    few = pl.when((pl.col("old") == 0) | (pl.int_range(pl.len()) < 60)).then("nc0")
    effect = controls_of(table.with_columns(nc0=few))["not_covered"]["effect"]
    assert holds(effect, 0.5)
    assert effect["se"] == pytest.approx(whole["se"] * (6 / 5) ** 0.5, rel=0.05)


def test_differences_have_a_test_outside_and_no_common_effect():
    found = controls_of(people(1, 3000, controls=(1, 0.5)), scale="difference")
    assert (found["not_covered"]["rejected"], found["not_covered"]["effect"]) == (True, None)
    assert found["agrees_with_trial"] is None


def test_nobody_is_outside_a_trial_that_covers_everyone_or_is_absent():
    young = people(1, 4000).filter(old=0)
    assert controls_of(young, covariates="x")["not_covered"] is None
    alone = controls_of(people(1, 2000), None, test=None)
    assert (alone["not_covered"], alone["agrees_with_trial"]) == (None, None)


@pytest.mark.parametrize("flag", ["source", "imputation"])
def test_studies_and_copies_are_pooled(flag):
    tables = [people(seed, 4000, outcome=(0.5, 0.5), controls=(1, 0.5)) for seed in (1, 2)]
    if flag == "imputation":
        tables[1] = tables[0].with_columns(x=pl.col("x") * 0.9 + 0.1 * tables[1]["x"])
    stacked = pl.concat(table.with_columns(part=k + 1) for k, table in enumerate(tables))
    found = controls_of(stacked, **{flag: "part"})
    one = controls_of(tables[0])["not_covered"]["effect"]
    assert (found["agrees_with_trial"], found["not_covered"]["rejected"]) == (False, True)
    assert holds(found["not_covered"]["effect"], 0.5)
    narrowing = 2**-0.5 if flag == "source" else 1
    assert found["not_covered"]["effect"]["se"] == pytest.approx(narrowing * one["se"], rel=0.1)


@pytest.mark.parametrize(("usual", "agrees"), [(1.0, False), (0.6, True)])
def test_a_summarys_controls_are_held_to_a_paper(usual, agrees, tmp_path):
    head = 'scale = "hazard-ratio"\n[[effects]]\n'
    (tmp_path / "rct.toml").write_text(head + 'estimate = "1.00 (0.85 to 1.18)"\n')
    text = head + 'estimate = "0.60 (0.55 to 0.65)"\n'
    for name in CONTROLS:
        text += f'[[negative_controls]]\nname = "{name}"\nestimate = {usual}\nse = 0.05\n'
    (tmp_path / "obs.toml").write_text(text)
    files = (str(tmp_path / f"{role}.toml") for role in ("rct", "obs"))
    found = record_of(*files, treatment=None, outcome=None)["negative_controls"]
    assert (found["agrees_with_trial"], found["not_covered"]) == (agrees, None)


def test_agreement_is_a_test_of_the_two_biases_and_never_holds_of_disjoint_intervals():
    plan = make_plan(settings_of(TRIAL, people(1, 500), **FLAGS))

    def effect(log, se):
        return plan.scale.effect(Estimate(log, se), None, 0.05)

    def agrees(bias, calibrated=0.0):
        corrected = Corrected(
            **asdict(effect(0, 0.1)),
            bias=effect(bias, 0.1),
            share_outside_trial=0.5,
            carried_by="weights",
        )
        return agree(effect(calibrated, 0.1), corrected, [effect(0, 0.1)] * 100, plan)

    edge = norm.isf(0.025) * np.hypot(0.1, 0.01)
    assert (agrees(0.98 * edge), agrees(1.02 * edge)) == (True, False)
    assert (agrees(0, calibrated=0.38), agrees(0, calibrated=0.4)) == (True, False)
