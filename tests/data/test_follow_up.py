"""Follow-up and sampling that two simulated studies record differently."""

import re

import polars as pl
import pytest

Y, E, ROW = pl.col("y"), pl.col("e"), pl.int_range(pl.len())
TIMED = {"event": "e", "horizon": 2.0}


@pytest.fixture(scope="module")
def timed(people):
    return people(600, 1, "time"), people(1500, 2, "time")


def derived(study):
    (notice,) = study.notices
    return re.findall(r"--derive '(.*?)'", notice.message)


def test_competing_events_that_are_named_in_one_study(timed, load, codes):
    def named(frame, word, every=3):
        rival = pl.when(ROW % every == 0).then(pl.lit(word)).otherwise(pl.lit("relapse"))
        return frame.with_columns(e=pl.when(E == 1).then(rival).otherwise(pl.lit("alive")))

    flags = {**TIMED, "event_value": ["relapse"]}
    rct, obs = named(timed[0], "death"), named(timed[1], "died")
    (notice,) = load(rct, obs, **flags, competing=["death"]).notices
    assert notice.code == "different-coding"
    assert "--competing obs:CODE" in notice.message
    assert codes(load(rct, obs, **flags, competing=["death", "obs:died"])) == []
    assert codes(load(rct, obs, **flags)) == []
    rare = named(timed[1], "died", every=150)
    assert (
        codes(load(timed[0], rare, **TIMED, event_value=["1", "relapse"], competing=["died"])) == []
    )


@pytest.mark.parametrize(
    ("times", "flags", "rounding"),
    [
        (Y.floor(), {}, "FLOOR"),
        ((Y * 2).floor() / 2, {}, "FLOOR"),
        (Y.ceil(), {"horizon": 2.5}, "CEIL"),
        (Y.ceil(), {"estimand": "rmst"}, "CEIL"),
    ],
)
def test_coarse_times(times, flags, rounding, timed, load, codes):
    rct, obs = timed[0], timed[1].with_columns(times)
    study = load(rct, obs, **TIMED | flags)
    assert codes(study) == ["coarse-values"]
    assert rounding in derived(study)[0]
    mended = load(rct, obs, **TIMED | flags, derive=derived(study))
    assert codes(mended) == []
    assert sorted(mended.outcome[mended.in_trial]) == sorted(rct.select(times)["y"])


@pytest.mark.parametrize("times", [Y.ceil(), (Y * 12).floor() / 12])
def test_visits_at_the_horizon_and_small_steps_pass(times, timed, load, codes):
    assert codes(load(timed[0], timed[1].with_columns(times), **TIMED)) == []


def test_the_chance_of_being_sampled_is_not_a_weight(people, load, codes):
    rct, obs = people(600, 1, "binary"), people(3000, 2, "binary")
    obs = obs.filter((Y == 1) | (ROW % 4 == 0)).with_columns(s=0.25 + 0.75 * Y)
    study = load(rct, obs, weights="s")
    assert codes(study) == ["undeclared-design"]
    assert codes(load(rct, obs, weights="s", derive=derived(study))) == []
    assert codes(load(rct, obs.with_columns(s=1 - 0.75 * Y), weights="s")) == []


@pytest.mark.parametrize(
    ("name", "found"), [("sel_prob", ["undeclared-design"]), ("inv_prob", []), ("w", [])]
)
def test_a_chance_is_known_by_its_name(name, found, people, load, codes):
    obs = people(900, 2).with_columns((0.2 + 0.3 * pl.col("sex")).alias(name))
    assert codes(load(people(600, 1), obs, weights=name)) == found


def test_only_the_treatment_taken_is_doubted_of_what_follows_the_arm(people, load, codes):
    rct, obs, stopped = people(600, 1), people(600, 2), (pl.col("t") == 1) & (ROW % 3 == 0)
    assert codes(load(rct.with_columns(nausea=stopped), obs)) == []
    assert codes(load(rct.with_columns(ACTARM=pl.col("t") * (ROW > 5)), obs)) == []
    assert codes(load(rct.with_columns(ACTARM=pl.col("t") * ~stopped), obs)) == [
        "undeclared-design"
    ]


def test_a_part_of_the_event_that_is_spelt_differently(timed, load, codes):
    def named(frame, word):
        part = pl.when(ROW % 3 == 0).then(pl.lit(word)).otherwise(pl.lit("MI"))
        return frame.with_columns(e=pl.when(E == 1).then(part).otherwise(pl.lit("none")))

    rct, obs = named(timed[0], "stroke"), named(timed[1], "CVA")
    (notice,) = load(rct, obs, **TIMED, event_value=["MI", "stroke"]).notices
    assert notice.code == "different-coding"
    assert "'stroke' in the trial" in notice.message
    for more in ("CVA", "obs:CVA"):
        assert codes(load(rct, obs, **TIMED, event_value=["MI", "stroke", more])) == []
    assert codes(load(rct, named(timed[1], "MI"), **TIMED, event_value=["MI", "stroke"])) == []
