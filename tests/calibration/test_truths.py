"""The truths of the other worlds, on large samples and without kbias's estimators."""

import tomllib
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from calibration.cells import adjustment, bounds, designs, ratios, sampling
from calibration.worlds.adjustment import Adherence, Scored
from calibration.worlds.base import HORIZON
from calibration.worlds.cardiac import Cardiac
from calibration.worlds.cohorts import Cohort
from calibration.worlds.published import crude_effect
from calibration.worlds.registries import Registry
from calibration.worlds.staged import Staged
from kbias.estimation.survival.cox import Spells, fit_cox

CELLS = {
    c.name: c for table in (adjustment, bounds, designs, ratios, sampling) for c in table.CELLS
}


def names(kind):
    return [name for name, cell in CELLS.items() if isinstance(cell.world, kind)]


def large(name, rows, variant="stated"):
    return replace(CELLS[name].world_of(variant), n_rct=rows, n_obs=rows).draw(5)


def contrast(frame, outcome=None, weight=1.0):
    """The difference of the arms, weighted by the true propensity, and its standard error."""
    treated, chance = frame["treated"].to_numpy(), frame["chance"].to_numpy()
    outcome = frame["y"].to_numpy() if outcome is None else outcome
    gap, variance = 0.0, 0.0
    for sign, share in (
        (1, weight * treated / chance),
        (-1, weight * (1 - treated) / (1 - chance)),
    ):
        mean = np.average(outcome, weights=share)
        gap, variance = (
            gap + sign * mean,
            variance + np.sum((share * (outcome - mean) / share.sum()) ** 2),
        )
    return np.array([gap, np.sqrt(variance)])


def crude(frame):
    return np.diff([frame.filter(treated=arm)["y"].mean() for arm in (0, 1)])[0]


def assert_gap(study, trial, truth, largest_error):
    error = np.hypot(study[1], trial[1])
    assert error < largest_error
    assert study[0] - trial[0] == pytest.approx(truth, abs=3.5 * error)


@pytest.mark.parametrize("name", names(Scored))
def test_each_study_has_the_stated_effect_once_its_confounding_is_undone(name):
    cell = CELLS[name]
    world = cell.world_of("planted" if cell.planted else "stated")
    rct, obs = replace(world, n_rct=40_000, n_obs=40_000).draw(5)
    for frame, bias in ((rct, 0), (obs, world.bias)):
        # Overlap weights balance every confounder, and tame the extreme propensities.
        weight = (frame["chance"] * (1 - frame["chance"])).to_numpy()
        shape = world.shape(frame)
        effect = 0.4 + (frame["age"].to_numpy() - 60) / 100 + bias * shape
        rest = frame["y"].to_numpy() - frame["treated"].to_numpy() * effect
        for rows in (shape > 0, shape <= shape.mean()):
            assert_gap(contrast(frame, rest, weight * rows), (0, 0), 0, 0.05)
    assert crude(obs.filter(sex=0)) - 0.4 - world.bias * (name == "uniform") > 0.2


