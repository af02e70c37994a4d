"""Columns that do not mean what their role says. All data are simulated."""

import numpy as np
import polars as pl
import pytest

from kbias.data.load import load_one
from kbias.errors import DataError
from kbias.settings.fields import DataSettings

Y, ROW = pl.col("y"), pl.int_range(pl.len())
DAY = (ROW * 37 % 300) + 1
GIVEAWAYS = {
    "date": pl.when(Y == 1).then((DAY + 17000).cast(pl.Date)),
    "cause": pl.when(Y == 0).then(pl.lit("none")).otherwise(pl.format("c{}", ROW % 3)),
    "days": pl.when(Y == 1).then(DAY).otherwise(365),
    "defining measurement": Y * 400 + DAY,
}
PERIODS = {"event": "e", "horizon": 2, "entry": "start", "cluster": "id"}


@pytest.fixture(scope="module")
def pair(people):
    def pair(outcome="binary", **columns):
        return [people(n, n, outcome).with_columns(**columns) for n in (600, 1500)]

    return pair


def told(study, code):
    return [notice for notice in study.notices if notice.code == code]


@pytest.mark.parametrize("kind", GIVEAWAYS)
def test_a_covariate_that_tells_the_outcome_is_doubted(load, pair, contents, kind):
    rct, obs = pair(x=GIVEAWAYS[kind])
    (doubt,) = told(load(rct, obs), "unfit-covariate")
    assert (doubt.column, "add --covariates '!x'" in doubt.message) == ("x", True)
    mended = load(rct, obs, covariates=["*", "!x"])
    assert (contents(mended), mended.notices) == (contents(load(*pair())), ())
    alone = load_one(DataSettings(obs=obs, treatment="t", outcome="y", covariates=("*",)), "obs")
    assert told(alone, "unfit-covariate")
    (named,) = told(load(rct, obs, covariates=["age", "x"]), "unfit-covariate")
    assert "take it out of --covariates" in named.message


@pytest.mark.parametrize(
    "column",
    [
        {"fu_days": pl.when((Y == 1) | (ROW % 4 == 0)).then(DAY).otherwise(365)},
        {"x": pl.when((Y == 1) & (ROW % 2 == 0)).then(DAY)},
    ],
)
def test_a_column_that_tells_much_of_it_is_doubted_too(load, pair, column):
    study = load(*pair(**column))
    assert [doubt.column for doubt in told(study, "unfit-covariate")] == list(column)


def test_strong_predictors_are_quiet(load, pair, codes):
    noise = np.random.default_rng(0).normal
    frames = [
        frame.with_columns(
            marker=3 * Y + noise(size=len(frame)),
            death_risk=2 * Y + noise(size=len(frame)),
            grave=((Y == 1) & (ROW % 2 == 0)).cast(int),
        )
        for frame in pair()
    ]
    assert "unfit-covariate" not in codes(load(*frames))


def test_only_a_baseline_part_of_the_outcome_is_called_a_confounder(load, pair):
    rct, obs = pair("number", first=DAY / 100)
    frames = [rct, obs.with_columns(y=Y + pl.col("t"))]
    frames = [frame.with_columns(second=Y + pl.col("first")).drop("y") for frame in frames]
    assert not told(load(*frames, derive=["y=second - first"]), "unadjusted-confounder")


@pytest.mark.parametrize(("name", "warned"), [("frailty", True), ("dose_after", False)])
def test_what_is_named_as_later_is_not_called_a_confounder(load, pair, name, warned):
    rct, obs = pair("number")
    hidden = pl.col("t") + np.random.default_rng(1).normal(size=len(obs))
    obs = obs.with_columns(hidden.alias(name), y=Y + hidden)
    assert bool(told(load(rct, obs), "unadjusted-confounder")) == warned


def test_eligibility_is_judged_on_a_persons_first_period(load, pair, in_periods, contents):
    rct, obs = pair("time", lab=DAY)
    falling = pl.col("lab") - 60 * pl.col("start") * (2 * (pl.col("id") % 2) - 1)
    rows = in_periods(obs).with_columns(lab=falling)
    study = load(rct, rows, where=["lab > 100"], **PERIODS)
    whole = load(rct, obs, where=["lab > 100"], event="e", horizon=2)
    assert contents(study) == contents(whole)
    assert study.event.tolist() == whole.event.tolist()
    assert "kept or left out whole" in " ".join(study.summary["matched"])

    cut = load(rct, rows, where=["obs:start < 3"], **PERIODS)
    assert cut.outcome[~cut.in_trial].max() == 3
    assert not told(cut, "doubtful-condition")
    mixed = load(rct, rows, where=["obs:start < 3 AND lab > 100"], **PERIODS)
    assert told(mixed, "doubtful-condition")


def test_stacked_endpoints_of_periods_are_still_chosen_by_row(load, pair, in_periods, contents):
    rct, obs = pair("time")
    rows = in_periods(obs)
    both = pl.concat([rows.with_columns(kind=pl.lit(kind)) for kind in "ab"])
    chosen = load(rct, both, where=["obs:kind = 'b'"], **PERIODS)
    assert contents(chosen) == contents(load(rct, rows, **PERIODS))


