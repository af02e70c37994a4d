"""Penalised linear and logistic regression."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from kbias.components.learners.base import AbstractLearner, Predictor
from kbias.components.learners.penalised import informative_weights
from kbias.numerics.arrays import Floats
from kbias.numerics.logistic import logistic_loss
from kbias.numerics.newton import minimise
from kbias.numerics.sampling import thin


@dataclass(frozen=True)
class Linear(AbstractLearner):
    """Ridge or logistic regression, with the penalty chosen by generalised cross-validation."""

    name: ClassVar[str] = "linear"
    in_methods: ClassVar[str] = "linear and logistic regression"

    def fit(self, features: Floats, target: Floats, *, binary: bool, seed: int) -> Predictor:
        index = fit_linear_index(features, target, binary=binary)
        return (lambda new: expit(index(new))) if binary else index

    def fit_weighted(
        self, features: Floats, target: Floats, weight: Floats, *, binary: bool, seed: int
    ) -> Predictor:
        index = fit_linear_index(features, target, binary=binary, weight=weight)
        return (lambda new: expit(index(new))) if binary else index


def fit_linear_index(
    features: Floats, target: Floats, *, binary: bool, weight: Floats | None = None
) -> Predictor:
    """The linear predictor: of the mean, or of the log-odds for a binary target."""
    standardise = _standardiser(features, features[thin(np.arange(len(features)), 2000)])
    mass = informative_weights(target, weight)
    mean, root = float(np.average(target, weights=mass)), np.sqrt(mass)
    scaled = standardise(features)
    centre = np.average(scaled, axis=0, weights=mass)
    penalty, slopes = _ridge((scaled - centre) * root[:, None], (target - mean) * root, mass.sum())
    weights = np.r_[mean - centre @ slopes, slopes]
    if binary:
        design = np.column_stack([np.ones(len(target)), scaled])
        ridge = np.r_[1e-9, np.full(len(slopes), max(penalty * mean * (1 - mean), 0.1))]
        start = np.r_[logit(mean), np.zeros(len(slopes))]
        weights = minimise(logistic_loss(design, target, mass), start, ridge, 1e-2).coefficients
    return lambda new: weights[0] + standardise(new) @ weights[1:]


def _standardiser(features: Floats, sample: Floats) -> Predictor:
    # One wild value of a covariate must not become one wild weight.
    q1, q3, tail_low, tail_high = np.quantile(sample, [0.25, 0.75, 0.005, 0.995], axis=0)
    low = np.where(q3 > q1, np.minimum(tail_low, q1 - 3 * (q3 - q1)), -np.inf)
    high = np.where(q3 > q1, np.maximum(tail_high, q3 + 3 * (q3 - q1)), np.inf)
    low, high = np.maximum(low, features.min(axis=0)), np.minimum(high, features.max(axis=0))
    clipped = np.clip(features, low, high)
    centre, spread = clipped.mean(axis=0), clipped.std(axis=0)
    spread[spread < 1e-9] = np.inf
    return lambda new: (np.clip(new, low, high) - centre) / spread


def _ridge(design: Floats, centred: Floats, rows: float) -> tuple[float, Floats]:
    """The best penalty, and its slopes.

    scikit-learn's cross-validated estimators refit for every penalty. One eigendecomposition
    serves them all here.
    """
    eigenvalues, basis = np.linalg.eigh(design.T @ design)
    eigenvalues = np.maximum(eigenvalues, 0)
    moments = basis.T @ (design.T @ centred)
    penalties = np.geomspace(0.1, 1e3 * rows, 40)[:, None]
    inverse = 1 / (eigenvalues + penalties)
    residual = centred @ centred - (moments**2 * inverse * (2 - eigenvalues * inverse)).sum(axis=1)
    # Counting each degree of freedom 1.4 times (Kim and Gu 2004) curbs overfitting in small arms.
    free = rows - 1 - 1.4 * (eigenvalues * inverse).sum(axis=1)
    errors = np.where(free > 0, residual / np.maximum(free, 1e-9) ** 2, np.inf)
    best = int(np.argmin(errors))
    return float(penalties[best, 0]), basis @ (moments * inverse[best])
