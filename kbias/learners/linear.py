"""Penalised linear and logistic regression: a learner and, with curves, the start for boosting."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from kbias.learners.base import AbstractLearner, Predictor
from kbias.numerics.arrays import Floats
from kbias.numerics.sampling import thin

Block = Callable[[Floats], Floats]
MOST_TERMS = 200
# A block must lower the cross-validated error by this many times the error of one row.
LEAST_GAIN = 4.0


@dataclass(frozen=True)
class Linear(AbstractLearner):
    """Ridge or logistic regression, with the penalty chosen by generalised cross-validation."""

    name: ClassVar[str] = "linear"

    def fit(self, features: Floats, target: Floats, *, binary: bool, seed: int) -> Predictor:
        index = fit_linear_index(features, target, binary=binary)
        return (lambda new: expit(index(new))) if binary else index

    def fit_weighted(
        self, features: Floats, target: Floats, weight: Floats, *, binary: bool, seed: int
    ) -> Predictor:
        index = fit_linear_index(features, target, binary=binary, weight=weight)
        return (lambda new: expit(index(new))) if binary else index


def fit_linear_index(
    features: Floats,
    target: Floats,
    *,
    binary: bool,
    curves: bool = False,
    weight: Floats | None = None,
) -> Predictor:
    """The linear predictor: of the mean, or of the log-odds for a binary target.

    With `curves`, smooth additive terms and pairwise products join it. Each block has its own
    penalty, and is left out unless it predicts what the blocks before it leave.
    """
    sample = features[thin(np.arange(len(features)), 2000)]
    standardise = _standardiser(features, sample)
    scaled = standardise(features)
    mean = float(np.average(target, weights=weight))
    residual = target - mean
    mass = np.ones(len(target))
    if weight is not None:
        # Scaled so that they add up to the number of plain rows that would be as informative.
        mass = weight * (weight @ residual**2) / max(weight**2 @ residual**2, 1e-300)
        residual = residual * np.sqrt(mass)
    blocks: list[Block] = []
    columns, penalties = [], []
    for block in (_same, *(_curved_blocks(standardise(sample)) if curves else ())):
        terms = block(scaled)
        design = terms - np.average(terms, axis=0, weights=weight)
        if weight is not None:
            design *= np.sqrt(mass)[:, None]
        penalty, slopes, gain = _ridge(design, residual, mass.sum())
        if not blocks or gain > LEAST_GAIN:
            residual = residual - design @ slopes
            blocks.append(block)
            columns.append(terms)
            penalties.append(np.full(design.shape[1], penalty))

    design = np.column_stack([np.ones(len(target)), *columns])
    ridge = np.concatenate([[0], *penalties])
    if binary:
        weights = _logistic(design, target, mass, ridge * mean * (1 - mean))
    else:
        design *= np.sqrt(mass)[:, None]
        moments = design.T @ (np.sqrt(mass) * target)
        weights = np.linalg.solve(design.T @ design + np.diag(ridge), moments)

    def index(new: Floats) -> Floats:
        scaled = standardise(new)
        return weights[0] + np.hstack([block(scaled) for block in blocks]) @ weights[1:]

    return index


def _standardiser(features: Floats, sample: Floats) -> Block:
    # One wild value of a covariate must not become one wild weight.
    q1, q3, tail_low, tail_high = np.quantile(sample, [0.25, 0.75, 0.005, 0.995], axis=0)
    low = np.where(q3 > q1, np.minimum(tail_low, q1 - 3 * (q3 - q1)), -np.inf)
    high = np.where(q3 > q1, np.maximum(tail_high, q3 + 3 * (q3 - q1)), np.inf)
    low, high = np.maximum(low, features.min(axis=0)), np.minimum(high, features.max(axis=0))
    clipped = np.clip(features, low, high)
    centre, spread = clipped.mean(axis=0), clipped.std(axis=0)
    spread[spread < 1e-9] = np.inf
    return lambda new: (np.clip(new, low, high) - centre) / spread


def _same(scaled: Floats) -> Floats:
    return scaled


def _curved_blocks(sample: Floats) -> Iterator[Block]:
    """Bounded terms, so that nothing runs away at the edge of the data."""
    knots = np.quantile(sample, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    numeric = np.flatnonzero([len(np.unique(column)) > 4 for column in sample.T])
    if 0 < len(numeric) * len(knots) <= MOST_TERMS:
        yield lambda scaled: np.hstack(
            [np.exp(-((scaled[:, numeric] - knot[numeric]) ** 2)) for knot in knots]
        )
    left, right = np.triu_indices(sample.shape[1])
    if len(left) <= MOST_TERMS:

        def products(scaled: Floats) -> Floats:
            bounded = np.clip(scaled, -3, 3)
            return bounded[:, left] * bounded[:, right]

        yield products


def _ridge(design: Floats, centred: Floats, rows: float) -> tuple[float, Floats, float]:
    """The best penalty, its slopes, and how much they lower the cross-validated error.

    scikit-learn's cross-validated estimators refit for every penalty. One eigendecomposition
    serves them all here, which matters because every boosted model starts from this one.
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
    gain = rows * (1 - errors[best] / max(errors[-1], 1e-300))
    return float(penalties[best, 0]), basis @ (moments * inverse[best]), float(gain)


def _logistic(design: Floats, target: Floats, mass: Floats, ridge: Floats) -> Floats:
    """Newton's method, halving any step that does not lower the penalised loss."""
    penalties = np.r_[1e-9, np.maximum(ridge[1:], 0.1)]

    def loss(weights: Floats, index: Floats) -> float:
        return float(mass @ (np.logaddexp(0, index) - target * index) + penalties @ weights**2 / 2)

    weights = np.r_[logit(np.average(target, weights=mass)), np.zeros(design.shape[1] - 1)]
    index = design @ weights
    current = loss(weights, index)
    for _ in range(30):
        probability = expit(index)
        gradient = design.T @ (mass * (probability - target)) + penalties * weights
        curvature = (design.T * (mass * probability * (1 - probability))) @ design + np.diag(
            penalties
        )
        step = np.linalg.solve(curvature, gradient)
        if gradient @ step < 1e-2:
            break
        for size in 0.5 ** np.arange(20):
            proposal = weights - size * step
            index = design @ proposal
            if (proposed := loss(proposal, index)) < current:
                break
        weights, current = proposal, proposed
    return weights
