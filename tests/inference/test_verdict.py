"""The forest and the verdict, on simulated studies with a known truth."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kbias
from kbias.data.sql.conditions import evaluate
from kbias.estimation.effects.groups import fixed_family
from tests.support import pair, record_of

QUICK = {"learner": "linear", "test": "scan"}


def studies(trial_effect, study_effect, rows=2000):
    rng = np.random.default_rng(3)

    def study(rows, effect):
        x, t = rng.normal(size=rows), rng.integers(0, 2, rows)
        return pl.DataFrame({"x": x, "t": t, "y": x + effect * t + rng.normal(size=rows)})

    return study(rows, trial_effect), study(6000, study_effect)


@pytest.mark.parametrize(
    ("effects", "keywords", "bias", "conclusion", "discard"),
    [
        ((1, 1), {}, "within", "upheld", False),
        ((2, 0.5), {}, "exceeds", "upheld", True),
        ((-0.5, 0.5), {}, "exceeds", "reversed", True),
        ((0, 0.15, 200), {}, "inconclusive", "unresolved", False),
        ((1, 0), {}, "exceeds", "hidden", True),
        ((0, 0), {"delta": 0.6}, "within", "no-effect-shown", False),
        ((1, 1.6), {"delta": 0.2}, "exceeds", "upheld", False),
        ((1, 1), {"delta": 0.6, "no_bound": True}, "inconclusive", "upheld", None),
    ],
)
def test_the_verdict_on_the_bias_and_the_conclusion(effects, keywords, bias, conclusion, discard):
    record = record_of(*studies(*effects), **QUICK, **keywords)
    verdict, critical = record["verdict"], record["critical"]
    assert (verdict["bias"], record["conclusion"], critical["discard"]) == (
        bias,
        conclusion,
        discard,
    )
    assert verdict["margin"] == keywords.get("delta", critical["value"])
    if bias == "within" and not keywords:
        assert critical["adjusted"][0] > 0


def test_a_trial_of_the_size_that_is_asked_for_settles_it():
    verdict = record_of(*studies(1, 1, 200), delta=0.4, **QUICK)["verdict"]
    assert verdict["bias"] == "inconclusive"
    # Each third has a standard error of 2 / sqrt(n / 3). To pass in all three at once, 1.6 of
    # those must fit in 0.4 with about 1.9 to spare, and the study has noise of its own.
    assert 900 < verdict["trial_rows_needed"] < 1500
    larger = studies(1, 1, verdict["trial_rows_needed"])
    assert record_of(*larger, delta=0.4, **QUICK)["verdict"]["bias"] == "within"


def test_no_trial_size_is_promised_without_a_margin_or_once_bias_is_found():
    assert record_of(*studies(0, 1), **QUICK)["verdict"]["trial_rows_needed"] is None
    assert record_of(*studies(0, 1), delta=1, **QUICK)["verdict"]["trial_rows_needed"] is None


def test_no_trial_makes_up_for_the_noise_of_the_study():
    assert record_of(*studies(1, 1), delta=0.02, **QUICK)["verdict"]["trial_rows_needed"] is None


@given(st.lists(st.one_of(st.none(), st.integers(0, 12)), min_size=10, max_size=60))
def test_each_rule_of_the_family_selects_its_own_rows(values):
    by = pl.DataFrame({"a b": pl.Series(values, dtype=pl.Float64)})
    for group in fixed_family(by, np.ones(len(values), dtype=bool)):
        members = group.members(slice(None))
        assert members.mean() >= 0.1
        assert (evaluate(by, group.rule, what="").fill_null(False).to_numpy() == members).all()


def test_the_forest_has_everyone_the_group_and_the_thirds_and_levels():
    rct, obs = pair(n_rct=3000, n_obs=6000, bias=1.0)
    record = record_of(rct, obs, group="x > 0.9", **QUICK)
    rows = {row["rule"]: row for row in record["forest"]}
    assert list(rows)[:4] == ["TRUE", "x > 0.9", "sex = 0", "sex = 1"]
    assert [row["rct_rows"] for row in record["forest"][4:]] == pytest.approx([1000] * 3, rel=0.25)
    for rule, bias in {"TRUE": 0.5, "sex = 0": 0, "sex = 1": 1}.items():
        assert abs(rows[rule]["bias"]["estimate"] - bias) < 3 * rows[rule]["bias"]["se"]
    assert record["lower_bound"] < 1 < record["upper_bound"]
    assert record["agreement"]["significance"]
    assert not record["agreement"]["estimate"]


def test_with_repeats_the_critical_value_is_that_of_the_claim_shown():
    record = record_of(*pair(bias=1.0), repeats=3, **QUICK)
    critical = record["critical"]
    assert critical["value"] == pytest.approx(critical["effect"]["estimate"], rel=1e-7)


def never_treating_the_mild():
    rng = np.random.default_rng(0)

    def study(rows, severe_share):
        x, severe = rng.normal(size=rows), rng.random(rows) < severe_share
        t = severe & (rng.random(rows) < 0.5)
        y = x + 3 * severe + t + rng.normal(size=rows)
        return pl.DataFrame({"x": x, "severe": 1 * severe, "t": 1 * t, "y": y})

    return study(800, 1.0), study(4000, 0.4)


def test_the_claim_leaves_out_those_who_are_never_treated():
    rct, obs = never_treating_the_mild()
    critical = record_of(rct, obs, test="ate")["critical"]
    assert critical["effect"]["estimate"] == pytest.approx(1, abs=0.15)
    assert critical["obs_rows_left_out"] == pytest.approx((obs["severe"] == 0).sum(), abs=20)


def test_a_group_in_which_no_one_is_treated_is_refused():
    with pytest.raises(kbias.DataError, match="none is treated"):
        record_of(*never_treating_the_mild(), group="severe = 0", **QUICK)
