"""Figures in the shapes that papers give them, each with its right value."""

import math
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats.contingency import relative_risk

from kbias.data.log import Log
from kbias.data.summaries.effect_lines import read_claim
from kbias.data.summaries.printed import read_count, read_figures
from kbias.data.summaries.reading import read_summary
from kbias.errors import DataError, UsageError

MARKS = "\u00b9\u00b2\u00b3\u2074\u2079\u1d43\u1d49\u2081\u2460\u2776*\u2020\u2021\u00a7\u00b6"


@pytest.fixture
def read(tmp_path):
    def read(effect='estimate = "0.8 (0.7-0.9)"', scale="ratio", top="", table="", log=None):
        path = tmp_path / "typed.toml"
        scale = f'scale = "{scale}"' if scale else ""
        text = f"{scale}\n{top}\n[baseline]\n{table}\n[[effects]]\n{effect}"
        path.write_text(text, encoding="utf-8")
        return read_summary(path, log)

    return read


def figures(summary):
    effect = summary.effects[0]
    return float(effect.estimate), effect.standard_error(ratio=summary.ratio)


@given(st.integers(1, 9999), st.text(MARKS, min_size=1, max_size=3), st.sampled_from(["", ","]))
def test_a_footnote_mark_is_never_a_digit(number, marks, between):
    marks = between.join(marks)
    assert read_count(f"{number}{marks}") == read_count(f"{number}{marks} (3)") == number
    assert read_figures(f"{number}.5{marks}", (1, 2)).figures == (number + Decimal("0.5"),)
    assert read_figures(f"2{marks} (1 to {number + 2}{marks})", (3,)).figures == (2, 1, number + 2)


@given(st.integers(1000, 10**8), st.sampled_from(" \u2009\u202f\u00a0"))
def test_a_space_may_part_thousands(number, space):
    text = f"{number:,}".replace(",", space)
    assert read_figures(text, (1, 2)).figures == (number,)
    assert read_figures(f"{text} \u00b1 {text}", (1, 2)).figures == (number, number)


def test_spaces_between_figures_still_part_them():
    assert read_figures("250 100 400", (1, 3)).figures == (250, 100, 400)
    assert read_figures("66.1 108", (1, 2)).figures == (Decimal("66.1"), 108)


@pytest.mark.parametrize(
    ("effect", "scale", "estimate", "se"),
    [
        ('estimate = "\u221214 (SD 6) per 1000"', "difference", -0.014, 0.006),
        ('estimate = "-14 per 1,000 (95% CI -26 to -2)"', "difference", -0.014, 0.012 / 1.96),
        ('estimate = "2.10 (SE 0.60)"', "difference", 2.1, 0.6),
        ('estimate = -0.080\nse = "0.7%"', "difference", -0.08, 0.007),
        ("estimate = 0.96\nupper = 1.16\nlevel = 0.99", "ratio", 0.96, 0.18924 / 2.3263),
        ("estimate = 1.50\nlower = 0.30\nlevel = 0.95", "difference", 1.5, 1.2 / 1.6449),
        ("estimate = 1.50\nlower = 0.30\nupper = 2.70", "difference", 1.5, 1.2 / 1.96),
        ('estimate = "0.96 (one-sided 99% CI, \u22641.16)"', "ratio", 0.96, 0.18924 / 2.3263),
        ('estimate = "1.50 (97.5% CI, 0.30 to \u221e)"', "difference", 1.5, 1.2 / 1.96),
        ('estimate = "0.03 (0.00 to 0.21)"', "ratio", 0.03, math.log(7) / 1.96),
        ('events = "30/100 vs 40/200"', "difference", 0.1, (0.0021 + 0.0008) ** 0.5),
        ('events = [30, 40]\nrows = "100 vs 200"', "odds-ratio", 12 / 7, 0.2809),
        ('events = "0/100 vs 4/100"', "ratio", 1 / 9, (2 + 1 / 4.5 - 2 / 101) ** 0.5),
    ],
)
def test_an_effect_in_another_shape(read, effect, scale, estimate, se):
    assert figures(read(effect, scale)) == pytest.approx((estimate, se), rel=0.006)


def test_events_alone_give_the_risk_ratio_and_the_size(read):
    summary = read('events = "310/1,900 (16.3%) vs. 702/3,750 (18.7%)"')
    expected = relative_risk(310, 1900, 702, 3750)
    low, high = expected.confidence_interval()
    truth = expected.relative_risk, math.log(high / low) / 3.92
    assert (summary.rows, *figures(summary)) == pytest.approx((5650, *truth), rel=1e-3)


def test_events_in_the_wrong_order_are_doubted(read):
    for events, warned in (("400/2000 vs 300/2000", True), ("300/2000 vs 400/2000", False)):
        read(f'estimate = "0.75 (0.65-0.86)"\nevents = "{events}"', log=(log := Log()))
        assert [notice.code for notice in log.notices] == ["different-coding"] * warned


