"""Negative controls, outcomes, copies and presets, where one meets another. All is simulated."""

import numpy as np
import polars as pl
import pytest

import kbias
from tests.support import result_of
from tests.synthesis.support import DATABASES, QUICK, TRIAL, run, table

pytestmark = pytest.mark.usefixtures("one_split")
TIMED = {"outcome": "time", "event": "end", "horizon": 1, "negative_controls": "when:fell"}


def followed(seed, rows, *, trial=False):
    """Treatment does nothing to `end`, and doubles the hazard of `fell`."""
    rng, people = np.random.default_rng(seed), table(seed, rows, trial=trial)
    event, fall = rng.exponential(2, rows), rng.exponential(4 / (1 + people["t"].to_numpy()))
    lost = rng.uniform(0.5, 3, rows)
    times = {"time": np.minimum(event, lost), "when": np.minimum(fall, lost)}
    return people.hstack(
        pl.DataFrame(times | {"end": 1 * (event < lost), "fell": 1 * (fall < lost)})
    )


def control_of(coded, **keywords):
    rct, obs = followed(0, 400, trial=True), followed(1, 2000)
    rct, obs = (each.with_columns(coded(pl.col("end", "fell"))) for each in (rct, obs))
    return run(rct, obs, **TIMED | keywords)["negative_controls"]["controls"][0]["effect"]


def test_a_timed_control_is_read_by_the_outcomes_codes():
    plain = control_of(lambda column: column)
    low, high = plain["interval"]
    assert 1 < low < (1 - np.exp(-1 / 2)) / (1 - np.exp(-1 / 4)) < high
    in_r = control_of(lambda column: column + 1, event_value=2)
    assert in_r["estimate"] == pytest.approx(plain["estimate"], rel=0.01)


def test_a_control_of_0_and_1_is_in_doubt_if_0_is_the_outcomes_event():
    with pytest.raises(kbias.DataError, match="--derive 'obs:fell=fell = 0'"):
        control_of(lambda column: -column + 1, event_value=0)
    mended = control_of(lambda column: -column + 1, event_value=0, derive="obs:fell=fell = 0")
    assert mended["estimate"] == pytest.approx(control_of(lambda c: c)["estimate"], rel=0.01)


def biased_controls(people):
    return people.with_columns(pl.max_horizontal("nc_fall", "t"))


def test_a_study_is_not_pooled_without_its_controls():
    studies = DATABASES | {"north": biased_controls(DATABASES["north"]).drop("y")}
    keywords = {"negative_controls": "nc_*", "accept": "not-analysed:north"}
    with pytest.raises(kbias.DataError, match="so start the list with an outcome that this study"):
        run(TRIAL, studies, outcome=["y", "z"], negative_controls="nc_*")
    without = run(TRIAL, studies, outcome=["y", "z"], **keywords)
    assert all("failure" in each["studies"][0] for each in without["outcomes"])
    found = result_of(TRIAL, studies, outcome=["z", "y"], test="ate", **QUICK | keywords)
    assert found.to_dict()["negative_controls"]["rejected"]
    assert "No bias is shown" not in found.headline


def test_one_study_that_was_analysed_is_not_said_to_agree_with_the_others():
    studies = {"north": DATABASES["north"], "south": DATABASES["south"].drop("y")}
    said = str(result_of(None, studies, accept="not-analysed:south", **QUICK))
    assert "No two of the studies could be compared" in said


def test_a_later_copy_that_lacks_a_level_is_named_as_the_cause():
    def copies(people):
        ward = pl.when(pl.int_range(pl.len()) % 4 == 0).then(pl.lit("c"))
        ward = ward.otherwise(pl.when(pl.col("z") > 0).then(pl.lit("a")).otherwise(pl.lit("b")))
        first = people.with_columns(ward=ward, m=1)
        return pl.concat([first, first.with_columns(pl.col("ward").replace("c", "b"), m=2)])

    hit = (pl.col("t") == 1) & (pl.int_range(pl.len()) % 4 == 0)
    study = table(1, 1200).with_columns(pl.col("y") + 4 * hit, pl.max_horizontal("nc_fall", hit))
    keywords = {"covariates": "x,ward", "imputation": "m", "negative_controls": "nc_*"}
    with pytest.raises(kbias.DataError, match="ward = 'c' is in the first imputed copy, but not"):
        run(copies(TRIAL), copies(study), test="scan", **keywords)
    assert run(copies(TRIAL), copies(study), rename="ward:c=b", **keywords)["imputations"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"preset": "paper"}, "run one study at a time"),
        (
            {"outcome": ["z", "y"], "event": ["died", ""], "scale": "hazard-ratio"},
            "'y' has no --event, and so no hazard ratio",
        ),
    ],
)
def test_what_cannot_apply_to_every_case_is_refused(keywords, message):
    with pytest.raises(kbias.UsageError, match=message):
        result_of(TRIAL, DATABASES, **QUICK | keywords)
