"""Newton's method, against closed forms and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm

from kbias.numerics.logistic import logistic_loss
from kbias.numerics.newton import minimise


def test_least_squares_gives_the_ridge_estimate():
    rng = np.random.default_rng(0)
    x, y, ridge = rng.normal(size=(30, 3)), rng.normal(size=30), np.array([0.0, 2, 50])

    def loss(b):
        return ((x @ b - y) ** 2).sum() / 2, lambda: (x.T @ (x @ b - y), x.T @ x)

    found = minimise(loss, np.ones(3), ridge, 1e-14)
    assert found.converged
    assert found.coefficients == pytest.approx(np.linalg.solve(x.T @ x + np.diag(ridge), x.T @ y))


def test_a_logistic_regression_and_its_covariance_agree_with_statsmodels():
    rng = np.random.default_rng(0)
    x, weight = np.c_[np.ones(200), rng.normal(size=(200, 2))], rng.lognormal(size=200)
    y = 1.0 * (rng.logistic(size=200) < x @ [0.5, 1, -2])
    model = sm.GLM(y, x, sm.families.Binomial(), var_weights=weight).fit(tol=1e-12)
    found = minimise(logistic_loss(x, y, weight), np.zeros(3), np.zeros(3), 1e-14)
    assert found.coefficients == pytest.approx(model.params)
    assert np.linalg.inv(found.hessian) == pytest.approx(model.cov_params(), rel=1e-5)


def test_a_step_that_overshoots_is_halved():
    def loss(b):  # From beyond 1, full steps go from b to -b^3.
        root = np.hypot(1, b)
        return root[0], lambda: (b / root, np.diag(root**-3))

    found = minimise(loss, np.array([5.0]), np.zeros(1), 1e-14)
    assert found.coefficients == pytest.approx([0], abs=1e-6)


def test_a_loss_with_no_minimum_does_not_converge():
    def loss(b):
        return -np.log(b[0]), lambda: (-1 / b, np.diag(b**-2))

    assert not minimise(loss, np.ones(1), np.zeros(1), 1e-6).converged
