from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from kbias.data.load import load_study
from kbias.estimation.scores.folds import fitting_pool
from kbias.estimation.scores.overlap import ONE_ARM, TOO_FEW, data_record, weak_overlap
from kbias.estimation.scores.support import find_support
from tests.support import settings_of


def people(rng, rows, trial, keep=lambda a, b: True, never=lambda a, b: False, shift=0.0):
    a, b = rng.normal(size=(2, rows))
    treated = rng.random(rows) < (0.5 if trial else expit(0.5 * a) * ~np.asarray(never(a, b)))
    table = pl.DataFrame({"a": a + shift, "b": b, "t": 1 * treated, "y": rng.normal(size=rows)})
    return table.filter(np.broadcast_to(keep(a, b), rows))


def support_of(study):
    arms = [~study.in_trial & (study.treated == arm) for arm in (0, 1)]
    with fitting_pool() as pool:
        return find_support(study, arms, pool)


def found(rct, obs, **keywords):
    study = load_study(settings_of(rct, obs, **keywords), ())
    return study, support_of(study), *(study.covariates[name].to_numpy() for name in "ab")


def corner(a, b):
    return (a > 0.3) & (b > 0.3)


def off_the_band(a, b):
    return a + b < 1.2


def test_nobody_is_set_aside_where_the_studies_overlap():
    rng = np.random.default_rng(0)
    _, support, _, _ = found(people(rng, 800, True, shift=0.3), people(rng, 3000, False))
    assert support.used.all()
    assert support.either_arm.all()
    assert not support.beyond_trial.any()


def test_a_contraindication_is_set_aside_in_both_studies():
    rng = np.random.default_rng(1)
    study, support, a, b = found(people(rng, 1000, True), people(rng, 4000, False, never=corner))
    for rows in (study.in_trial, ~study.in_trial):
        assert support.either_arm[rows & corner(a, b)].mean() < 0.15
        assert support.used[rows & ~corner(a, b)].mean() > 0.97
    counts = {e["reason"]: e["rows"] for e in data_record(study, support)["rct"]["left_out"]}
    assert counts[ONE_ARM] == (study.in_trial & ~support.either_arm & ~study.outside).sum()
    assert sum(counts.values()) == (study.in_trial & ~support.used).sum()


def test_trial_rows_with_no_counterpart_are_set_aside():
    rng = np.random.default_rng(2)
    study, support, a, b = found(people(rng, 1000, True), people(rng, 4000, False, off_the_band))
    assert support.used[a + b > 1.6].mean() < 0.1
    assert support.used[a + b < 1.0].mean() > 0.99
    assert TOO_FEW in [entry["reason"] for entry in data_record(study, support)["rct"]["left_out"]]


def test_people_whom_the_trial_lacks_are_marked_and_kept():
    rng = np.random.default_rng(3)
    _, support, a, b = found(people(rng, 1000, True, off_the_band), people(rng, 4000, False))
    assert support.beyond_trial[a + b > 1.6].mean() > 0.95
    assert support.beyond_trial[a + b < 1.0].mean() < 0.01
    assert support.used.mean() > 0.99


def test_the_outcome_and_the_seed_play_no_part_and_one_row_little():
    rng = np.random.default_rng(4)
    rct, obs = people(rng, 400, True), people(rng, 900, False, off_the_band, corner)

    def kept(rct, obs, **keywords):
        _, support, a, _ = found(rct, obs, **keywords)
        return set(a[support.used])

    first = kept(rct, obs)
    assert len(first) < len(rct) + len(obs) - 30
    assert first == kept(*(t.with_columns(pl.col("y").reverse()) for t in (rct, obs)), seed=7)
    assert len(first ^ kept(rct[1:], obs)) < 15


@pytest.mark.parametrize("seed", range(3))
def test_covariates_of_a_few_clusters_are_not_learned_by_heart(seed):
    rng = np.random.default_rng(seed)

    def clinics(trial):
        clinic = rng.integers(25, size=1500)
        a, b = rng.normal(size=(2, 25))[:, clinic]
        return people(rng, 1500, trial).with_columns(a=a, b=b, clinic=clinic + 100 * trial)

    study, support, _, _ = found(clinics(True), clinics(False), cluster="clinic")
    assert support.used[~study.outside].mean() > 0.95


def test_a_study_alone_has_its_own_support():
    rng = np.random.default_rng(5)
    study, both, _, _ = found(people(rng, 300, True), people(rng, 3000, False, never=corner))
    obs = ~study.in_trial
    names = ("in_trial", "treated", "outcome", "outside", "beyond_trial", "group")
    columns = {name: getattr(study, name)[obs] for name in names}
    alone = support_of(replace(study, covariates=study.covariates.filter(obs), **columns))
    assert 0.8 < alone.either_arm.mean() < 0.9
    assert (alone.either_arm == both.either_arm[obs]).mean() > 0.99


@pytest.mark.parametrize(
    ("effective", "unmatched", "decisive"),
    [(400, 20, None), (400, 80, False), (400, 300, True), (60, 0, True), (60, 80, True)],
)
def test_weak_overlap_says_only_what_is_so(effective, unmatched, decisive):
    notices = weak_overlap({"control": (2000, 1500), "treated": (1000, effective)}, unmatched, 1000)
    assert [notice.decisive for notice in notices] == ([] if decisive is None else [decisive])
    message = "".join(notice.message for notice in notices)
    assert ("leans on a few rows" in message) == (effective == 60)
    assert ("does not cover them" in message) == (unmatched >= 80)
