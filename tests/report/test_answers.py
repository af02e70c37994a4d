"""The headline for each conclusion, and the words for each scale and design."""

import pytest

from kbias.report.text import as_text, render_check
from kbias.report.verdict import Verdict
from tests.report import records
from tests.report.records import concluded, region, two_sided
from tests.report.test_text import printed, prose

HARMED = region("frail = 1", 0.2, (0.9, 0.1), (-0.7, 0.2))


def margin(average, bias, **changes):
    verdict = {"average": average, "bias": bias, "margin": 2.0}
    tested = {"rejected": bias == "exceeds", "p_value": 0.01, "tolerance": {"strength": 2.0}}
    return concluded((1, 0.1), verdict=verdict | changes.pop("verdict", {}), **tested, **changes)


@pytest.mark.parametrize(
    ("found", "said"),
    [
        (concluded((1, 0.1), (1, 0.3)), "The finding is upheld. No bias was found."),
        (concluded((3, 0.1), (1, 0.3)), "The finding is upheld but overstated."),
        (concluded((-3, 0.1), (-1, 0.3)), "The finding is upheld but overstated."),
        (concluded((1, 0.1), (3, 0.3)), "The finding is upheld but understated."),
        (concluded((-0.2, 0.02), (-0.6, 0.1), ratios=True), "upheld but understated."),
        (concluded((1, 0.1), (-1, 0.3)), "reversed: corrected by the trial, the effect goes the"),
        (concluded((1, 0.1), (0, 0.1)), "away by bias. The effect may be none: it could be "),
        (concluded((1, 0.1), (0, 0.1)), "anywhere from -0.20 to 0.20."),
        (
            concluded((1, 0.1), (0.8, 1)),
            "unresolved: the effect could be anywhere from -1.2 to 2.8.",
        ),
        (concluded((1, 0.1), (0.8, 1)), "the trial shows an effect in the same direction."),
        (concluded((0, 0.1), (1, 0.2)), "Bias hides a real effect"),
        (concluded((0.8, 1), (1, 0.2)), "the study is too imprecise to show."),
        (concluded((0, 0.3), (0.7, 0.3)), "misses, whether by bias or by chance."),
        (concluded((0, 0.1), (0, 0.3)), "No effect is shown, with or without the trial"),
        (concluded(outside=0.6), "rests on an assumption: most of the study's people are unlike"),
        (concluded(named=[HARMED]), "biased where frail = 1: there the effect goes the other way"),
        (
            concluded(named=[region("a", 0.2, (2, 0.1), (0, 0.2))]),
            "there bias explains its finding",
        ),
        (concluded(named=[region("a", 0.1, (9, 0.1)), HARMED]), "The study is biased where frail"),
        (records.overstated(), "The study is biased where age >= 65 AND diabetes = 'yes'."),
        (concluded((1, 0.1), lower_bound=0.5), "but in no group that can be named."),
        (concluded(critical={"group": "age < 65"}), "Where age < 65, the finding is upheld"),
        (concluded(critical={"own_effect": records.estimate(2, 1)}), "Your estimate is upheld"),
        (margin("within", "within"), "within your margin (2), on average and in each group"),
        (margin("within", "inconclusive"), "On average the bias is within your margin (2); in sub"),
        (margin("within", "exceeds"), "but in a subgroup it is not."),
        (margin("inconclusive", "inconclusive"), "may or may not be within your margin"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_the_headline(found, said):
    assert said in Verdict(found).headline


def test_a_gap_that_no_test_confirms_is_said_to_be_in_doubt():
    def said(**changes):
        return Verdict(concluded((3, 0.1), (2.3, 0.3), **changes)).headline

    assert said(lower_bound=0.0).endswith("do not confirm that gap, so it may be chance.")
    assert said(lower_bound=0.1) == "The finding is upheld but overstated."
    # The tests are of kbias's estimate, and cannot confirm a gap in the user's own.
    own = {"own_effect": records.estimate(2.4, 0.1)}
    assert said(lower_bound=0.0, critical=own) == "Your estimate is upheld but overstated."


def test_only_a_finding_that_nothing_qualifies_is_shown_as_sound():
    grave = [{"code": "grave", "message": "Frailty confounds.", "decisive": True}]
    assert Verdict(concluded((1, 0.1))).tone == "within"
    for changes in ({"warnings": grave}, {"outside": 0.6}, {"named": [HARMED]}):
        assert Verdict(concluded((1, 0.1), **changes)).tone != "within"


def test_the_three_answers_come_in_order_on_one_screen():
    text = printed(records.overstated())
    parts = ["upheld but", "Corrected by the trial", "23%", "The rest", "Unlike anyone", "at least"]
    assert sorted(parts, key=text.index) == parts
    assert len(text.splitlines()) <= 30


def test_the_bounds_are_rounded_outward_and_say_what_they_cover():
    text = prose(records.overstated())
    assert "The worst bias is at least 4.56" in text
    assert "at most 6.01, as set by age > 41; a group of 5% could hide 4." in text
    assert "A bias of 3 everywhere could explain the finding away (critical value)" in text


def test_a_long_table_of_regions_is_cut_short_on_the_screen():
    text = printed(concluded(named=[region(f"site = {at}", 0.05, (9, 0.2)) for at in range(9)]))
    assert "and in 7 more groups" in " ".join(text.split())
    assert "And 6 more, in the report" in text
    assert "The rest" in text


@pytest.mark.parametrize("finding", ["confirmed", "contradicted"])
def test_an_earlier_release_s_word_on_the_finding_is_not_repeated(finding):
    text = prose(two_sided("within", rows_needed=12_000, verdict={"finding": finding}))
    assert "holds no effect corrected by the trial" in text
    assert not any(word in text for word in ("confirm", "contradict", "upheld", "12,000"))


@pytest.mark.parametrize(
    ("found", "said"),
    [
        (
            margin("within", "inconclusive", verdict={"trial_rows_needed": 12_000}),
            "If the study is sound, a trial of about 12,000",
        ),
        (
            margin(
                "within",
                "within",
                combined={"estimate": 1.4, "interval": [0.9, 1.9], "weight": 0.3},
            ),
            "The combined estimate assumes it, and gives the study 30% of the weight",
        ),
        (two_sided("inconclusive", upper_bound=None), "no upper limit"),
        (two_sided(upper_bound=4.0), "the worst lies in a narrower group"),
        (two_sided(forest=records.forest(1)), "On average it is at most 6.01"),
        (two_sided(critical={"obs_rows_left_out": 1436}), "leaves out 1,436 observational rows"),
        (two_sided(tolerance={"fixed_width": False}), "at least delta = 4.56"),
        (two_sided(uptake=records.estimate(0.6, 0.01)), "sbp_fall among those who comply"),
        (two_sided(uptake=records.estimate(0.62, 0.01)), "differ in use by 62 percentage points"),
        (two_sided(data={"obs_only": ["frailty"]}), "observational study only: frailty"),
        (records.ratio(), "Risk ratio of drug against usual care for stroke"),
        (records.ratio(), "at least a factor of 2.6"),
        (records.ratio(), "bias 0.50 (0.40 to 0.62)"),
        (records.ratio(data={"outcome_kind": "continuous"}), "Ratio of means of drug"),
        (records.ratio(scale="odds-ratio"), "Odds ratio of drug"),
        (records.published(), "The study finds 0.40 (0.36 to 0.44)"),
        (records.published(), "Trial: a summary, BIG-1."),
        (records.published(), "The study was cut at 3 years."),
        (records.published(summary={"matched": False}), "In each study's own people"),
        (records.published(summary={"outcome": "MACE"}), "usual care for MACE"),
        (records.published(settings={"competing": ["2"]}), "Cause-specific hazard ratio"),
        (records.published(summary={"hazard": "subdistribution"}), "Subdistribution hazard ratio"),
        (records.published(summary={"adjusted_for": ["age"]}), "Adjusted hazard ratio"),
        (
            records.published(data={"rct": records.record()["data"]["rct"], "obs": None}),
            "Among people like the study's",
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
    found["settings"] |= {"competing": ["2"], "time_unit": "years"}
    assert "cumulative incidence of the event by 3 years" in prose(found)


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
