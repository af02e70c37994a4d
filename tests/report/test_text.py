import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from kbias.report.text import as_text, render, render_check
from kbias.report.verdict import Verdict
from tests.report import records
from tests.report.records import record

SIZES = st.floats(1e-12, 1e15)


def prose(found, **keywords):
    return " ".join(as_text(found, **keywords).split())


def printed(found, how=render, width=80):
    console = Console(file=io.StringIO(), width=width)
    how(found, console)
    return console.file.getvalue()


def value(text):
    return float(text.replace(",", ""))


@pytest.mark.parametrize(("width", "most"), [(100, 20), (80, 24)])
@pytest.mark.parametrize("kind", records.KINDS)
def test_every_kind_of_result_fits_a_screen_and_claims_no_soundness(kind, width, most):
    text = printed(kind(), width=width)
    lines = text.splitlines()
    assert " ".join(text.split()).startswith(Verdict(kind()).headline)
    assert len(lines) <= most
    assert max(map(len, lines)) <= width
    assert "--verbose" in text
    assert not re.search(r"valid|unbiased|None|\bnan\b|\binf\b|n/a", text)


def test_the_simulated_example_is_announced_before_the_verdict():
    text = prose(record(simulated={"description": "Made up.", "true_bias": 8.0}))
    assert text.startswith("This is a simulated example. Made up. There is no corrected effect")


def test_not_discarding_is_not_presented_as_no_bias():
    found = records.no_bias()
    found["average"]["bias"] = records.estimate(0.2, 0.3)
    text = prose(found, verbose=True)
    assert "which does not show that there is none" in text
    assert "bias 0.2 (-0.4 to 0.8)" in text
    assert "Not covered 12% unknown (unlike the trial)" in text


def test_a_saved_bound_is_not_rounded_up():
    text = prose(records.msm())
    assert "at least Gamma = 4.56" in text
    assert "4.57" not in text


def test_a_tolerances_phrase_is_printed_as_it_is():
    meaning = "bias of up to 4.569 times (4.57 * age) in any subgroup"
    tolerance = {"critical_meaning": f"a {meaning}", "fixed_width": False}
    assert meaning in prose(records.two_sided(tolerance=tolerance, data={"by": []}))


def test_a_subgroups_bound_is_never_shown_above_the_overall_one():
    assert Verdict(record()).subgroup_bound(records.subgroup("TRUE", lower_bound=4.58)) == "4.56"


def test_without_subgroup_columns_only_averages_are_spoken_of():
    text = prose(record(data={"by": []}, subgroups=[records.subgroup("TRUE")]))
    assert "The average bias is at least 4.56" in text
    assert "No subgroups were examined" in text


def test_a_gap_that_no_gamma_explains_is_not_confounding_alone():
    text = prose(records.unbounded())
    assert "No Gamma up to 1,000 explains the gap" in text
    assert "cannot be hidden confounding alone" in text
    assert "No Gamma could explain the finding away" in text


@pytest.mark.parametrize("rejected", [True, False])
def test_without_a_bound_only_the_given_strength_is_judged(rejected):
    text = prose(records.no_bound(rejected), verbose=True)
    assert f"The tests {'' if rejected else 'do not '}reject a bias within -2.125 to 2.125" in text
    assert ("The bias exceeds your margin (-2.125 to 2.125)" in text) == rejected
    assert "lower bound" not in text


def test_external_controls_are_compared_on_untreated_outcomes():
    text = prose(records.external(), verbose=True)
    assert "The external controls are biased" in text
    assert "sbp_fall without treatment" in text
    assert "In its own people, the trial finds 0.20 (-0.78 to 1.18)" in text


def test_the_spread_over_splits_is_shown():
    assert "ran from 2.99 to unbounded" in prose(records.repeated(), verbose=True)


def test_covariates_matches_events_and_left_out_rows_are_listed():
    found = record(data={"matched": ["'Age' is 'age'"]})
    found["accepted"] = [{"code": "numbered-levels", "column": "ward"}]
    found["data"]["rct"] |= {
        "treated": 200,
        "control": 400,
        "events": {"treated": 9, "control": 80},
    }
    found["data"]["rct"]["left_out"] = [
        {"reason": "no outcome", "rows": 1200},
        {"reason": "too young", "rows": 60, "treated": 50, "control": 7},
    ]
    brief, text = prose(found), prose(found, verbose=True)
    assert "people (1,260 left out), 89 events." in brief
    assert "Adjusted for age, bmi and sbp as numbers, and for diabetes, sex and smoking as" in brief
    assert "--verbose has more, with 1 note on how the input was read." in brief
    assert "Accepted: numbered-levels:ward." in brief
    assert "On reading: 'Age' is 'age'." in text
    assert "Events: 9 in 200 treated (4.5%), 80 in 400 control (20.0%)." in text
    assert "no outcome (1,200); too young (50 treated, 7 control, 3 in neither arm)." in text
    assert "Accepted: numbered-levels:ward." in text


def test_a_long_rule_stays_on_one_line():
    rule = " AND ".join(["\"a  long  name\" = '[red]x :smile:'"] * 4)
    found = records.concluded(named=[records.region(rule, 0.2, (9, 0.1))])
    assert f"    {rule}\n" in printed(found, width=50)


@pytest.mark.parametrize("how", [render, render_check])
def test_users_text_cannot_steer_the_terminal(how):
    text = printed(records.awkward(), how, width=100)
    assert "[/bold]" in text
    assert r"\x1b[31m\x07\u202e" in text
    assert not re.search("[\x1b\x07\u202e]", text)


def test_a_terminal_that_lacks_a_character_gets_its_code():
    file = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    render(record(settings={"outcome": "\u6771"}), Console(file=file))
    assert rb"\u6771" in file.buffer.getvalue()


@given(bound=SIZES, ratio=st.floats(0.9, 1.1), null=st.sampled_from([0.0, 1.0]))
def test_shown_strengths_keep_their_order_and_the_bound_never_rises(bound, ratio, null):
    bound, critical = null + bound, null + bound * ratio
    verdict = Verdict(
        record(lower_bound=bound, critical={"value": critical}, tolerance={"null_strength": null})
    )
    shown = value(verdict.bound(verdict.record))
    assert null < shown <= bound
    assert shown >= 0.99 * bound
    assert (shown >= value(verdict.critical)) == (bound >= critical)


@pytest.mark.parametrize(
    ("centre", "se", "expected"),
    [
        (0.00031, 0.0001, "0.00031 (0.00011 to 0.00051)"),
        (1794.3, 671.0, "1,794 (479 to 3,109)"),
        (3e12, 1e11, "3.00e12 (2.80e12 to 3.20e12)"),
        (3e-12, 1e-13, "3.00e-12 (2.80e-12 to 3.20e-12)"),
        (-0.001, 1.0, "0.0 (-2.0 to 2.0)"),
        (2.0, None, "2"),
        (None, None, "n/a"),
    ],
)
def test_intervals_read_well_in_any_units(centre, se, expected):
    assert Verdict(record()).interval(records.estimate(centre, se)) == expected
