"""Penalised linear and logistic regression."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import logit

from kbias.components.learners.base import Predictor
from kbias.components.learners.index import IndexLearner
from kbias.components.learners.penalised import informative_weights
from kbias.components.learners.terms import Scaler
from kbias.numerics.arrays import Floats
from kbias.numerics.logistic import logistic_loss
from kbias.numerics.newton import minimise


@dataclass(frozen=True)
class Linear(IndexLearner):
    """Ridge or logistic regression, with the penalty chosen by generalised cross-validation."""

    name: ClassVar[str] = "linear"
    in_methods: ClassVar[str] = "linear and logistic regression"

    def fit_index(
        self, features: Floats, target: Floats, weight: Floats | None, binary: bool, seed: int
    ) -> Predictor:
        return fit_linear_index(features, target, binary=binary, weight=weight)


def fit_linear_index(
    features: Floats, target: Floats, *, binary: bool, weight: Floats | None = None
) -> Predictor:
    """The linear predictor: of the mean, or of the log-odds for a binary target."""
    standardise = _standardiser(features)
    mass = informative_weights(target, weight)
    mean, root = float(np.average(target, weights=mass)), np.sqrt(mass)
    scaled = standardise(features)
    centre = np.average(scaled, axis=0, weights=mass)
    penalty, slopes = _ridge((scaled - centre) * root[:, None], (target - mean) * root, mass.sum())
    coefficients = np.r_[mean - centre @ slopes, slopes]
    if binary:
        design = np.column_stack([np.ones(len(target)), scaled])
        ridge = np.r_[1e-9, np.full(len(slopes), max(penalty * mean * (1 - mean), 0.1))]
        start = np.r_[logit(mean), np.zeros(len(slopes))]
        coefficients = minimise(
            logistic_loss(design, target, mass), start, ridge, 1e-2
        ).coefficients
    return lambda new: coefficients[0] + standardise(new) @ coefficients[1:]


def _standardiser(features: Floats) -> Predictor:
    """Gives every column unit spread, within the smooth model's limits on wild values."""
    scaler = Scaler.of(features)
    low, high = scaler.low.astype(np.float64), scaler.high.astype(np.float64)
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
