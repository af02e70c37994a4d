"""Results of earlier releases, brought to the one shape that the report reads."""

import copy
import json

import pytest
from scipy import stats

import kbias
from kbias.record.masking import masked
from kbias.record.upgrade import for_report, upgrade
from tests.report import records
from tests.support import pair, record_of

FIRST = json.loads(records.SAMPLE.read_text())


def test_keys_are_filled_in_at_any_depth_and_in_a_copy():
    stored = FIRST | {"outcomes": [FIRST | {"name": "y"}, {"name": "z", "failure": "No rows."}]}
    before = copy.deepcopy(stored)
    found = upgrade(stored)
    for each in (found, found["outcomes"][0]):
        assert (each["design"], each["settings"]["where"]) == ("two-arms", None)
        assert (each["data"]["obs_only"], each["data"]["rct"]["events"]) == ([], None)
        assert each["description"]["covariates"][0]["obs_only"] is False
    assert found["outcomes"][1] == before["outcomes"][1]
    assert stored == before


def test_the_first_release_gets_intervals_and_agreement_from_its_errors():
    found = for_report(FIRST)
    trial, study, subgroup = FIRST["average"]["rct"], FIRST["average"]["obs"], FIRST["subgroups"][0]
    ends = stats.t.interval(0.95, trial["df"], trial["estimate"], trial["se"])
    assert found["average"]["rct"]["interval"] == pytest.approx(ends)
    assert found["subgroups"][0]["interval"] == pytest.approx(
        stats.t.interval(0.95, subgroup["df"], subgroup["bias"], subgroup["se"])
    )
    gap = (study["estimate"] - trial["estimate"]) / (study["se"] ** 2 + trial["se"] ** 2) ** 0.5
    assert found["agreement"] == {"estimate": False, "standardised_difference": pytest.approx(gap)}


def test_those_intervals_are_not_saved_since_they_would_give_away_a_masked_size():
    assert masked(FIRST)["subgroups"][0]["interval"] is None


def test_format_1_does_not_name_a_failed_source_however_it_is_saved_again():
    failed = {"name": "Little Hamlet", "failure": "No rows."}
    message = "The study 'Little Hamlet' could not be analysed."
    stored = records.record(
        settings={"source": "site"}, studies=[failed], warnings=[{"code": "x", "message": message}]
    )
    assert "Hamlet" in json.dumps(masked(stored, 0))
    for saved in (masked(stored, 5), masked(masked(stored, 0), 5)):
        assert "Hamlet" not in json.dumps(saved)


def test_removed_keys_are_in_no_new_result_and_stay_in_a_stored_one():
    new = record_of(*pair(), test="holdout", learner="linear", repeats=2)
    assert not {"repeats", "finding"} & {*new, *new["verdict"], *masked(new)}
    assert new["tests"]["holdout"]["diagnostics"].keys() == {"title"}
    stored = records.repeated()
    again = kbias.Result(masked(stored))
    assert again.repeats == stored["repeats"]
    assert "ran from 2.99 to unbounded" in " ".join(again.to_text(verbose=True).split())
