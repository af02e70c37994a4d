"""Weighted regressions whose first coefficient is a log ratio, and their augmentation.

A fit returns that coefficient, and how far each row moves it for each unit of its weight. Weighted,
summed within clusters and squared, these influences add up to the robust variance.
"""

import numpy as np
from scipy.special import expit

from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.logistic import logistic_loss
from kbias.numerics.newton import Loss, minimise
from kbias.numerics.units import Units, effective_rows

LARGEST_LOG, LARGEST_VARIANCE = 15.0, 1e9
"""Beyond these, a log ratio counts as infinite, or as unknown."""
RIDGE = 1e-3
"""The penalty on the other coefficients, worth a thousandth of one row. It moves no estimate, but
keeps the fit finite when a column is constant in a subgroup, or a rare level has no event."""


def fit_log_ratio(loss: Loss, columns: int) -> tuple[Floats, Floats]:
    """The coefficients, and the first row of the inverse information, for weights of mean 1.

    Both are NaN if the first coefficient has no finite estimate, as when one arm has no event.
    """
    found = minimise(loss, np.zeros(columns), np.r_[1e-12, np.full(columns - 1, RIDGE)], 1e-14)
    inverse = np.linalg.inv(found.hessian)[0]
    finite = abs(found.coefficients[0]) < LARGEST_LOG and inverse[0] < LARGEST_VARIANCE
    if found.converged and finite:
        return found.coefficients, inverse
    return np.full(columns, np.nan), np.full(columns, np.nan)


def fit_logistic(design: Floats, outcome: Floats, weight: Floats) -> tuple[float, Floats]:
    """The log odds ratio of the design's first column, and each row's influence."""
    unit = weight.mean()
    slopes, inverse = fit_log_ratio(logistic_loss(design, outcome, weight / unit), design.shape[1])
    return float(slopes[0]), design @ inverse * (outcome - expit(design @ slopes)) / unit


def expected_influence(influence: Floats, predictions: Floats, arm: Mask, units: Units) -> Floats:
    """At every row, the influence expected of it in one arm, by a regression in that arm.

    `predictions` has a column for each fitted probability or share. The fit is carried over to the
    other arm, so it must take no slope from noise:

    - Predictions that are nearly constant or collinear would get vast slopes. So each has a ridge
      of one row, with the variance p (1 - p) of what it predicts.
    - Out-of-fold predictions differ between folds by chance, and a fold holds whole clusters. So a
      cluster's mean counts as one row, and only differences within clusters count in full.
    """
    weight, cluster = units.weigh(arm)[arm], units.take(arm).cluster
    weight *= effective_rows(weight) / weight.sum()
    table = np.column_stack([influence[arm], predictions[arm]])
    means = np.average(table, axis=0, weights=weight)
    table -= means
    if cluster is not None:
        mass, size = np.bincount(cluster, weight)[cluster], np.bincount(cluster)[cluster]
        for column in table.T:
            column -= (1 - size**-0.5) * np.bincount(cluster, weight * column)[cluster] / mass
    products = (table.T * weight) @ table
    ridge = np.maximum(means[1:] * (1 - means[1:]), 1e-4)
    slopes = np.linalg.solve(products[1:, 1:] + np.diag(ridge), products[1:, 0])
    return means[0] + (predictions - means[1:]) @ slopes
