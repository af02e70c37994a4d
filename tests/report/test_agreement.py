"""The screen, the report and the JSON say the same, over all conclusions."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kbias.record.schema import first_fault
from kbias.report.verdict import Verdict
from kbias.result import Result
from tests.report import records
from tests.report.test_page import words

OPENINGS = {
    "upheld": "The finding is upheld",
    "reversed": "The finding is reversed",
    "explained-away": "The finding is explained away",
    "unresolved": "The finding is unresolved",
    "hidden": "Bias hides a real effect|The trial shows an effect that the study",
    "no-effect-shown": "No effect is shown",
}
# For each conclusion, ranges of the claim and the corrected effect in their standard errors.
RANGES = {
    "upheld": ((2.1, 15), (2.1, 6)),
    "reversed": ((2.1, 15), (-6, -2.1)),
    "explained-away": ((12, 15), (-1.9, 1)),
    "unresolved": ((2.1, 3), (0, 1.9)),
    "hidden": ((-1.9, 1.9), (2.1, 6)),
    "no-effect-shown": ((-1.9, 1.9), (-1.9, 1.9)),
}
ESTIMATE = r" (-?[\d.]+) \((-?[\d.]+) to (-?[\d.]+)\)"


@st.composite
def pairs(draw, conclusion):
    sign, se = draw(st.sampled_from([-1, 1])), draw(st.floats(0.02, 0.08))
    claim, corrected = (sign * draw(st.floats(*each)) for each in RANGES[conclusion])
    return (claim * se, se), (corrected * 2 * se, 2 * se)


@st.composite
def results(draw, conclusion):
    ratios = draw(st.booleans())
    own = draw(st.lists(st.sampled_from(list(RANGES)), max_size=2))
    named = [
        records.region(f"x{at} > 1", 0.1, *draw(pairs(each)), ratios=ratios)
        for at, each in enumerate(own)
    ]
    outside = draw(st.sampled_from([0, 0.07, 0.6]))
    return records.concluded(*draw(pairs(conclusion)), named=named, outside=outside, ratios=ratios)


def assert_shows(text, before, *estimates):
    """After these words come these estimates, rounded to the digits that are shown."""
    shown = re.search(re.escape(before) + ESTIMATE * len(estimates), text).groups()
    values = [value for each in estimates for value in (each["estimate"], *each["interval"])]
    for printed, value in zip(shown, values, strict=True):
        assert abs(float(printed) - value) <= 0.5001 * 10.0 ** -len(printed.partition(".")[2])


@pytest.mark.parametrize("conclusion", RANGES)
@settings(max_examples=15, derandomize=True, deadline=None)
@given(data=st.data())
def test_the_screen_the_report_and_the_json_agree(conclusion, data):
    result = Result(data.draw(results(conclusion)))
    saved = json.loads(result.to_json())
    assert first_fault(saved) is None
    assert saved["conclusion"] == result.conclusion == conclusion
    headline, corrected = Verdict(saved).headline, saved["corrected"]
    assert [key for key, start in OPENINGS.items() if re.match(start, headline)] == [conclusion]
    null = float(saved["scale"] == "ratio")
    leaning = records.side(saved["critical"]["effect"], null) * records.side(
        corrected["bias"], null
    )
    assert ("overstated" in headline) == (conclusion == "upheld" and leaning > 0)
    assert ("assumption" in headline) == (corrected["share_outside_trial"] > 0.5)
    assert result.regions["share"].sum() == pytest.approx(1)
    named = [each for each in saved["regions"] if each["subgroup"]]
    for each in named:
        assert f"where {each['subgroup']}" in headline
        assert each["conclusion"] == conclusion or f"{each['subgroup']}: there" in headline
    for text in (" ".join(str(result).split()), words(saved)):
        assert headline in text
        assert_shows(text, "The study finds", saved["critical"]["effect"])
        assert_shows(text, "Corrected by the trial", corrected)
        for each in named:
            assert_shows(text, f"{each['subgroup']} 10%", each["bias"], each["corrected"])
        assert ("Unlike anyone in the trial" in text) == bool(corrected["share_outside_trial"])