@pytest.mark.parametrize(
    ("kind", "column", "flags"), [("binary", "y", {}), ("time", "e", {"event": "e", "horizon": 2})]
)
def test_an_outcome_coded_the_other_way_round(load, people, kind, column, flags):
    # The cube of the score stands for a second risk factor.
    rct, obs = (people(n, n, kind).with_columns(other=pl.col("score") ** 3) for n in (3000, 4000))
    assert not told(load(rct, obs, **flags), "different-coding")
    flipped = obs.with_columns((1 - pl.col(column)).alias(column))
    assert told(load(rct, flipped, **flags), "different-coding")


def test_the_code_of_cnsr_applied_to_both_studies(load, pair):
    rct, obs = pair("time")
    rct = rct.with_columns(CNSR=1 - pl.col("e")).drop("e")
    flags = {"rename": ["CNSR=e"], "event": "e", "horizon": 2}
    assert told(load(rct, obs, event_value=["0"], **flags), "different-coding")
    assert not told(load(rct, obs, event_value=["rct:0"], **flags), "different-coding")


@pytest.mark.parametrize(("rest", "warned"), [(30 + 3 * Y, True), (Y.exp(), False)])
def test_zero_far_from_the_rest_of_an_outcome(load, pair, rest, warned):
    frames = pair("number", y=pl.when(ROW % 12 == 0).then(0).otherwise(rest))
    assert bool(told(load(*frames), "missing-value-code")) == warned


@pytest.mark.parametrize(
    ("name", "levels", "warned"),
    [
        ("smoking", ["current", "Current smoker"], True),
        ("stage", ["II", "Stage II"], True),
        ("result", ["ok", "ok."], True),
        ("smoking", ["smoker", "non-smoker"], False),
        ("smoking", ["current", "current heavy"], False),
        ("grade", ["high", "very high"], False),
        ("surgery", ["chemo", "chemo + surgery"], False),
    ],
)
def test_levels_that_say_the_same(load, pair, name, levels, warned):
    column = pl.when(ROW % 2 == 0).then(pl.lit(levels[0])).otherwise(pl.lit(levels[1]))
    assert bool(told(load(*pair(**{name: column})), "similar-spelling")) == warned


@pytest.mark.parametrize(
    ("levels", "remedy"),
    [
        ("F M Female Male", "kind:Female=F,kind:Male=M"),
        ("F M Male Missing", "kind:Male=M"),
        ("Y Yes No Unknown", "kind:Yes=Y"),
        ("Y N Yes No Unknown", None),  # All four are merged as they are read.
        ("W B White Black Other", "kind:Black=B,kind:White=W"),
        ("F M Missing", None),
        ("A B AB O Other", None),
        ("I III V VII", None),
        ("A B C Absent", None),
    ],
)
def test_initials_beside_their_words(load, pair, levels, remedy):
    levels = levels.split()
    frames = pair(kind=(ROW % len(levels)).replace_strict(dict(enumerate(levels))))
    message = " ".join(notice.message for notice in told(load(*frames), "similar-spelling"))
    assert f"--rename '{remedy}'" in message if remedy else not message
    if remedy:
        assert not told(load(*frames, rename=remedy.split(",")), "similar-spelling")


def test_both_ends_of_a_change_among_the_covariates(load, pair):
    frames = pair("number", before=DAY / 100, end=(DAY / 100 + Y).round(2))
    (doubt,) = told(load(*frames), "unfit-covariate")
    assert (doubt.column, "with 'before'" in doubt.message) == ("end", True)
    assert not told(load(*frames, covariates=["age", "before"]), "unfit-covariate")


def test_a_small_table_of_counts_under_any_name(load, pair):
    traits = {"age": pl.col("age") > 60, "score": pl.col("score") > 0}
    tables = [frame.group_by(pl.all()).len("k") for frame in pair(**traits)]
    assert "--counts 'k'" in told(load(*tables), "undeclared-design")[0].message


def test_a_flag_that_is_blank_for_no(load, pair):
    rct, obs = pair(flag=pl.when(ROW % 4 == 0).then(pl.lit("Y")).otherwise(pl.lit("N")))
    with pytest.raises(DataError, match="COALESCE"):
        load(rct, obs.with_columns(pl.col("flag").replace("N", None)))


def test_days_on_treatment_show_non_adherence(load, pair):
    rct, obs = pair()
    rct = rct.with_columns(exposed_days=pl.col("t") * (ROW % 3 > 0) * DAY)
    assert "--received took" in told(load(rct, obs), "undeclared-design")[0].message
    flags = {"derive": ["rct:took=exposed_days > 0"], "received": "took"}
    assert not told(load(rct, obs, **flags), "undeclared-design")


def test_a_horizon_in_years_against_days(load, pair):
    frames = pair("time", y=pl.when(ROW < 4).then(1).otherwise(Y * 365))
    assert told(load(*frames, event="e", horizon=3), "possible-units")
    assert not told(load(*frames, event="e", horizon=30), "possible-units")


def test_a_common_trait_of_all_who_spend_stays(load, pair):
    spend = pl.when(ROW % 8 == 0).then(DAY).otherwise(0)
    study = load(*pair(y=spend, member=(ROW % 8 != 1).cast(int)))
    assert "member" in study.covariates.columns
    assert not told(study, "unfit-covariate")
