"""The verdict in two parts, and the words for each scale and design."""

import itertools

import pytest

from kbias.report.text import as_text, render_check
from kbias.report.verdict import Verdict
from tests.report import records
from tests.report.records import two_sided
from tests.report.test_text import printed, prose

FINDINGS = ("confirmed", "contradicted", "unresolved", "none")
EVERY_VERDICT = list(itertools.product(("exceeds", "within", "inconclusive"), FINDINGS))


def given(bias, finding, strength, *, discard):
    return two_sided(
        bias,
        finding,
        margin=strength,
        rejected=bias == "exceeds",
        p_value=0.01,
        tolerance={"strength": strength},
        critical={"discard": discard},
    )


@pytest.mark.parametrize(("bias", "finding"), EVERY_VERDICT)
def test_discard_is_only_for_too_much_bias_in_a_finding_that_is_not_confirmed(bias, finding):
    text = printed(two_sided(bias, finding))
    expected = bias == "exceeds" and finding in ("contradicted", "unresolved")
    assert ("iscard" in text) == expected
    assert len(text.splitlines()) <= 30


def test_no_two_verdicts_on_a_finding_share_a_headline():
    verdicts = [pair for pair in EVERY_VERDICT if pair[1] != "none"]
    assert len({Verdict(two_sided(*pair)).headline for pair in verdicts}) == len(verdicts)


def test_the_first_lines_give_both_bounds_rounded_outward_and_what_they_cover():
    text = prose(two_sided("exceeds", "confirmed")).partition("Subgroups with")[0]
    assert "its direction stands, and its size does not" in text
    assert "Lower bound 4.56 the bias is at least" in text
    assert "Upper bound 6.01 at most" in text
    assert "overall and in 4 broad subgroups of age; covers only those" in text
    assert "Critical value 3 the margin: a bias of up to 3 in any subgroup" in text
    assert "puts the effect at -3.2 to 9.2" in text


@pytest.mark.parametrize("bias", ["exceeds", "within", "inconclusive"])
def test_a_study_with_no_finding_is_asked_for_a_margin(bias):
    text = prose(two_sided(bias, "none"))
    assert "no margin to judge by" in text
    assert "you would accept as --delta" in text
    assert "Critical value" not in text


def test_a_given_margin_is_not_mistaken_for_the_critical_value():
    small = prose(given("exceeds", "unresolved", 0.5, discard=False))
    assert small.startswith("Verdict: The bias exceeds your margin")
    assert "not shown to explain the finding away" in small
    assert "Discard" in prose(given("exceeds", "unresolved", 0.5, discard=True))
    large = given("within", "unresolved", 50.0, discard=True)
    assert "Even so, the bias could explain the finding away" in prose(large)
    assert Verdict(large).answer.tone != "within"


@pytest.mark.parametrize(
    ("found", "said"),
    [
        (
            two_sided("inconclusive", rows_needed=12_000),
            "12,000 people should settle the size of the bias",
        ),
        (two_sided("inconclusive"), "alone is unlikely to settle the size of the bias"),
        (two_sided("inconclusive", upper_bound=2.9), "the finding is itself an estimate"),
        (two_sided("inconclusive", upper_bound=None), "no upper limit"),
        (two_sided(upper_bound=4.0), "the worst bias lies in a narrower subgroup"),
        (two_sided(forest=records.forest(1)), "on average; no subgroup is covered"),
        (two_sided(critical={"obs_rows_left_out": 1436}), "leaves out 1,436 observational rows"),
        (two_sided(tolerance={"fixed_width": False}), "at least this delta"),
        (two_sided(design="adherence"), "sbp_fall among those who comply"),
        (two_sided(uptake=records.estimate(0.62, 0.01)), "differ in use by 62 percentage points"),
        (two_sided(data={"obs_only": ["frailty"]}), "observational study only: frailty"),
        (
            records.published(design="forest", summary=None, data={"by": ["age"]}),
            "no single subgroup",
        ),
        (records.ratio(), "Risk ratio for stroke"),
        (records.ratio(), "at least this factor"),
        (records.ratio(), "Bias (ratio) 0.50 (0.40 to 0.62)"),
        (records.ratio(data={"outcome_kind": "continuous"}), "Ratio of means for stroke"),
        (records.ratio(scale="odds-ratio"), "Odds ratio for stroke"),
        (records.published(), "0.40 (0.36 to 0.44) in its own population"),
        (records.published(), "Trial: a summary, BIG-1."),
        (records.published(), "The study was cut at 3 years."),
        (records.published(summary={"matched": False}), "in each study's own population"),
        (records.two_summaries(), "Hazard ratio as published"),
        (
            records.published(data={"rct": records.record()["data"]["rct"], "obs": None}),
            "in the observational study's population",
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_is_said(found, said):
    assert said in prose(found)


def test_an_event_is_never_named_after_its_column():
    found = records.survival()
    found["settings"]["event"] = "CNSR"
    assert "risk of the event by time 3" in prose(found)
    assert "CNSR" not in prose(found)
    found["settings"]["competing"] = ["2"]
    assert "cumulative incidence of the event by time 3" in prose(found)


@pytest.mark.parametrize("brief", [True, False])
def test_a_decisive_warning_is_printed_once_in_full_with_the_verdict(brief):
    warnings = [
        {"code": "minor", "message": "A small matter.", "decisive": False},
        {"code": "grave", "message": "Frailty confounds.", "decisive": True},
    ]
    text = (printed if brief else as_text)(two_sided(warnings=warnings))
    assert ("the 1 other warning on standard error: minor" in text) == brief
    assert text.count("Frailty confounds.") == 1
    assert text.index("Frailty confounds.") < text.index("The study finds")
    assert ("A small matter." in text) != brief


def test_check_shows_a_summarys_notes_and_balance_and_names_few_of_many_columns():
    whole = records.published()
    found = {key: whole[key] for key in ("data", "overlap", "warnings", "summary", "balance")}
    found["data"]["ignored"] = [{"column": f"c{at}", "reason": "unused"} for at in range(10_000)]
    text = " ".join(printed(found, render_check).split())
    assert "c29 and 9,970 more (unused)" in text
    assert "The study was cut at 3 years." in text
    assert "sex: female 40% 40% 40%" in text
