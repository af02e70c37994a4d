"""The pool's variance and degrees of freedom, against closed forms, mice and simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kbias.estimation.pooling import Shared, pool, precision_weights
from kbias.numerics.units import Estimate

errors = st.lists(st.floats(0.01, 10), min_size=2, max_size=8).map(np.array)


def estimates(se, values=None):
    return [Estimate(*each) for each in zip(values or [0.0] * len(se), se, strict=True)]


def test_rubins_rules_give_mices_figures():
    copies = [Estimate(value, (value - 10) ** 0.5) for value in range(13, 18)]
    pooled = pool(copies, [None] * 5)
    assert (pooled.estimate, pooled.se**2, pooled.df) == pytest.approx((15, 8, 28.444), abs=5e-4)
    assert pooled.missing_information == pytest.approx(3 / 8)
    # Barnard and Rubin: 1 / (1 / 28.444 + 1 / (11 / 13 * 10 * 0.625))
    assert pool(copies, [10] * 5).df == pytest.approx(4.4594, abs=5e-5)


@pytest.mark.parametrize("df", [None, 12])
def test_equal_copies_are_one_copy(df):
    pooled = pool([Estimate(2, 3)] * 4, [df] * 4)
    assert (pooled.estimate, pooled.se, pooled.df, pooled.missing_information) == (2, 3, df, 0)


def test_two_samples_have_welchs_degrees_of_freedom():
    rng = np.random.default_rng(0)
    one, other = rng.normal(0, 3, 6), rng.normal(0, 1, 40)
    means = [Estimate(each.mean(), stats.sem(each)) for each in (one, -other)]
    pooled = pool(means, [5, 39], np.array([0.5, 0.5]))
    welch = stats.ttest_ind(one, other, equal_var=False)
    assert (pooled.estimate / pooled.se, pooled.df) == pytest.approx((welch.statistic, welch.df))


def test_a_small_study_does_not_set_the_degrees_of_freedom():
    se = np.array([0.1, 0.1, 1.0])
    assert pool(estimates(se), [300, 300, 3], precision_weights(se)).df > 550


@given(errors)
def test_precisions_add(se):
    pooled = pool(estimates(se), [None] * len(se), precision_weights(se))
    assert pooled.se**-2 == pytest.approx((se**-2).sum())


@given(errors, st.integers(2, 500))
def test_an_error_that_all_share_does_not_shrink(se, df):
    weights = precision_weights(se)
    pooled = pool(estimates(se), [df] * len(se), weights, Shared.wholly(se, df))
    assert (pooled.se, pooled.df) == pytest.approx((weights @ se, df))


@given(errors, st.integers(0, 1000))
def test_the_variance_is_the_quadratic_form(own, seed):
    loadings = np.random.default_rng(seed).normal(size=(len(own), 5))
    covariance, weights = loadings @ loadings.T + np.diag(own**2), precision_weights(own)
    each = estimates(np.sqrt(np.diag(covariance)))
    pooled = pool(each, [None] * len(own), weights, Shared(loadings @ loadings.T))
    assert pooled.se**2 == pytest.approx(weights @ covariance @ weights)


def test_ten_studies_against_one_small_trial_cover_as_the_trial_allows():
    """The studies' errors average out, so the trial's five degrees of freedom are what is left."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(2000):
        trial, studies = rng.normal(size=6), rng.normal(size=(10, 12))
        shared, own = stats.sem(trial), studies.std(axis=1, ddof=1) / 12**0.5
        se = np.hypot(shared, own)
        df = se**4 / (shared**4 / 5 + own**4 / 11)
        gaps = estimates(se, [*(studies.mean(axis=1) - trial.mean())])
        pooled = pool(gaps, df, np.full(10, 0.1), Shared.wholly(np.full(10, shared), 5))
        covered.append(abs(pooled.estimate) < stats.t.ppf(0.975, pooled.df) * pooled.se)
    assert 0.935 < np.mean(covered) < 0.965  # 95%, give or take three standard errors