def test_figures_by_arm_are_those_of_the_pooled_people(read):
    rng = np.random.default_rng(0)
    arms = rng.normal(140, 10, 100), rng.normal(148, 14, 300)
    means = ", ".join(f'"{arm.mean():.2f} \u00b1 {arm.std():.2f}"' for arm in arms)
    table = f"""sbp = {{ mean = [{means}] }}
        male = {{ count = ["60 (60)", "140 (46.7)"] }}
        marker = {{ count = ["30/60", "50/140"] }}
        smoker = {{ share = ["10%", "30%"] }}
        age = {{ median = ["60 (range 41-79)", "64 (range, 45-80)"] }}"""
    sbp, male, marker, smoker, age = read(top="rows = [100, 300]", table=table).baseline
    everyone = np.concatenate(arms)
    assert (float(sbp.mean), float(sbp.sd)) == pytest.approx(
        (everyone.mean(), everyone.std()), 1e-3
    )
    assert (male.count, male.share) == (200, None)
    assert (float(marker.share), float(smoker.share)) == pytest.approx((0.4, 0.25), abs=1e-4)
    assert (age.median, age.q1, age.range) == (63, None, (41, 80))


@pytest.mark.parametrize(
    ("word", "scale", "hazard", "adjusted", "rate"),
    [
        ("sHR", "hazard-ratio", "subdistribution", False, False),
        ("Subdistribution hazard ratio,", "hazard-ratio", "subdistribution", False, False),
        ("adjusted sub-hazard ratio", "hazard-ratio", "subdistribution", True, False),
        ("csHR", "hazard-ratio", "cause-specific", False, False),
        ("aOR", "odds-ratio", None, True, False),
        ("unadjusted HR", "hazard-ratio", None, False, False),
        ("age-adjusted rate ratio,", "ratio", None, True, True),
    ],
)
def test_a_word_counts_as_its_key(read, word, scale, hazard, adjusted, rate):
    found = read(f'estimate = "{word} 0.83; 95% CI, 0.75 to 0.93"', scale=None)
    assert (found.scale, found.hazard, found.adjusted, found.rate) == (
        scale,
        hazard,
        adjusted,
        rate,
    )


WHOLE = """estimate = "0.80 (0.70 to 0.91)"
    events = "300/2000 vs 370/2000"
    [[effects]]
    group = "age \u2265 75 AND note <> '\u2265'"
    estimate = "0.9 (0.6 to 1.3)"
    [[effects]]
    outcome = "death"
    estimate = "0.95 (0.80 to 1.13)"
    [[negative_controls]]
    name = "ingrown nail"
    estimate = 1.21
    se = 0.18"""
TOP = """outcome = "MACE"
    time_unit = "months"
    horizon = "3 years"
    follow_up = 25.6
    hazard = "subdistribution"
    adjusted_for = ["age", "stage"]"""


def test_every_key_is_read(read):
    summary = read(WHOLE, "hazard-ratio", TOP, "age = { median = 63, range = [41, 80] }")
    assert (summary.outcome, summary.horizon, summary.follow_up) == ("MACE", 36, 25.6)
    assert summary.effects[1].group == "age >= 75 AND note <> '\u2265'"
    assert [(c.name, float(c.effect.se)) for c in summary.negative_controls] == [
        ("ingrown nail", 0.18)
    ]
    assert summary.for_outcome("days", "mace") == replace(summary, others=())
    assert figures(summary.for_outcome("days", "Death", primary=False))[0] == 0.95
    with pytest.raises(DataError, match="no effects for 'stroke', only for 'death'"):
        summary.for_outcome("stroke", primary=False)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"effect": "estimate = 0.96\nupper = 1.16"}, "needs its level"),
        ({"effect": "estimate = 0.96\nupper = 0.9\nlevel = 0.95"}, "not beyond the estimate"),
        ({"effect": 'estimate = "2.1 (SD 8.0)"', "scale": "difference"}, "cannot be read"),
        ({"effect": 'estimate = "3 (1 to 5) per 100 person-years"'}, "cannot be read"),
        ({"effect": 'events = "30/100 vs 40/200"', "scale": "hazard-ratio"}, "no hazard ratio"),
        ({"effect": 'events = "30 vs 40"'}, "events out of people"),
        ({"effect": "estimate = \u22121.2\nse = 0.4"}, "in quotes"),
        ({"top": "rows = [2,104]"}, "very unequal arms"),
        ({"top": 'hazard = "subdistribution"'}, "goes with scale"),
        ({"top": 'time_unit = "hours"'}, "days, weeks, months or years"),
        ({"top": f"name = {'[' * 5000}{']' * 5000}"}, "nested|deep"),
        ({"table": "age = { mean = [66,1] }"}, "far apart"),
        ({"table": 'age = { mean = "66.1 (SE 0.2)" }'}, "standard error"),
        ({"table": "age = { median = 90, range = [41, 80] }"}, "hold the other figures"),
    ],
)
def test_a_slip_is_named(read, parts, message):
    with pytest.raises(DataError, match=message):
        read(**parts)


def test_a_claim_is_one_printed_effect():
    claim = read_claim("0.76 (0.73 to 0.80)", "hazard-ratio")
    assert claim.standard_error(ratio=True) == pytest.approx(math.log(80 / 73) / 3.92, rel=0.02)
    for text in ("0.76", "0.76 (0.80 to 0.73)", "OR 0.76 (0.73 to 0.80)", "large"):
        with pytest.raises(UsageError, match="--claim"):
            read_claim(text, "hazard-ratio")
