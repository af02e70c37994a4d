"""Simulated dates with a month but no day."""

import re

import polars as pl
import pytest

ROW = pl.int_range(pl.len())
FOLLOW_UP = "y=ended - began"


@pytest.fixture(scope="module")
def pair(rct, obs):
    began = pl.date(2019, 1, 1) + pl.duration(days=ROW * 7 % 600)
    ended = (began + pl.duration(days=40 + ROW * 13 % 90)).cast(pl.String)
    trial, study = (frame.with_columns(began=began, ended=ended) for frame in (rct, obs))
    return trial, study.with_columns(
        ended=pl.when(ROW % 3 == 0).then(ended.str.head(7)).otherwise(ended)
    )


def doubts(pair, load, **keywords):
    notices = load(*pair, **{"covariates": ("age",), **keywords}).notices
    return [notice for notice in notices if notice.column == "ended"]


@pytest.mark.parametrize(
    ("keywords", "matters"),
    [
        ({"derive": (FOLLOW_UP,)}, True),
        ({"derive": ("days=ended - began", "t=days > 80")}, True),
        ({"where": ("ended > '2019-06-10'",)}, True),
        ({"where": ("YEAR(ended) = 2019 AND ended IS NOT NULL",)}, False),
        ({"derive": ("y=12 * YEAR(ended) + EXTRACT(MONTH FROM ended)",)}, False),
        ({"derive": ("days=ended - began",), "covariates": ("days",)}, False),
        ({"covariates": ("ended",)}, False),
        ({"derive": ("ended_well=y > 0", "t=ended_well AND YEAR(ended) > 0")}, False),
        ({"where": ("city <> 'ended' AND YEAR(ended) > 2000",)}, False),
        ({"derive": ('"d=days"=ended - began', 'y="d=days"')}, True),
    ],
)
def test_a_stop_only_where_the_day_can_matter(keywords, matters, pair, load):
    found = [doubt.code for doubt in doubts(pair, load, **keywords)]
    assert found == (["coarse-values"] if matters else [])


def test_the_remedy_treats_both_studies_alike(pair, load):
    (doubt,) = doubts(pair, load, derive=(FOLLOW_UP,))
    derive = (re.findall(r"--derive '(.*?)'", doubt.message)[0], FOLLOW_UP)
    assert doubts(pair, load, derive=derive) == []
    study = load(*pair, covariates=("age",), derive=derive)
    middle = (pl.col("ended").str.head(7) + "-15").str.to_date() - pl.col("began")
    for frame, rows in zip(pair, (study.in_trial, ~study.in_trial), strict=True):
        expected = frame.select(middle.dt.total_days()).to_series()
        assert sorted(study.outcome[rows]) == sorted(expected)
