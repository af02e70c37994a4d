"""Sampling weights and feature names, as learners receive them."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from scipy.special import expit

import kbias
from kbias.components.learners.crossfit import CrossFitter


@dataclass(frozen=True)
class Unweighted(kbias.AbstractLearner):
    name: ClassVar[str] = "unweighted"

    def fit(self, features, target, *, binary, seed):
        return kbias.Linear().fit(features, target, binary=binary, seed=seed)


def out_of_fold(learner, x, y, most_rows=10**6, **more):
    rows = np.arange(len(y))
    with ThreadPoolExecutor(1) as pool:
        fitter = CrossFitter(
            x.astype(np.float32), rows % 2, rows, learner, 0, most_rows, pool, **more
        )
        return fitter.predict(y, rows >= 0)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    "learner", [kbias.Linear(), kbias.LightGBM(), kbias.Forest(trees=10), Unweighted()]
)
def test_weights_undo_sampling_that_depends_on_the_outcome(learner, binary):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1.5, 1.5, (30_000, 2))
    truth = expit(x[:, 0] - 2) if binary else 0.3 * x[:, 0]
    y = 1.0 * (rng.random(len(x)) < truth) if binary else truth + rng.normal(0, 0.3, len(x))
    weight = np.where(y > truth, 1.0, np.where(x[:, 1] > 0, 8.0, 2.0))
    kept = rng.random(len(x)) < 1 / weight
    x, y, truth, weight = x[kept], y[kept], truth[kept], weight[kept]
    error = out_of_fold(learner, x, y, 3000, weight=weight) - truth
    assert max(abs(error[half].mean()) for half in (x[:, 1] > 0, x[:, 1] < 0)) < 0.03
    assert (out_of_fold(learner, x, y) - truth).mean() > 0.1


def test_a_learner_is_told_the_names_of_the_features():
    @dataclass(frozen=True)
    class Picky(kbias.AbstractLearner):
        name: ClassVar[str] = "picky"
        column: int = 0

        def named(self, names):
            return Picky(names.index("dose"))

        def fit(self, features, target, *, binary, seed):
            return lambda new: new[:, self.column]

    x = np.random.default_rng(0).random((50, 2))
    fitted = out_of_fold(Picky(), x, np.arange(50) < 25, names=("age", "dose"))
    assert fitted == pytest.approx(x[:, 1], abs=1e-6)
