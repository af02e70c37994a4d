"""Patterns in --negative-controls."""

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kbias
from kbias.data.cases.members import expand_controls
from tests.support import settings_of

ROLES = ["t", "y", "age", "patient_id", "pre_fall"]
TIMED = ["t_hip", "t_flu", "e_flu", "e_hip"]


def expanded(items, columns, **keywords):
    obs = pl.DataFrame(dict.fromkeys([*ROLES, *columns], (0,)))
    settings = settings_of(None, obs, negative_controls=items, **{"covariates": "age"} | keywords)
    return list(expand_controls(settings).negative_controls)


@pytest.mark.parametrize(
    ("items", "columns", "keywords", "names"),
    [
        ("NC_*,!nc_2", ["nc_1", "nc_2", "nc_3"], {}, ["nc_1", "nc_3"]),
        ("nc_time:nc_*", ["nc_time", "nc_1"], {}, ["nc_time:nc_1"]),
        ("nc_*,y:nc_2", ["nc_1", "nc_2"], {}, ["nc_1", "y:nc_2"]),
        ("t_*:e_*", TIMED, {}, ["t_flu:e_flu", "t_hip:e_hip"]),
        ("t_*:e_*,!t_flu", TIMED, {}, ["t_hip:e_hip"]),
        ("t_*:e_*,!t_flu:e_flu", TIMED, {}, ["t_hip:e_hip"]),
        ("*_days:*", ["hip", "hip_days"], {"covariates": "age,pre_fall"}, ["hip_days:hip"]),
        ("t_*:e_*", TIMED, {"outcome": "t_hip", "event": "e_hip", "horizon": 1}, ["t_flu:e_flu"]),
        ("*,t_*:e_*,!*flu", [*TIMED, "rash"], {"covariates": "age,pre_*"}, ["rash", "t_hip:e_hip"]),
        ("*fall", ["fall"], {"covariates": "age,pre_fall"}, ["fall"]),
        ("*fall", ["fall"], {"covariates": "*"}, ["pre_fall", "fall"]),
        ("nc_*", ["nc_1", "nc_2", "nc_3"], {"outcome": ["y", "nc_1"], "weights": "nc_2"}, ["nc_3"]),
        ("nc_*", ["nc_1"], {"derive": ["nc_2=1 - nc_1", "nc_3=y > 0"]}, ["nc_1", "nc_2"]),
        ("nc_*", ["fall"], {"rename": "fall=nc_fall"}, ["nc_fall"]),
        ("why?", ["why?", "whys"], {}, ["why?"]),
    ],
)
def test_a_pattern_takes_the_columns_with_no_other_role(items, columns, keywords, names):
    assert expanded(items, columns, **keywords) == names


@pytest.mark.parametrize(
    ("items", "keywords", "message"),
    [
        ("nc_*", {}, "matches no column"),
        ("ag*", {}, "matches no column"),
        ("!e_flu", {}, "only says what to leave out"),
        ("e_*,!e_fluu", {}, "Did you mean 'e_flu'"),
        ("e_flu,!e_flu", {}, "Keep one"),
        ("e_*,!e_*", {}, "leaves out every column"),
        ("t_*:e_*", {}, "no partner for 'e_rash'"),
        ("t_*:e_flu", {}, "no partner"),
        ("*fall", {"covariates": "pre_*"}, "both match 'pre_fall'"),
        ("y", {}, "is the --outcome"),
    ],
)
def test_what_is_unclear_is_refused(items, keywords, message):
    with pytest.raises(kbias.UsageError, match=message):
        expanded(items, [*TIMED, "e_rash"], **keywords)


@given(st.lists(st.text("abc1", min_size=1, max_size=4), min_size=1, unique=True), st.randoms())
def test_times_and_events_are_paired_by_name_in_any_order(stems, random):
    columns = [f"{part}_{stem}" for stem in stems for part in ("time", "event")]
    random.shuffle(columns)
    names = expanded("time_*:event_*", columns)
    assert sorted(names) == sorted(f"time_{stem}:event_{stem}" for stem in stems)
    assert expanded(names, columns) == names
