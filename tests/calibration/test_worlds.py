"""Each cell's truth, checked on a large sample with the true propensities and plain NumPy."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from scipy.stats import norm

from calibration.cells import adjustment, bounds, designs, ratios, sampling
from calibration.worlds.base import HORIZON
from calibration.worlds.basic import Basic

ROWS = 150_000

CELLS = {
    c.name: c for table in (adjustment, bounds, designs, ratios, sampling) for c in table.CELLS
}


def large(world):
    return replace(world, n_rct=ROWS * min(world.cluster_size, 4), n_obs=ROWS, noise=0).draw(5)


def effect(frame, outcome, weight=1.0, external=False):
    """The effect's intercept and slopes in sex and age, with their cluster-robust variances."""
    treated, chance = frame["treated"].to_numpy(), frame["chance"].to_numpy()
    basis = frame.select(one=1, sex="sex", age=(pl.col("age") - 60) / 25).to_numpy()
    prognostic = frame.select("severity", north=pl.col("region") == "north").to_numpy()
    west = (frame["region"] == "west").to_numpy()
    design = np.column_stack([basis, basis * treated[:, None], prognostic, west])
    # Overlap weights balance every function of the covariates between the arms.
    weight = weight * np.where(treated, 1 - chance, chance)
    if external:
        design, weight = np.delete(design, [3, 4, 5], axis=1), 1.0 - treated
    bread = np.linalg.inv(design.T @ (design * weight[:, None]))
    fit = bread @ design.T @ (weight * outcome)
    influence = (design * (weight * (outcome - design @ fit))[:, None]) @ bread
    part = slice(0, 3) if external else slice(3, 6)
    clinic = frame["clinic"].to_numpy()
    return fit[part], np.array([(np.bincount(clinic, i) ** 2).sum() for i in influence.T[part]])


@pytest.mark.parametrize(
    "name",
    [
        n
        for n, c in CELLS.items()
        if isinstance(c.world, Basic) and c.world.gamma == 1 and c.world.outcome != "time"
    ],
)
def test_the_bias_is_the_tolerance_that_is_tested(name):
    world = CELLS[name].world
    (rct, rct_variance), (obs, obs_variance) = (
        effect(frame, frame["y"].to_numpy(), external=world.external) for frame in large(world)
    )
    delta = world.strength("difference")
    truth = {"signed": [-delta, 2 * delta, 0], "half": [0, delta, 0], "all": [delta, 0, 0]}[
        world.pattern
    ]
    assert world.average_bias("difference") == pytest.approx(truth[0] + truth[1] / 2)
    error = np.sqrt(rct_variance + obs_variance)
    assert np.all(np.abs(obs - rct - truth) < 4 * error)
    assert not delta or error[0] < delta / 5


def arm_means(frame, outcome, weight=1.0):
    treated, chance = frame["treated"].to_numpy(), frame["chance"].to_numpy()
    weights = ((1 - treated) / (1 - chance), treated / chance)
    return np.array([np.sum(w * weight * outcome) / w.sum() for w in weights])


@pytest.mark.parametrize("name", ["risk", "combined"])
def test_the_studies_have_the_same_risks_once_censoring_is_undone(name):
    def risks(frame, control_rate, treated_rate):
        time = frame["y"].to_numpy()
        rate = np.where(frame["treated"], treated_rate, control_rate)
        followed = np.exp(-rate * np.exp(0.3 * frame["severity"].to_numpy()) * time)
        seen = frame["event"].to_numpy() * (time <= HORIZON)
        return arm_means(frame, seen, 1 / followed), arm_means(frame, seen)

    rct, obs = large(CELLS[name].world)
    (trial, naive_trial), (study, naive_study) = risks(rct, 0.15, 0.04), risks(obs, 0.05, 0.25)
    assert study == pytest.approx(trial, abs=0.015)
    assert np.diff(naive_study - naive_trial) < -0.1


@pytest.mark.parametrize("name", ["msm", "msm-binary", "strata-msm", "ratio-msm", "upper-msm"])
def test_the_trials_effect_is_the_closed_form_lower_bound(name):
    world = CELLS[name].world
    gamma, (rct, obs) = world.gamma, large(world)
    gap = np.diff(arm_means(obs, obs["y"].to_numpy()) - arm_means(rct, rct["y"].to_numpy()))[0]
    if world.outcome == "normal":
        width = (gamma - 1 / gamma) * norm.pdf(norm.ppf(gamma / (1 + gamma)))
        width *= 0.5 if world.pattern == "half" else 1
        assert gap == pytest.approx(width, abs=0.03)
        assert world.average_bias("difference") == pytest.approx(width, abs=0.003)
        return
    age, sex, chance = (obs["age"].to_numpy() - 60) / 25, obs["sex"], obs["chance"].to_numpy()
    region = obs["region"].replace_strict({"north": -1, "south": 0, "west": 1})
    p0 = 0.6 * expit(
        0.7 * (0.8 * obs["severity"] + 0.3 * sex + 0.3 * region).to_numpy() + 0.7 * age
    )
    p1 = p0 + 0.06 * (0.5 + 0.3 * sex.to_numpy() + 0.4 * age)
    lowest1 = np.maximum(p1 / gamma, 1 - gamma * (1 - p1))
    highest0 = np.minimum(gamma * p0, 1 - (1 - p0) / gamma)
    assert arm_means(obs, obs["y"].to_numpy()) == pytest.approx([p0.mean(), p1.mean()], abs=0.007)
    width = np.mean((1 - chance) * (p1 - lowest1) + chance * (highest0 - p0))
    assert gap == pytest.approx(width, abs=0.012)
    assert world.average_bias("difference") == pytest.approx(width, abs=0.002)
    treated, control = p1 - (1 - chance) * (p1 - lowest1), p0 + chance * (highest0 - p0)
    ratio = p1.mean() / p0.mean() / (treated.mean() / control.mean())
    assert world.average_bias("ratio") == pytest.approx(ratio, rel=0.01)


def test_the_hard_cells_are_as_hard_as_their_titles_say():
    def drawn(name):
        return CELLS[name].world.draw(0)

    chance = drawn("weak-overlap")[1]["chance"].to_numpy()
    assert np.log(chance / (1 - chance)).std() > 2
    assert drawn("rare")[1]["y"].mean() == pytest.approx(0.02, abs=0.005)
    assert (drawn("zeros")[1]["y"] == 0).mean() == pytest.approx(0.96, abs=0.01)
    assert drawn("heavy")[1]["y"].kurtosis() > 20
    assert drawn("allocation")[0]["treated"].mean() == pytest.approx(0.9, abs=0.03)
