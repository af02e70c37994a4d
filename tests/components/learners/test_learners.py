"""Learners, cross-fitting, splits and encodings."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

import kbias
from kbias.components.learners.crossfit import CrossFitter
from kbias.components.learners.estimator import Estimator
from kbias.estimation.scores.features import learner_features
from kbias.inference.kernel.encoder import UnitEncoder
from kbias.numerics.sampling import shuffle, split


@pytest.fixture
def fitter():
    rng = np.random.default_rng(0)
    with ThreadPoolExecutor(2) as pool:
        yield CrossFitter(
            features=rng.normal(size=(6000, 3)).astype(np.float32),
            fold=np.arange(6000) % 3,
            order=rng.permutation(6000),
            learner=kbias.Linear(),
            seed=0,
            most_rows=6000,
            pool=pool,
        )


EVERY_ROW = np.ones(6000, dtype=bool)


def test_the_linear_learner_agrees_with_scikit_learn_on_a_large_sample():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (20_000, 3))
    index = x @ [1, -0.5, 0.2] - 1
    y, event = index + rng.normal(size=20_000), 1.0 * (rng.random(20_000) < expit(index))
    assert kbias.Linear().fit(x, y, binary=False, seed=0)(x) == pytest.approx(
        LinearRegression().fit(x, y).predict(x), abs=0.01
    )
    assert kbias.Linear().fit(x, event, binary=True, seed=0)(x) == pytest.approx(
        LogisticRegression().fit(x, event).predict_proba(x)[:, 1], abs=0.005
    )


@pytest.mark.parametrize("learner", [kbias.LightGBM(), kbias.Forest(trees=30)])
def test_trees_learn_a_step_that_a_line_cannot(fitter, learner):
    truth = 2.0 * (np.abs(fitter.features[:, 0]) > 1)
    y = truth + np.random.default_rng(1).normal(size=6000)
    assert np.mean((fitter.predict(y, EVERY_ROW) - truth) ** 2) > 0.5
    assert np.mean((replace(fitter, learner=learner).predict(y, EVERY_ROW) - truth) ** 2) < 0.08


def test_a_row_is_never_predicted_by_a_model_that_saw_it(fitter):
    @dataclass(frozen=True)
    class Memory(kbias.AbstractLearner):
        name: ClassVar[str] = "memory"

        def fit(self, features, target, *, binary, seed):
            return lambda new: 1.0 * np.isin(new[:, 0] + new[:, 1], features[:, 0] + features[:, 1])

    seen = replace(fitter, learner=Memory()).predict(np.arange(6000) % 2 == 0, EVERY_ROW)
    assert seen.mean() < 0.001


def test_thinning_the_common_class_leaves_probabilities_calibrated(fitter):
    truth = expit(fitter.features[:, 0] - 3)
    event = np.random.default_rng(2).random(6000) < truth
    thinned = replace(fitter, most_rows=600).predict(event, EVERY_ROW)
    assert thinned.mean() == pytest.approx(event.mean(), rel=0.1)


def test_a_classifier_is_refused_for_a_continuous_target(fitter):
    with pytest.raises(kbias.UsageError, match="matching regressor"):
        replace(fitter, learner=Estimator(LogisticRegression())).predict(np.arange(6e3), EVERY_ROW)


@given(cells=st.lists(st.integers(0, 3), min_size=1, max_size=200), parts=st.integers(2, 5))
def test_a_split_is_even_within_every_cell(cells, parts):
    cell = np.array(cells)
    part = split(cell, None, parts, np.random.default_rng(0))
    assert all(np.ptp(np.bincount(part[cell == c], minlength=parts)) <= 1 for c in set(cells))


@given(clusters=st.lists(st.integers(0, 20), min_size=1, max_size=200))
def test_splits_and_shuffles_keep_clusters_whole(clusters):
    cluster, rng = np.array(clusters), np.random.default_rng(0)
    part = split(np.arange(len(cluster)) % 2, cluster, 3, rng)
    assert all(len(set(part[cluster == c])) == 1 for c in set(clusters))
    order = shuffle(len(cluster), cluster, rng)
    assert sorted(order) == list(range(len(cluster)))
    assert np.count_nonzero(np.diff(cluster[order])) == len(set(clusters)) - 1


@given(
    values=st.lists(st.none() | st.floats(-1e9, 1e9), min_size=4, max_size=40), ranks=st.booleans()
)
def test_any_column_is_encoded_as_finite_numbers(values, ranks):
    frame = pl.DataFrame({"x": pl.Series(values, dtype=pl.Float64)})
    trial = np.arange(len(values)) < 2
    unit = UnitEncoder(frame, trial, ranks=ranks)(np.arange(len(values)))
    assert ((unit >= 0) & (unit <= 1)).all()
    assert np.isfinite(learner_features(frame, trial, [~trial], 0)).all()
