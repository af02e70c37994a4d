"""The scan's family, its sums and its findings, against brute force and planted truths."""

import datetime as dt
from itertools import combinations

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import kbias
from kbias.data.sql.conditions import evaluate
from kbias.inference.scan.rules import Family
from kbias.inference.scan.sums import SubgroupSums
from kbias.numerics.cuts import round_cuts
from tests.support import context, scores_of


def columns(rng, rows):
    wards = ["O'Neil", "east [bold]", 'say "x"']
    return pl.DataFrame(
        {
            "age": rng.integers(40, 95, rows).astype(float),
            "diabetes": (rng.random(rows) < 0.3).astype(float),
            "ward name": pl.Series(rng.choice(wards, rows), dtype=pl.Enum(sorted(wards))),
            "bmi": pl.Series(
                np.where(rng.random(rows) < 0.1, np.nan, rng.normal(27, 4, rows)), nan_to_null=True
            ),
            "seen": [
                dt.date(2020, 1, 1) + dt.timedelta(int(d)) for d in rng.integers(0, 900, rows)
            ],
        }
    )


def scanned(seed, bias, rows=4000):
    rng = np.random.default_rng(seed)
    by = columns(rng, rows)
    gap = rng.normal(size=rows) - bias(by)
    return kbias.Scan().prepare(scores_of(by, gap, rng.random(rows) < 0.5), context())


def where(sql):
    return lambda by: evaluate(by, sql, what="rule").to_numpy()


def test_the_family_is_counted_as_brute_force_counts_it():
    family = Family(columns(np.random.default_rng(0), 300), np.ones(300, dtype=bool), 3, 3)

    def possible(rule):
        for a, b in combinations(rule, 2):
            interval = {a.side, b.side} == {">", "<="} and max(a.first, b.first) <= min(
                a.last, b.last
            )
            if a.column == b.column and not interval:
                return False
        return True

    counted = [sum(map(possible, combinations(family.conditions, d))) for d in range(4)]
    assert family.sizes.tolist() == counted


@given(seed=st.integers(0, 500), picks=st.lists(st.integers(0, 10**6), max_size=4))
def test_a_rule_selects_the_same_rows_as_its_sql(seed, picks):
    by = columns(np.random.default_rng(seed), 120)
    family = Family(by, np.arange(120) < 80, 4, 7)
    rule = tuple(sorted({pick % len(family.conditions) for pick in picks}))
    assert (family.members(rule) == where(family.sql(rule))(by)).all()


@given(values=st.lists(st.floats(-1e12, 1e12), min_size=2, max_size=80), most=st.integers(1, 99))
def test_cuts_rise_and_each_one_splits_the_rows(values, most):
    ordered = np.sort(values)
    below = np.searchsorted(ordered, round_cuts(ordered, most), "right")
    assert len(below) <= most
    assert (np.diff([0, *below, len(ordered)]) > 0).all()


@pytest.mark.parametrize("clustered", [False, True])
def test_subgroup_sums_match_a_direct_computation(clustered):
    rng = np.random.default_rng(3)
    x, trial, treated = rng.random(900), np.arange(900) < 300, rng.random(900) < 0.5
    # The subgroup is much the noisier in the observational rows, so its own variance decides.
    gap = rng.normal(size=900) * np.where(trial, 1, 0.1 + 3 * (x < 0.3)) + trial
    unit = np.arange(900) // 5 if clustered else np.arange(900)
    scores = scores_of({"x": x}, gap, treated, trial, unit if clustered else None)
    rows = x < 0.3
    mean, z = SubgroupSums(scores, [x < 2, x > 0.2, rows]).means(gap)

    expected = gap[rows].sum() / trial[rows].sum()
    deviations = np.bincount(unit[rows], (gap - expected * trial)[rows])
    df = min(len(set(unit[rows & (scores.cell == c)])) for c in range(4)) - 1
    t = gap[rows].sum() / np.sqrt((deviations**2).sum() * (df + 1) / df)
    assert mean[2] == pytest.approx(expected)
    assert z[2] == pytest.approx(stats.norm.isf(stats.t.sf(t, df)))


def test_a_small_planted_subgroup_is_named_alone_with_a_bound_under_the_truth():
    rule = "age > 75 AND diabetes = 1"
    (found,) = scanned(0, lambda by: 2.0 * where(rule)(by)).subgroups()
    assert found.rule == rule
    assert 1.6 < found.lower_bound < 2


def test_the_rule_covers_a_group_whose_quiet_part_gives_the_best_bound():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 10, 20_000).astype(float)
    gap = rng.normal(size=20_000) * np.where(x == 2, 6, 1) - 5 * (x <= 2)
    scores = scores_of({"x": x}, gap, rng.random(20_000) < 0.5)
    assert kbias.Scan().prepare(scores, context()).subgroups()[0].rule == "x <= 2"


@pytest.mark.parametrize("edge", [0.121, 0.178, 0.225, 0.272])
def test_a_large_trial_places_an_edge_within_a_fortieth_of_its_rows(edge):
    rng = np.random.default_rng(0)
    x = rng.random(10_000)
    scores = scores_of({"x": x}, rng.normal(size=10_000) - 2 * (x < edge), rng.random(10_000) < 0.5)
    named = kbias.Scan().prepare(scores, context()).subgroups()[0].rows
    assert (named != (x < edge)).mean() < 1 / 40


def test_a_large_bias_is_not_counted_as_noise():
    """However large the bias, its bound stays the same distance under the estimate."""
    rng = np.random.default_rng(0)
    x, noise, treated = (rng.random(600) < 0.4) * 1.0, rng.normal(size=600), rng.random(600) < 0.5
    margins = []
    for bias in (1, 10):
        scores = scores_of({"x": x}, noise - bias * x, treated)
        (found,) = kbias.Scan().prepare(scores, context()).subgroups()
        margins.append(bias - found.lower_bound)
    assert margins[1] == pytest.approx(margins[0], abs=0.03)


def test_subgroups_of_opposite_sign_are_both_named_strongest_first():
    first, second = "bmi IS NULL", "\"ward name\" = 'O''Neil' AND bmi > 30"
    found = scanned(1, lambda by: 3.0 * where(first)(by) - 2.0 * where(second)(by)).subgroups()
    assert [subgroup.rule for subgroup in found[:2]] == [first, second]


def test_a_bias_in_everyone_is_reported_as_everyone():
    assert [subgroup.rule for subgroup in scanned(2, lambda by: 1.0).subgroups()] == ["TRUE"]


def test_no_bias_gives_no_finding():
    assert sum(bool(scanned(seed, lambda by: 0.0, 1000).subgroups()) for seed in range(30)) <= 2


def test_rare_events_in_a_small_arm_do_not_reject_a_true_null():
    """Events cluster in one subgroup, whose few controls often have none."""
    rejections = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        by, treated = columns(rng, 1500), rng.random(1500) < 0.9
        event = rng.random(1500) < np.where(by["diabetes"].to_numpy() == 1, 0.06, 0.005)
        gap = event * np.where(treated, 1 / 0.9, -1 / 0.1)
        prepared = kbias.Scan().prepare(scores_of(by, gap, treated), context())
        rejections += prepared.evaluate(0.0).p_value <= 0.05
    assert stats.binom.sf(rejections - 1, 60, 0.05) > 0.01
