import html
import re
import warnings
from pathlib import Path

import matplotlib
import pytest

from kbias.record.masking import masked
from kbias.report import findings
from kbias.report.figures import evidence, subgroups
from kbias.report.methods import methods
from kbias.report.page import page
from kbias.report.verdict import Verdict
from kbias.result import Result, load
from tests.report import records
from tests.report.records import estimate, record


def released(name):
    return load(Path(__file__).parents[1] / "released" / "f5c625f" / f"{name}.json").to_dict()


def words(found, min_cell=5):
    body = page(masked(found, min_cell), {}).partition("<body>")[2]
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", body)).split())


@pytest.mark.parametrize("kind", records.KINDS)
def test_every_kind_of_result_has_a_page_and_its_two_main_figures(kind):
    verdict = Verdict(kind())
    text = words(kind())
    assert verdict.headline in text
    assert not re.search(r"(?<!Doubly-)\bvalid\b|unbiased|None\b(?!\.)|\bnan\b", text)
    for plot in (evidence.statistic(verdict), subgroups.forest(verdict)):
        assert b"</svg>" in plot.export("svg")


def test_the_statistic_figure_marks_the_bound_the_critical_value_and_the_threshold():
    found = record()
    lines = {
        line.get_label(): line for line in evidence.statistic(Verdict(found)).figure.axes[0].lines
    }
    threshold = found["tests"]["kernel"]["threshold"]
    assert lines["Lower bound: outside -4.56 to 4.56"].get_xdata()[0] == 4.569
    assert lines["Critical value: -3 to 3"].get_xdata()[0] == 3
    assert lines[f"Threshold {threshold:.2f}"].get_ydata()[0] == pytest.approx(threshold, abs=0.01)


def test_figures_ignore_the_users_style_and_leave_it_alone():
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before, filters = dict(matplotlib.rcParams.copy()), list(warnings.filters)
        figures = load(records.SAMPLE).figures()
        assert dict(matplotlib.rcParams.copy()) == before
        assert warnings.filters == filters
    assert {"statistic", "subgroups", "witness", "witness-map", "distributions"} <= figures.keys()
    assert figures["statistic"].axes[0].xaxis.label.get_fontsize() == 9
    assert all(figure.canvas.manager is None for figure in figures.values())


def test_a_notebook_gets_the_report_in_a_frame_of_its_own():
    frame = Result(records.plugin_test())._repr_html_()
    assert re.findall("<(/?\\w+)", frame) == ["iframe", "/iframe"]
    assert "the study alone does not establish the finding" in frame
    assert "href=" not in frame


@pytest.mark.parametrize(
    ("obs", "answers", "difference"),
    [
        (estimate(3, 0.4), ["Yes", "No", "No"], "4.00"),
        (estimate(1.7, 0.4), ["Yes", "No", "Yes"], "1.40"),
        (estimate(0.5, 0.4), ["No", "Yes", "Yes"], "-1.00"),
        (estimate(-1, 0.4), ["No", "No", "No"], "-4.00"),
    ],
)
def test_agreement_with_a_trial_of_1_and_a_standard_error_of_0_3(obs, answers, difference):
    rows = findings.agreement(Verdict(record(average={"obs": obs})))
    assert [row.cells[0] for row in rows] == answers
    assert rows[2].cells[1].startswith(difference)


def test_external_controls_agree_in_significance_on_effects_not_outcomes():
    first = findings.agreement(Verdict(records.external()))[0]
    assert first.cells[0] == "No"
    assert first.cells[1].startswith("Trial: not significant")