@pytest.mark.parametrize("name", names(Registry))
def test_a_registry_is_confounded_and_sound(name):
    rct, obs = large(name, 50_000)
    # The trial's population differs in age, sex and site, so the registry is reweighted to it.
    weight = np.ones(obs.height)
    for column in (pl.col("age") // 5, pl.col("male"), pl.col("site")):
        shares = [frame.select(key=column).group_by("key").len() for frame in (rct, obs)]
        table = obs.select(key=column)
        for share in shares:
            table = table.join(share, on="key", how="left", maintain_order="left").fill_null(0)
        weight *= (table["len"] / table["len_right"]).to_numpy()
    assert_gap(contrast(obs, weight=weight), contrast(rct), 0, 0.008)
    assert crude(obs) - crude(rct) > 0.06
    assert 50 <= len(CELLS[name].world.covariates) <= 200
    assert obs["site"].n_unique() == 100
    assert obs.drop_nulls().height < 0.6 * obs.height


@pytest.mark.parametrize("name", names(Adherence))
def test_use_has_the_same_effect_in_both_studies_and_assignment_does_not(name):
    rct, obs = large(name, 300_000)
    took = rct["took"].to_numpy()
    uptake, study = contrast(rct, took)[0], contrast(obs)
    assert uptake == pytest.approx(0.7, abs=0.03)
    if not CELLS[name].world.binary:
        assert_gap(study, contrast(rct) / uptake, 0, 0.015)
        return
    used, unused = (contrast(rct, rct["y"].to_numpy() * each)[0] for each in (took, 1 - took))
    y, treated = obs["y"].to_numpy(), obs["treated"].to_numpy()
    ratio = contrast(obs, y * treated)[0] / -contrast(obs, y * (1 - treated))[0]
    assert (used / -unused, ratio) == pytest.approx([np.exp(-0.8)] * 2, rel=0.03)


class LikeTheTrial(Cardiac):
    """The registry's outcomes, in people like the trial's."""

    def people(self, rng, rows, *, trial):
        return super().people(rng, rows, trial=True)


@pytest.mark.parametrize("name", names(Cardiac))
def test_the_ratio_worlds_have_the_bias_that_they_state(name):
    cell, rng = CELLS[name], np.random.default_rng(5)
    fields = {key: value for key, value in vars(cell.world).items() if key != "scale"}
    rct, obs = LikeTheTrial(**fields | {"n_rct": 60_000, "n_obs": 60_000}).draw(5)
    if cell.world.external:
        obs = pl.concat([obs.with_columns(treated=pl.lit(1, pl.Int64)), rct.filter(treated=0)])
        rct = rct.filter(treated=0).with_columns(treated=pl.int_range(pl.len()) % 2)
    else:
        # Thinning by the true propensity leaves a randomised study.
        own = np.where(obs["treated"], obs["chance"], 1 - obs["chance"].to_numpy())
        obs = obs.filter(rng.random(obs.height) * own < 0.2)
    if cell.world.outcome == "time":
        seen = {
            "y": pl.col("y").clip(0, HORIZON),
            "event": pl.col("event") * (pl.col("y") <= HORIZON),
        }
        rct, obs = (frame.with_columns(**seen) for frame in (rct, obs))
    if cell.scale != "hazard-ratio" and cell.world.outcome != "binary":
        # Both studies lose patients alike; an event with a chance of y / cap has y's mean.
        y = pl.col("event") if cell.world.outcome == "time" else pl.col("y") / 20_000
        rct, obs = (frame.with_columns(y=y) for frame in (rct, obs))

    link = float if cell.scale == "difference" else np.log
    rows = {"TRUE": link(cell.world.average_bias(cell.scale))}
    rows[cell.world.biased] = np.sign(cell.world.bias) * link(cell.world.strength(cell.scale))
    for rule, truth in rows.items():
        study, trial = (crude_effect(f.filter(pl.sql_expr(rule)), cell.scale) for f in (obs, rct))
        assert_gap(study, trial, truth, 0.07 if cell.world.bias else 0.25)


@pytest.mark.filterwarnings("ignore")
def test_the_paper_prints_the_hazard_ratio_of_lifelines_for_a_younger_population():
    lifelines = pytest.importorskip("lifelines")
    world = CELLS["published-hazard-ratio"].world
    rct, obs = world.draw(0)
    rows = rct.select("y", "event", "treated").to_pandas()
    fit = lifelines.CoxPHFitter().fit(rows, "y", "event").summary.iloc[0]
    figures = (fit[f"exp(coef){end}"] for end in ("", " lower 95%", " upper 95%"))
    paper = tomllib.loads(world.paper(rct))
    assert paper["effects"][0]["estimate"] == "{:.2f} ({:.2f}-{:.2f})".format(*figures)
    assert paper["baseline"]["age"]["mean"] < obs["age"].mean() - 2
    assert paper["baseline"]["female"]["share"] < obs["female"].mean() - 0.1


@pytest.mark.parametrize("name", names(Cohort))
@pytest.mark.filterwarnings("ignore")
def test_each_arm_of_a_cohort_has_the_trials_risk_once_its_design_is_undone(name):
    lifelines = pytest.importorskip("lifelines")

    def risks(frame):
        # In one narrow band, the covariates hardly confound.
        frame = frame.filter(pl.col("severity").abs() < 0.3, (pl.col("age") - 58).abs() < 3)
        for arm in (frame.filter(treated=0), frame.filter(treated=1)):
            weight = arm["weight"].to_numpy() if "weight" in arm else None
            if "event" not in arm:
                yield np.average(arm["y"], weights=weight)
                continue
            entry = arm["entry"].to_numpy() if "entry" in arm else None
            time, event = arm["y"].to_numpy(), arm["event"].to_numpy()
            whole = lifelines.KaplanMeierFitter().fit(time, event > 0, entry=entry, weights=weight)
            survival = whole.predict(np.sort(time[event > 0])).to_numpy()
            falls, order = -np.diff(survival, prepend=1), np.argsort(time[event > 0])
            yield falls @ ((event == 1) & (time <= HORIZON))[event > 0][order]

    trial, study = (list(risks(frame)) for frame in large(name, 400_000))
    assert study == pytest.approx(trial, abs=0.025)
    assert trial[0] - trial[1] > 0.06


@pytest.mark.parametrize("scale", ["difference", "ratio", "hazard-ratio"])
def test_the_staged_worlds_effect_is_that_of_a_trial_in_the_registrys_people(scale):
    world = Staged(scale=scale, effects=(0.3, -0.4, -0.9))
    rows = world.study(np.random.default_rng(1), 300_000, trial=False)
    y, treated, chance = (rows[name].to_numpy() for name in ("y", "treated", "chance"))
    weight = 1 / np.where(treated, chance, 1 - chance)
    if scale == "hazard-ratio":
        spells = Spells.of(y, rows["event"].to_numpy() == 1)
        found = np.exp(fit_cox(spells, treated == 1, weight)[0])
    else:
        control, active = (np.average(y, weights=weight * (treated == arm)) for arm in (0, 1))
        found = active / control if scale == "ratio" else active - control
    assert found == pytest.approx(world.effect(), abs=0.015)
