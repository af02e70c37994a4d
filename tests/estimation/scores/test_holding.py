"""What stays in memory once the models are fitted. `benchmarks/` measures how much that is."""

import gc
import weakref

import numpy as np
import polars as pl
import pytest

from kbias.estimation import splits
from kbias.estimation.plan import make_plan
from kbias.estimation.routes.choice import compare, open_pair
from kbias.estimation.scores import features
from tests.support import comparison_of, pair, record_of, settings_of


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_a_large_study_keeps_only_a_sample_of_its_features(monkeypatch, scale):
    made = []

    def watched(*arguments):
        found = features.study_features(*arguments)
        made.append((weakref.ref(found[0]), found[0].copy()))
        return found

    monkeypatch.setattr(features, "MOST_KEPT", 200)
    monkeypatch.setattr(splits, "study_features", watched)
    rct, obs = (table.with_columns(pl.col("y") + 10) for table in pair())
    comparison = comparison_of(rct, obs, scale=scale, learner="linear")
    gc.collect()

    [(alive, whole)] = made
    assert alive() is None
    sample = comparison.scored.features
    assert len(sample.rows) == 600
    in_trial = sample.among(np.arange(len(whole)) < len(rct))
    assert len(in_trial) == 200
    assert np.array_equal(sample.at(in_trial), whole[in_trial])


def test_a_comparison_leaves_the_study_whole_and_does_not_keep_it():
    rct, obs = pair()
    rct = rct.with_columns(
        x=pl.when(pl.int_range(pl.len()) < 100).then(5 + pl.col("x")).otherwise("x")
    )
    opened = open_pair(make_plan(settings_of(rct, obs, learner="linear")))
    covariates, study = opened.study.covariates.clone(), weakref.ref(opened.study)
    comparison = compare(opened)
    used = comparison.scored.sides.rows
    assert not used.all()
    assert comparison.scored.scores.by.equals(covariates.filter(used))
    assert opened.study.covariates.equals(covariates)
    del opened
    gc.collect()
    assert study() is None


def test_features_made_on_demand_give_the_same_result(monkeypatch):
    rct, obs = (
        table.with_columns(site=pl.format("s{}", pl.int_range(pl.len()) % 3)) for table in pair()
    )
    held = record_of(rct, obs, test="ate")
    monkeypatch.setattr(features, "MOST_HELD", 100)
    made = record_of(rct, obs, test="ate")
    assert made["corrected"]["interval"] == pytest.approx(held["corrected"]["interval"], rel=1e-3)