@pytest.mark.parametrize(
    ("found", "said", "unsaid"),
    [
        (record(), "doubly robust scores", "plug-in"),
        (record(settings={"preset": "paper"}), "plug-in scores", "doubly robust"),
        (records.msm(), "marginal sensitivity model", "delta"),
        (records.no_bound(), "We set the margin at -2.125 to 2.125", "lower confidence bound"),
        (records.plugin_test(), "the test mine from kbias-mine 2.0", "kernel"),
        (records.overstated(), "carried to the covered people", "margin"),
        (records.overstated(), "excluded half of the uncorrected", "less the mean bias"),
        (records.overstated(), "extrapolated by assuming", "no test of whether"),
        (records.concluded(), "only if the tests found a bias, and it was shown to vary", "extrap"),
        (records.concluded(settings={"population": "treated"}), "odds of treatment", "combined"),
        (released("two-arms"), "with no test of whether the bias varied", "covered"),
        (released("two-arms"), "carried to the study's people", "half of"),
        (records.two_sided(), "each of the forest's 4 subgroups", "corrected"),
        (records.concluded(monte_carlo={"splits": 6}), "averaged over 6 cross-fits", "median"),
        (records.survival(), "probability of remaining uncensored", "Cox"),
        (records.published(settings={"event": "died"}), "remaining uncensored", "transform"),
        (records.repeated(), "3 random splits", "censor"),
        (records.survival(), "risk of the event by time 3", "cluster"),
        (record(settings={"cluster": "ward", "strata": ["site"]}), "strata of site", "splits"),
        (record(data={"by": []}), "comparison of the averages", "U-statistic"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_the_methods_say_what_was_done_and_cite_each_reference(found, said, unsaid):
    paragraphs, references = methods(Verdict(found))
    paragraph = " ".join(paragraphs)
    assert said in paragraph
    assert unsaid not in paragraph
    cited = {int(n) for group in re.findall(r"\[([\d, ]+)\]", paragraph) for n in group.split(",")}
    assert cited == set(range(1, len(references) + 1))


def test_a_warning_is_given_once_and_its_advice_on_flags_in_the_appendix():
    message = "Frailty confounds. Name it in --covariates. It was not adjusted for."
    text = words(record(warnings=[{"code": "grave", "message": message, "decisive": True}]))
    body, _, appendix = text.rpartition("Appendix")
    assert text.count("Frailty confounds. It was not adjusted for.") == 1
    assert "Frailty" in body.partition("The study finds")[0]
    assert ("Name it" in body, "Name it in --covariates" in appendix) == (False, True)


def test_the_report_lists_what_was_accepted():
    accepted = [{"code": "missing-value-code", "column": "sbp"}, {"code": "own", "column": None}]
    text = words(record(accepted=accepted))
    assert "missing-value-code:sbp A value such as -99" in text.partition("What was accepted")[2]
    assert "of a yes-or-no outcome. own Who was analysed" in text
    assert "accepted" not in words(record())


def test_the_title_names_the_studies_the_arms_the_outcome_and_the_unit_of_time():
    found = records.published(
        summary={"outcome": "MACE", "time_unit": "months", "follow_up": 45.6},
        settings={"event": "died", "horizon": 36.0},
    )
    title = "Hazard ratio of drug against usual care for MACE by 36 months Observational study"
    assert words(found).startswith(title)
    assert "against a randomised trial (BIG-1)" in words(found)
    assert "Median follow-up 45.6" in words(found)


@pytest.mark.parametrize("varies", [True, False])
def test_a_subgroup_is_set_against_the_rest_only_if_the_bias_is_shown_to_vary(varies):
    found = records.overstated() if varies else records.concluded(lower_bound=1.2)
    text = words(found | {"subgroups": [records.subgroup("age > 65")]})
    assert ("is shown to differ between groups (p = 0.001)" in text) == varies
    assert ("not shown to differ between groups (p = 0.5)" in text) != varies
    assert ("which does not clear the rest" in text) != varies


def test_a_ratios_bounds_are_the_same_way_up_as_its_bias():
    low = records.subgroup("age > 65", bias=0.5, interval=[0.4, 0.62], lower_bound=1.25)
    found = records.ratio(lower_bound=1.25, subgroups=[low], tolerance={"strength": 2.5})
    found["tests"]["scan"]["lower_bound"] = 1.25
    text = words(found)
    assert "0.50 (0.40 to 0.62) 0.80 or below" in text
    assert "We set the margin at 0.40 to 2.5" in text
    assert text.count("1.25") == text.count("outside 0.80 to 1.25") > 0


@pytest.mark.parametrize(
    ("others", "said"),
    [
        ((5, 0.1), "is 2.00 (1.72 to 2.28): the two are shown to differ"),
        ((3.1, 0.1), "is 0.10 (-0.18 to 0.38): the two are not shown to differ"),
    ],
)
def test_the_report_says_whether_those_not_covered_differ(others, said):
    text = words(records.concluded(corrected=(1, 0.1), outside=0.4, others=others))
    assert said in text
    assert "40% are unlike the trial" in text.partition("Who was analysed")[2]


def test_the_gap_of_external_controls_is_not_called_the_bias():
    text = words(records.two_sided(settings={"contrast": "control"}))
    assert "Gap (external minus trial)" in text
    assert "biases the effect the other way" in text
