"""One stop for all the studies, outcomes, copies and controls, and one scale. Simulated data."""

from dataclasses import replace

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kbias
from kbias import analysis
from kbias.data.merging import merged
from kbias.data.sentences import Private, counted
from kbias.errors import Notice
from kbias.estimation.routes import shared_people
from tests.synthesis.support import DATABASES, TRIAL, check, coded, named, run, stop_of, table

pytestmark = pytest.mark.usefixtures("one_split")
NORTH, SOUTH, WEST = DATABASES.values()
CODE = ("missing-value-code", "y")


def copies(*frames):
    return pl.concat(frame.with_columns(copy=k) for k, frame in enumerate(frames, start=1))


@pytest.fixture
def no_fit(monkeypatch):
    for module, name in ((analysis, "compare"), (shared_people, "survey")):
        monkeypatch.setattr(module, name, lambda *_: pytest.fail("a model was fitted"))


@pytest.mark.parametrize("rct", [TRIAL, None], ids=["trial", "no trial"])
def test_every_doubt_is_in_one_stop_before_any_fit_and_check_gives_the_same(rct, no_fit):
    studies = {
        "north": coded(NORTH),
        "south": coded(SOUTH, "z").drop("nc_rash"),
        "west": WEST.rename({"sex": "sexx"}),
        "east": coded(NORTH),
    }
    flags = {"outcome": ["y", "z", "deid"], "negative_controls": "nc_*"}
    stop = stop_of(run, rct, studies, **flags)
    assert sorted(named(stop)) == [
        CODE,
        ("missing-value-code", "z"),
        *(("not-analysed", name) for name in ("deid", "nc_rash", "west")),
        ("shared-rows", "obs"),
    ]
    assert stop.doubts[0].message.startswith("north, east: ")
    assert "Did you mean 'died'?" in str(stop)
    assert "Did you mean 'sexx'?" in str(stop)
    assert str(stop_of(check, rct, studies, **flags)) == str(stop)


def test_a_doubt_of_the_trial_is_said_once_and_names_no_study():
    [doubt] = stop_of(check, coded(TRIAL), DATABASES).doubts
    assert not any(name in doubt.message for name in DATABASES)


def test_a_doubt_is_said_once_over_the_copies_even_if_the_first_lacks_it():
    stacked = copies(NORTH, coded(NORTH, "x"), coded(NORTH, "x", every=15))
    stop = stop_of(check, TRIAL, stacked, imputation="copy", outcome=["y", "z"])
    assert named(stop) == [("missing-value-code", "x")]


def test_many_databases_give_a_short_stop_that_names_each_one_left_out():
    studies = {f"db{k}": coded(table(k, 200 + k)) for k in range(1, 13)}
    studies |= {f"bad{k}": NORTH.drop("y") for k in range(30)}
    stop = stop_of(check, TRIAL, studies)
    assert named(stop) == [CODE, *(("not-analysed", f"bad{k}") for k in range(30))]
    assert len(str(stop).splitlines()) < 30


def test_doubts_come_whole_from_workers():
    studies = DATABASES | {"south": coded(SOUTH), "west": WEST.drop("y")}
    stop = stop_of(run, TRIAL, studies, jobs=2)
    assert stop.doubts == stop_of(check, TRIAL, studies).doubts
    assert named(stop) == [CODE, ("not-analysed", "west")]


def test_a_doubt_that_only_a_fit_shows_is_no_failure_of_its_outcome(monkeypatch):
    measure = analysis.measure

    def doubting(comparison, tested, **more):
        found = measure(comparison, tested, **more)
        if comparison.plan.settings.outcome != "z":
            return found
        doubt = Notice("possible-units", "Check 'z'.", column="z")
        return replace(found, account=replace(found.account, notices=(doubt,)))

    monkeypatch.setattr(analysis, "measure", doubting)
    assert named(stop_of(run, TRIAL, NORTH, outcome=["y", "z"])) == [("possible-units", "z")]
    record = run(TRIAL, NORTH, outcome=["y", "z"], accept="possible-units:z")
    assert record["accepted"] == [{"code": "possible-units", "column": "z"}]
    assert record["outcomes"][0]["accepted"] == []


