"""A claim that cannot be is refused, one on another scale is doubted, and any other is judged."""

import math

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kbias.data.load import load_one
from kbias.errors import UsageError
from kbias.estimation.effects.claim_checks import check_claim
from kbias.estimation.plan import make_plan
from kbias.settings.checks import make_settings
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
        ("harm", "ratio", "4.0 (2.1 to 5.9)", "difference"),
        ("rare", "ratio", "7.5 (5.0 to 10.0)", "own ratio is about"),
        ("harm", "ratio", "0.070 (0.053 to 0.092)", "own ratio is about"),
        ("harm", "ratio", "5.4 (4.9 to 6.0)", "own ratio is about"),
        ("harm", "odds-ratio", "7.0 (5.1 to 8.9)", '--scale difference --claim "0.070 (0.051 to'),
        ("number", "difference", "-0.56 (-0.59 to -0.52)", "units of the outcome"),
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


def printed(folder, scale, estimate):
    path = folder / "paper.toml"
    path.write_text(f'scale = "{scale}"\n[[effects]]\nestimate = "{estimate}"')
    return path


@pytest.mark.parametrize(
    ("scale", "own", "claim", "doubted"),
    [
        ("ratio", "1.52 (1.33 to 1.74)", "0.08 (0.05 to 0.11)", True),
        ("ratio", "1.60 (1.50 to 1.71)", "0.25 (0.22 to 0.28)", True),
        ("ratio", "1.30 (1.15 to 1.47)", "4.0 (2.0 to 6.0)", True),
        ("difference", "0.080 (0.055 to 0.105)", "1.52 (1.33 to 1.74)", True),
        ("difference", "-0.100 (-0.121 to -0.079)", "0.75 (0.70 to 0.80)", True),
        ("ratio", "0.80 (0.72 to 0.89)", "2.90 (2.65 to 3.17)", False),
        ("ratio", "1.52 (1.33 to 1.74)", "0.70 (0.62 to 0.79)", False),
        ("difference", "0.010 (-0.010 to 0.030)", "0.15 (0.13 to 0.17)", False),
        ("difference", "0.1 (-0.1 to 0.3)", "3.0 (2.4 to 3.6)", False),
    ],
)
def test_a_claim_is_held_to_a_summary_which_fixes_the_scale(tmp_path, scale, own, claim, doubted):
    paper = printed(tmp_path, scale, own)
    found = check_claim(make_plan(make_settings(rct=paper, obs=paper, claim=claim)), None)
    assert len(found) == doubted
    assert all(f"estimate on the {scale} scale" in each.message for each in found)


def test_no_scale_is_advised_that_would_be_refused(tmp_path, doubt):
    rows, paper = table("harm"), printed(tmp_path, "ratio", "1.35 (1.15 to 1.58)")
    plan = make_plan(settings_of(str(paper), rows, claim="0.070 (0.051 to 0.089)"))
    [found] = check_claim(plan, load_one(plan.settings, "obs"))
    assert "--scale" not in found.message
    assert "that of paper.toml" in found.message
    assert doubt("common", "difference", "0.76 (0.73 to 0.80)").endswith("ratio or odds-ratio.")
    assert doubt("number", "difference", "0.929 (0.924 to 0.934)").endswith("--scale ratio.")


def test_odds_and_hazards_are_held_to_their_own_kind():
    """Nearly all have the event in the end, so the risk ratio is near 1."""
    rng = np.random.default_rng(2)
    time = rng.exponential(np.where(TREATED, 0.1, 1))
    rows = table("rare").with_columns(y=1 * (time < 0.6), time=time, e=1)
    for keywords in (
        {"scale": "odds-ratio", "claim": "400 (250 to 640)"},
        {
            "scale": "hazard-ratio",
            "claim": "10.0 (9.4 to 10.6)",
            "outcome": "time",
            "event": "e",
            "horizon": 3,
        },
    ):
        plan = make_plan(settings_of(rows, rows, covariates="x", **keywords))
        assert not check_claim(plan, load_one(plan.settings, "obs"))


def test_every_route_stops_before_a_fit_and_records_what_is_accepted(tmp_path):
    paper = tmp_path / "paper.toml"
    paper.write_text('scale = "difference"\n[[effects]]\nestimate = "-10.0% (-13.0 to -7.0)"')
    rows, claim = table("common"), {"claim": "0.76 (0.73 to 0.80)", "scale": "difference"}
    for rct, obs in ((str(paper), rows), (rows, str(paper)), (rows[:2000], rows[2000:])):
        assert doubts_of(rct, obs, **claim) == {("possible-units", "claim")}
    record = run(paper, paper, accept="possible-units:claim", **claim).to_dict()
    assert record["critical"]["effect"]["estimate"] == 0.76
    assert record["accepted"] == [{"code": "possible-units", "column": "claim"}]
