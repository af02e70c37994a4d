"""What stays in memory once the models are fitted. `benchmarks/` measures how much that is."""

import gc
import weakref

import numpy as np
import polars as pl
import pytest

from kbias.components.registry import resolve
from kbias.data.load import load_study
from kbias.designs.plan import make_plan
from kbias.scores import features, folds
from kbias.scores.comparison import compare
from tests.support import comparison_of, pair, settings_of


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_a_large_study_keeps_only_a_sample_of_its_features(monkeypatch, scale):
    made = []

    def watched(*arguments):
        found = features.study_features(*arguments)
        made.append((weakref.ref(found[0]), found[0].copy()))
        return found

    monkeypatch.setattr(features, "MOST_KEPT", 200)
    monkeypatch.setattr(folds, "study_features", watched)
    rct, obs = (table.with_columns(pl.col("y") + 10) for table in pair())
    comparison = comparison_of(rct, obs, scale=scale, learner="linear")
    gc.collect()

    [(alive, whole)] = made
    assert alive() is None
    sample = comparison.features
    assert len(sample.rows) == 600
    in_trial = sample.among(np.arange(len(whole)) < len(rct))
    assert len(in_trial) == 200
    assert np.array_equal(sample.at(in_trial), whole[in_trial])


def test_only_the_last_comparison_takes_the_covariates_from_the_study():
    rct, obs = pair()
    rct = rct.with_columns(x=pl.when(pl.int_range(pl.len()) < 100).then(5.0).otherwise("x"))
    settings = settings_of(rct, obs, learner="linear")
    study, plan = load_study(settings), make_plan(settings, resolve(settings))
    covariates = study.covariates.clone()
    with folds.fitting_pool() as pool:
        first = compare(study, plan, 0, pool)
        assert not first.used.all()
        assert first.scores.by.equals(covariates.filter(first.used))
        assert study.covariates.equals(covariates)
        assert compare(study, plan, 0, pool, last=True).scores.by.equals(first.scores.by)
    assert study.covariates.width == 0