def test_only_its_own_name_lets_the_others_go_on_and_its_cells_stay_in_the_failure():
    wordy = pl.when(pl.int_range(pl.len()) == 3).then(pl.lit("see Mrs Lee")).otherwise("y")
    studies = {"north": NORTH, "south": SOUTH.with_columns(y=wordy)}
    stop = stop_of(check, TRIAL, studies, accept="not-analysed:north")
    assert named(stop) == [("not-analysed", "south")]
    record = run(TRIAL, studies, accept="not-analysed:south")
    assert "Mrs Lee" in record["studies"][1].pop("failure")
    assert "Mrs Lee" not in str(record)
    checked = check(TRIAL, studies, accept="not-analysed:south")
    assert [each["name"] for each in checked["studies"]] == ["north"]
    assert checked["accepted"] == record["accepted"] != []


def test_without_the_first_outcome_there_is_nothing_to_accept():
    stop = stop_of(check, TRIAL, NORTH, outcome=["yy", "z"], accept="not-analysed")
    assert (stop.doubts, "Did you mean 'y'?" in str(stop)) == ((), True)


def test_a_rare_control_is_listed_but_a_blank_or_wordy_one_stops():
    rare = pl.int_range(pl.len()) < 2
    obs = NORTH.with_columns(rare=rare, blank=pl.lit(None, pl.Int8), wordy=pl.lit("often"))
    stop = stop_of(check, None, obs, negative_controls="nc_fall,rare,blank,wordy")
    assert named(stop) == [("not-analysed", "blank"), ("not-analysed", "wordy")]
    record = run(None, obs, negative_controls="nc_fall,rare,wordy", accept="not-analysed:wordy")
    controls = record["negative_controls"]["controls"]
    assert [each["failure"] is None for each in controls] == [True, False, False]
    [warning] = record["warnings"]
    assert (warning["code"], "'rare'" in warning["message"]) == ("small-sample", True)


def test_a_missing_value_code_in_a_control_stops_until_it_is_named():
    obs, flags = coded(NORTH, "nc_fall"), {"negative_controls": "nc_*", "outcome": "died"}
    assert named(stop_of(check, TRIAL, obs, **flags)) == [("missing-value-code", "nc_fall")]
    assert check(TRIAL, obs, na="nc_fall=-99", **flags)["accepted"] == []


def test_a_control_that_changes_between_visits_is_read_at_the_outcomes_visit():
    people = NORTH.with_row_index("id")
    earlier = people.with_columns(week=0, nc_rash=1 - pl.col("nc_rash"))
    visits = pl.concat([earlier, people.with_columns(week=12)])
    flags = {"person": "id", "negative_controls": "nc_*"}
    assert named(stop_of(check, TRIAL, visits, **flags)) == [("not-analysed", "nc_rash")]
    expected = run(TRIAL, NORTH, negative_controls="nc_*")["negative_controls"]
    assert run(TRIAL, visits, where="obs:week = 12", **flags)["negative_controls"] == expected


def test_with_no_trial_a_claim_is_checked_too(no_fit):
    flags = {"outcome": "died", "negative_controls": "nc_fall", "claim": "3 (2 to 4)"}
    with pytest.raises(kbias.UsageError, match="--claim could be a risk ratio"):
        run(None, NORTH, **flags)
    with pytest.raises(kbias.KbiasError, match="--claim"):
        run(None, NORTH, scale="difference", **flags)


def test_controls_cannot_go_with_external_controls():
    with pytest.raises(kbias.UsageError, match="would test nothing"):
        check(TRIAL, NORTH, negative_controls="nc_fall", contrast="control")


