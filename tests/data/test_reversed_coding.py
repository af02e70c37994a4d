"""One study with a column turned round, rescaled or half named. All data are simulated."""

import numpy as np
import polars as pl
import pytest

from kbias.errors import DataError

Y, T, MALE, ROW = pl.col("y"), pl.col("t"), pl.col("male"), pl.int_range(pl.len())
TIMED = {"event": "died", "horizon": 100}


def patients(rows, seed, *, trial, timed=False):
    rng = np.random.default_rng([seed, trial])
    lab, male = rng.normal(8, 1, rows).round(1), rng.integers(0, 2, rows)
    risk = 0.6 * (lab - 8) + 0.7 * male
    t = (rng.random(rows) < (0.5 if trial else 1 / (1 + np.exp(-risk)))).astype(int)
    frame = pl.DataFrame({"lab": lab, "male": male, "t": t})
    if not timed:
        return frame.with_columns(y=(risk - t + rng.normal(size=rows)).round(3))
    death, lost = rng.exponential(900 * np.exp(t - risk)), rng.uniform(200, 1500, rows)
    return frame.with_columns(y=np.minimum(death, lost).round(2), died=(death < lost).astype(int))


def pair(seed=0, **kind):
    return patients(1500, seed, trial=True, **kind), patients(4000, seed, trial=False, **kind)


@pytest.mark.parametrize(
    ("slip", "code", "remedy"),
    [
        (-Y, "different-coding", {"derive": ["obs:y=-y"]}),
        (Y * 2.2, "possible-units", {"derive": ["obs:y=y / 2.2"]}),
        ((1 - T).alias("t"), "different-coding", {"rename": ["obs:t:0=1,obs:t:1=0"]}),
        ((1 - MALE).alias("male"), "different-coding", {"rename": ["obs:male:0=1,obs:male:1=0"]}),
        (
            pl.when(ROW == 7).then(1250).otherwise(Y).alias("y"),
            "stray-outcomes",
            {"where": ["obs:y BETWEEN -18 AND 18"]},
        ),
        (
            pl.when(ROW % 9 == 0).then(0).otherwise("lab").alias("lab"),
            "missing-value-code",
            {"na": ["lab=0"]},
        ),
    ],
)
def test_a_slip_is_named_until_it_is_mended(load, codes, slip, code, remedy):
    rct, obs = pair()
    obs = obs.with_columns(slip)
    assert codes(load(rct, obs)) == [code]
    remedy = {flag: given[0].split(",") for flag, given in remedy.items()}
    assert not codes(load(rct, obs, **remedy))


def test_external_controls_may_be_reversed_too(load, codes):
    rct, obs = pair()
    study = load(rct, obs.filter(T == 0).with_columns(-Y), contrast="control")
    assert codes(study) == ["different-coding"]


@pytest.mark.parametrize(
    "bias",
    [Y, Y + 2 * T, Y - 3 * T * MALE, Y + T * (4 * MALE - 2), Y + 3 * (ROW % 3 - 1)],
    ids=["none", "reversing", "in a subgroup", "cancelling", "only noisier"],
)
def test_a_bias_is_no_slip(load, codes, bias):
    for seed in range(4):
        rct, obs = pair(seed)
        assert not codes(load(rct, obs.with_columns(y=bias)))


def test_costs_have_no_strays(load, codes):
    for seed in range(5):
        frames = [frame.with_columns((1.5 * Y).exp()) for frame in pair(seed)]
        assert "stray-outcomes" not in codes(load(*frames))


def test_weeks_against_days_are_noticed_but_longer_follow_up_is_not(load, codes):
    rct, obs = pair(timed=True)
    assert codes(load(rct.with_columns(Y / 7), obs, **TIMED)) == ["possible-units"]
    short = rct.with_columns(pl.min_horizontal(Y, 110), died=pl.col("died") * (Y <= 110))
    assert not codes(load(short, obs, **TIMED))


def test_censoring_by_arm_does_not_exchange_the_arms(load, codes):
    frames = []
    for frame, early in zip(pair(timed=True), (0, 1), strict=True):
        # Treatment does nothing, and one arm of each study is followed for less long.
        death = pl.Series(np.random.default_rng(early).exponential(900, len(frame)))
        end = pl.when((early == T) & (ROW % 10 > 0)).then(300).otherwise(2000)
        frames.append(frame.with_columns(y=pl.min_horizontal(death, end), died=end >= death))
    assert "different-coding" not in codes(load(*frames, event="died", horizon=900))


@pytest.mark.parametrize("outcome", ["futime", "died"])
def test_half_of_a_time_to_event(load, codes, outcome):
    frames = [frame.rename({"y": "futime"}) for frame in pair(timed=True)]
    study = load(*frames, outcome=outcome, covariates=["lab", "male"])
    (told,) = [notice for notice in study.notices if notice.code == "undeclared-design"]
    assert "--outcome 'futime' --event 'died'" in told.message
    assert "unadjusted-confounder" not in codes(study)


def test_equal_follow_up_makes_a_fair_yes_or_no(load, codes):
    cut = {"futime": pl.min_horizontal(Y, 200), "died": pl.col("died") * (Y <= 200)}
    frames = [frame.with_columns(**cut).drop("y") for frame in pair(timed=True)]
    study = load(*frames, outcome="died", covariates=["lab", "male"])
    assert "undeclared-design" not in codes(study)


@pytest.mark.parametrize("column", ["t", "y"])
def test_blanks_for_no_get_their_remedy(load, column):
    rct, obs = (frame.with_columns((Y > 0).cast(int)) for frame in pair())
    with pytest.raises(DataError, match=f"--derive 'obs:{column}=COALESCE"):
        load(rct, obs.with_columns(pl.col(column).replace(0, None)))


def test_exchanged_files_are_suggested(load):
    obs, rct = (frame.with_columns(more=pl.col("lab") + ROW % 3) for frame in pair())
    assert "--rct and --obs were exchanged" in load(rct, obs).notices[0].message
