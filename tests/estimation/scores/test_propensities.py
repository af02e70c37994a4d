"""Fitted propensities, against the true ones and against scikit-learn."""

import numpy as np
import pytest
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

import kbias
from kbias.components.learners.crossfit import CrossFitter
from kbias.estimation.scores.folds import fitting_pool
from kbias.estimation.scores.propensity import start_propensity
from kbias.numerics.sampling import shuffle, split
from kbias.numerics.units import Units


def fitted(x, member, learner, cluster=None, most_rows=10**6):
    rng, everyone = np.random.default_rng(0), np.ones(len(x), dtype=bool)
    fold, order = split(1 * member, cluster, 5, rng), shuffle(len(x), cluster, rng)
    with fitting_pool() as pool:
        fitter = CrossFitter(x.astype(np.float32), fold, order, learner, 0, most_rows, pool)
        return start_propensity(fitter, member, everyone, Units(cluster=cluster))(), fold


def test_a_linear_propensity_is_the_logistic_regression_of_the_other_folds():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (4000, 3))
    member = rng.random(4000) < expit(x @ [1.0, -0.5, 0.0] - 1)
    propensity, fold = fitted(x, member, kbias.Linear())
    reference = LogisticRegression(C=1e6).fit(x[fold != 0], member[fold != 0])
    assert propensity[fold == 0] == pytest.approx(
        reference.predict_proba(x[fold == 0])[:, 1], abs=0.005
    )


def test_thinning_the_larger_class_leaves_the_odds_true():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(40_000, 3))
    truth = 0.7 * x[:, 0] + 0.4 * x[:, 1] ** 2 - 3.5
    member = rng.random(len(x)) < expit(truth)
    propensity, _ = fitted(x, member, kbias.LightGBM(), most_rows=3000)
    assert np.mean(np.abs(logit(propensity) - truth)) < 0.12
    assert propensity.sum() == pytest.approx(member.sum(), rel=0.05)


def test_covariates_of_randomised_clusters_predict_nothing():
    rng = np.random.default_rng(2)
    cluster = np.repeat(np.arange(30), 50)
    x, member = rng.normal(size=(30, 6))[cluster], cluster % 2 == 0
    by_row, tempered = (fitted(x, member, kbias.Linear(), c)[0] for c in (None, cluster))
    assert by_row.std() > 0.15
    assert tempered.std() < by_row.std() / 2