def test_a_merged_warning_keeps_its_column_and_can_be_dismissed():
    studies = {"north": NORTH.with_columns(nc_fall=0), "south": SOUTH}
    [warning] = run(None, studies, negative_controls="nc_*")["warnings"]
    assert warning["message"].startswith("north: ")
    accept = f"{warning['code']}:{warning['column']}"
    record = run(None, studies, negative_controls="nc_*", accept=accept)
    assert (record["warnings"], len(record["accepted"])) == ([], 1)


@given(st.lists(st.integers(1, 5000), min_size=1, max_size=30))
def test_merging_keeps_each_kind_with_its_private_parts(counts):
    few_events = Notice("small-sample", "There are few events.")
    cases = {
        f"db{k}": [
            Notice("small-sample", counted(rows) + f" of db{k}.csv lack bmi.", column="bmi"),
            few_events,
            Notice("small-sample", "There are few clusters."),
        ]
        for k, rows in enumerate(counts)
    }
    *lacking, events, clusters = merged(cases)
    assert (events, clusters.message) == (few_events, "There are few clusters.")
    assert len(lacking) == (1 if len(counts) > 2 else len(counts))
    [private] = [part for part in lacking[0].message.parts if isinstance(part, Private)]
    assert (private.people, lacking[0].column) == (counts[0], "bmi")
    assert len(lacking[0].message) < 120


def test_doubts_with_different_remedies_are_not_merged():
    cases = {
        f"db{code}": [Notice("missing-value-code", f"Add --na y={code}.", column="y")]
        for code in (-9, -99, 999)
    }
    assert len(merged(cases)) == 3


@pytest.mark.parametrize("rct", [TRIAL, None], ids=["trial", "no trial"])
def test_risks_are_ratios_in_every_study_in_the_pool_and_in_the_controls(rct):
    studies = {"north": NORTH, "south": SOUTH}
    flags = {"outcome": "died", "negative_controls": "nc_fall"}
    record = run(rct, studies, **flags)
    assert record["settings"]["scale"] == record["scale"] == "ratio"
    assert record == run(rct, studies, scale="ratio", **flags)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"outcome": ["died", "y"]}, "Give --scale for all"),
        ({"outcome": "died", "negative_controls": "z"}, "'z' has values below 0"),
        ({"outcome": "died", "delta": 1.2}, "--delta could be a risk ratio"),
    ],
)
def test_a_scale_that_is_in_doubt_is_asked_for(flags, message):
    with pytest.raises(kbias.UsageError, match=message):
        run(TRIAL, DATABASES, **flags)
    assert len(check(TRIAL, DATABASES, scale="difference", **flags)["studies"]) == 3


def test_the_pool_adds_up_the_events_and_who_was_left_out_by_arm():
    is_lost = pl.int_range(pl.len()) < 30
    studies = {
        name: rows.with_columns(died=pl.when(~is_lost).then("died"))
        for name, rows in DATABASES.items()
    }
    record = run(TRIAL, studies, outcome="died")
    total, each = record["data"]["obs"], [study["data"]["obs"] for study in record["studies"]]
    assert total["events"]["treated"] == sum(one["events"]["treated"] for one in each) > 0
    [lost] = [entry for entry in total["left_out"] if "died" in entry["reason"]]
    treated = sum(rows["t"][:30].sum() for rows in studies.values())
    assert (lost["rows"], lost["treated"], lost["control"]) == (90, treated, 90 - treated)


@pytest.mark.parametrize("rct", [TRIAL, None], ids=["trial", "no trial"])
def test_an_outcome_of_ones_and_twos_stops_here_too(rct, no_fit):
    def recoded(frame):
        return frame.with_columns(y=1 + (pl.col("y") > NORTH["y"].median()))

    studies = {"north": recoded(NORTH), "south": recoded(SOUTH)}
    stop = stop_of(run, None if rct is None else recoded(rct), studies)
    assert named(stop) == [("different-coding", "y")]
