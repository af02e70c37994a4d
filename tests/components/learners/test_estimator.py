"""What a scikit-learn estimator is given: names if it picks columns by them, and weights."""

import numpy as np
import polars as pl
import pytest
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import kbias
from kbias.components.learners.estimator import Estimator
from tests.support import pair, result_of

SEX = pl.col("sex").replace_strict({0: "f", 1: "m"})


def bias_with(*steps):
    learner = make_pipeline(*steps, LinearRegression())
    frames = (frame.with_columns(SEX) for frame in pair(n_rct=300, n_obs=600))
    return result_of(*frames, learner=learner, test="ate").average["bias"]["estimate"]


def picking(columns):
    return make_column_transformer(("passthrough", columns))


@pytest.mark.parametrize(
    ("names", "places"),
    [(["x"], [2]), (["sex", "x"], [0, 1, 2]), (make_column_selector("sex="), [0, 1])],
)
def test_columns_picked_by_name_are_those_picked_by_place(names, places):
    by_place = FunctionTransformer(lambda matrix: matrix[:, places])
    assert bias_with(picking(names)) == pytest.approx(bias_with(by_place), abs=1e-4)


def test_an_unknown_name_is_answered_with_the_features():
    with pytest.raises(kbias.UsageError, match=r"names 'age'.*features sex=f, sex=m, x\."):
        bias_with(picking(["age"]))


def test_a_failure_is_laid_at_the_estimators_door():
    with pytest.raises(kbias.PluginError, match="from sklearn"):
        bias_with(picking([7]))


@pytest.mark.parametrize(
    ("estimator", "error"),
    [
        (LinearRegression(), 1e-9),
        (make_pipeline(StandardScaler(), LinearRegression()), 1e-9),
        (KNeighborsRegressor(200), 0.02),
    ],
)
def test_a_weighted_fit_gives_the_weighted_mean(estimator, error):
    rng = np.random.default_rng(0)
    target, weight = rng.normal(size=(200,)), np.ones(200)
    weight[target > 0] = 4
    weight /= weight.mean()
    model = Estimator(estimator).fit_weighted(
        np.ones((200, 1)), target, weight, binary=False, seed=0
    )
    assert model(np.ones((1, 1)))[0] == pytest.approx(weight @ target / 200, abs=3 * error)
