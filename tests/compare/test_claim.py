"""A claim that cannot be is refused, one on another scale is doubted, and any other is judged."""

import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kbias.compare.claim_checks import check_claim
from kbias.data.load import load_one
from kbias.errors import UsageError
from kbias.plan import make_plan
from tests.summaries.trials import run
from tests.support import doubts_of, settings_of

ROWS = 8000
rng = np.random.default_rng(0)
TREATED = rng.integers(2, size=ROWS)
ONSET = rng.exponential(np.where(TREATED, 40, 30))
OUTCOMES = {
    "rare": {"y": 1 * (rng.random(ROWS) < np.where(TREATED, 0.024, 0.03))},
    "common": {"y": 1 * (rng.random(ROWS) < np.where(TREATED, 0.3, 0.4))},
    "harm": {"y": 1 * (rng.random(ROWS) < np.where(TREATED, 0.27, 0.2))},
    "number": {"y": rng.normal(np.where(TREATED, 130, 140), 15)},
    "rmst": {"y": ONSET.clip(0, 36), "e": 1 * (ONSET < 36)},
}
TIMED = {"event": "e", "horizon": 24, "estimand": "rmst"}


def table(kind):
    return pl.DataFrame({"t": TREATED, "x": np.random.default_rng(1).random(ROWS)} | OUTCOMES[kind])


def plan_of(kind, **keywords):
    rows = table(kind)
    return make_plan(settings_of(rows, rows, **(TIMED if kind == "rmst" else {}), **keywords))


@pytest.fixture(scope="module")
def doubt():
    studies = {kind: load_one(plan_of(kind).settings, "obs") for kind in OUTCOMES}

    def doubt(kind, scale, claim):
        found = check_claim(plan_of(kind, scale=scale, claim=claim), studies[kind])
        assert {(each.code, each.column) for each in found} <= {("possible-units", "claim")}
        return " ".join(each.message for each in found)

    return doubt


@pytest.mark.parametrize(
    ("kind", "scale", "claim", "message"),
    [
        ("common", "difference", "5 (3 to 7)", "between -1 and 1"),
        ("common", "difference", "-10% (-12 to -8)", "in per cent"),
        ("common", "ratio", "-0.29 (-0.35 to -0.23)", "must be positive"),
        ("common", "odds-ratio", "0 (0 to 0.3)", "must be positive"),
        ("common", "ratio", "3.2 (2.9 to 3.5)", "a risk over 100%"),
        ("rmst", "difference", "45 (36 to 54)", "the horizon of 24"),
        ("number", "difference", "-900 (-950 to -850)", "whole range of 'y'"),
    ],
)
def test_what_the_outcome_cannot_have_is_refused(doubt, kind, scale, claim, message):
    with pytest.raises(UsageError, match=message):
        doubt(kind, scale, claim)


@pytest.mark.parametrize(
    ("kind", "scale", "claim", "remedy"),
    [
        ("common", "difference", "0.76 (0.73 to 0.80)", "--scale ratio"),
        ("rare", "difference", "0.80 (0.61 to 1.05)", "--scale ratio"),
        ("number", "difference", "0.929 (0.924 to 0.934)", "--scale ratio"),
        ("rare", "difference", "-0.6 (-1.3 to 0.1)", '"-0.006 (-0.013 to 0.001)"'),
        ("rare", "difference", "0.0 (-0.7 to 0.7)", "percentage points"),
        ("common", "difference", "-0.29 (-0.35 to -0.23)", '--claim "0.748 (0.705 to'),
        ("harm", "ratio", "0.30 (0.22 to 0.38)", '"1.35 (1.25 to 1.46)"'),
        ("harm", "odds-ratio", "0.39 (0.29 to 0.49)", "logarithm"),
        ("harm", "ratio", "0.070 (0.051 to 0.089)", "--scale difference"),
        ("rmst", "difference", "4.0 (3.6 to 4.4)", None),
        ("number", "difference", "-0.0100 (-0.0107 to -0.0093)", "units of the outcome"),
        ("common", "difference", "0.15 (0.13 to 0.17)", None),
        ("common", "difference", "-0.30 (-0.33 to -0.27)", None),
        ("common", "odds-ratio", "3.2 (2.9 to 3.5)", None),
        ("harm", "ratio", "0.30 (0.27 to 0.33)", None),
        ("number", "difference", "0.9 (0.2 to 1.6)", None),
    ],
)
def test_another_scale_is_doubted_and_another_answer_is_not(doubt, kind, scale, claim, remedy):
    message = doubt(kind, scale, claim)
    assert remedy in message if remedy else not message


@settings(max_examples=60, derandomize=True)
@given(st.floats(-1.2, 0.9), st.floats(0.8, 2.5))
def test_a_ratio_with_an_interval_that_these_rows_could_give_is_never_doubted(doubt, log, wider):
    error = wider * math.sqrt((0.8 / 0.2 + 0.73 / 0.27) / (ROWS / 2))
    figures = np.exp(log + 1.96 * error * np.array([0, -1, 1]))
    assert not doubt("harm", "ratio", "{:.2f} ({:.2f} to {:.2f})".format(*figures))


def test_every_route_stops_before_a_fit_and_records_what_is_accepted(tmp_path):
    paper = tmp_path / "paper.toml"
    paper.write_text('scale = "difference"\n[[effects]]\nestimate = "-10.0% (-13.0 to -7.0)"')
    rows, claim = table("common"), {"claim": "0.76 (0.73 to 0.80)", "scale": "difference"}
    for rct, obs in ((str(paper), rows), (rows, str(paper)), (rows[:2000], rows[2000:])):
        assert doubts_of(rct, obs, **claim) == {("possible-units", "claim")}
    record = run(paper, paper, accept="possible-units:claim", **claim).to_dict()
    assert record["critical"]["effect"]["estimate"] == 0.76
    assert record["accepted"] == [{"code": "possible-units", "column": "claim"}]
