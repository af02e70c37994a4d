"""A penalised linear or logistic model that can say what further terms would add to it."""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from kbias.components.learners.terms import dot, inner
from kbias.numerics.arrays import Floats, Values
from kbias.numerics.newton import Derivatives, minimise

SLIGHT = 0.2
"""The penalty of a term that is not to be shrunk. It only keeps the fit finite."""
RUNS = 40
"""Runs of adjacent rows that stand in for clusters: enough for a variance, by convention."""
NEGLIGIBLE_INFLUENCE = 500
"""With this many rows for each term, no row moves its own fit enough to matter."""


@dataclass(frozen=True)
class ScoreTest:
    """Rao's score test of further terms: their efficient score and information, given the model."""

    score: Floats
    information: Floats
    inflation: Floats
    """How much more each score varies than the model supposes, from uneven noise or clusters."""


class PenalisedModel:
    """A regression on a growing design, with a ridge penalty for each term."""

    def __init__(self, target: Floats, weight: Floats | None, binary: bool) -> None:
        self.target, self.binary = target, binary
        self.offset: Values = 0.0
        self._gram: Floats | None = None
        self.mass = informative_weights(target, weight)
        self.rows = float(self.mass.sum())
        mean = float(np.average(target, weights=self.mass))
        self.design: Floats = np.ones((1, len(target)), dtype=np.float32)
        self.penalties: Floats = np.array([1e-6])
        self.slopes: Floats = np.array([logit(mean) if binary else mean])
        self._refit()

    def add(self, values: Floats, penalty: float) -> None:
        """Fit again, with a further term for each row of `values`."""
        self.design = np.concatenate([self.design, values])
        self.penalties = np.r_[self.penalties, np.full(len(values), penalty)]
        self.slopes = np.r_[self.slopes, np.zeros(len(values))]
        self._refit()

    def refitted(self, design: Floats, offset: Floats, slopes: Floats) -> "PenalisedModel":
        """A model in which `design` replaces the first terms, and the rest are left out."""
        other = copy(self)
        other.design, other.offset, other.slopes = design, offset, slopes
        other.penalties = self.penalties[: len(design)]
        other._refit()
        return other

    @property
    def noise(self) -> Floats:
        """Each residual's variance: halfway between what the model says and what was seen."""
        return (self.dispersion * self.curvature + self.residual**2) / 2

    def own_influence(self, design: Floats) -> Floats | float:
        """How far each row moved `slopes @ design` at itself, by Pregibon's (1981) one step."""
        if len(self.target) > NEGLIGIBLE_INFLUENCE * len(design):
            return 0.0
        root = np.linalg.inv(np.linalg.cholesky(self._hessian)).astype(np.float32)
        own = root @ self.design
        other = own if design is self.design else root @ design
        leverage = np.minimum(np.einsum("ij,ij->j", own, own) * self.curvature, 0.9)
        return np.asarray(np.einsum("ij,ij->j", other, own) * self.residual / (1 - leverage))

    def score_test(self, values: Floats) -> ScoreTest:
        shared = inner(self.design, self.curvature, values)
        explained = np.linalg.solve(self._hessian, shared)
        information = inner(values, self.curvature) - shared.T @ explained
        score = dot(values, self.residual) + explained.T @ self._gradient
        return ScoreTest(score, information, self._inflation(values))

    def select(self, values: Floats, hurdles: Floats, most: int) -> list[int]:
        """Forward selection: the rows of `values` whose squared z, given the others, is enough."""
        test = self.score_test(values)
        score, information, dispersion = test.score, test.information, self.dispersion
        # Rounding leaves a little of a term that the model already holds.
        floor = SLIGHT + 1e-5 * np.einsum("ij,ij->i", values, values) * self.curvature.mean()
        information[np.diag_indices(len(values))] += floor
        chosen: list[int] = []
        while len(chosen) < min(most, len(values)):
            gains = score**2 / np.maximum(np.diag(information), floor)
            excess = gains / (dispersion * test.inflation) - hurdles
            excess[chosen] = -np.inf
            best = int(np.argmax(excess))
            if excess[best] <= 0:
                break
            chosen.append(best)
            along = information[best] / max(information[best, best], floor[best])
            score = score - along * score[best]
            information = information - np.outer(along, information[best])
            if not self.binary:
                dispersion = max(dispersion - gains[best] / self.rows, dispersion / 10)
        return chosen

    def best_penalty(self, values: Floats) -> tuple[float, float]:
        """A block's shared penalty, by marginal likelihood, and the log of what it gains."""
        test = self.score_test(values)
        sizes, basis = np.linalg.eigh(test.information)
        sizes = np.maximum(sizes, 0)
        inflation = float(test.inflation.mean())
        penalties = np.geomspace(SLIGHT, 100 * self.rows + 1, 50)[:, None]
        explained = ((test.score @ basis) ** 2 / (sizes + penalties)).sum(axis=1) / self.dispersion
        if not self.binary:
            explained = -self.rows * np.log(np.maximum(1 - explained / self.rows, 1e-6))
        gains = (explained / inflation - np.log1p(sizes / penalties).sum(axis=1)) / 2
        best = int(np.argmax(gains))
        return float(penalties[best, 0]), float(gains[best])

    def _inflation(self, values: Floats) -> Floats:
        rows = min(len(self.target), 30_000)
        residual, curvature = self.residual[:rows], self.curvature[:rows]
        centre = dot(values[:, :rows], curvature) / curvature.sum()
        centred = values[:, :rows] - centre[:, None].astype(np.float32)
        squares = centred**2
        seen = dot(squares, residual**2)
        # A cluster's rows are adjacent, so sums over long runs of rows are nearly independent.
        if residual[1:] @ residual[:-1] > 3 * (residual @ residual) / np.sqrt(rows):
            starts = np.unique(np.arange(RUNS) * rows // RUNS)
            runs = np.add.reduceat(centred * residual.astype(np.float32), starts, axis=1)
            seen = np.maximum(seen, (runs**2).sum(axis=1))
        return np.maximum(seen / (self.dispersion * dot(squares, curvature) + 1e-12), 1)

    def _loss(self, slopes: Floats) -> tuple[float, Derivatives]:
        index = dot(self.design.T, slopes) + self.offset
        if self.binary:
            softplus = np.maximum(index, 0) + np.log1p(np.exp(-np.abs(index)))
            each = softplus - self.target * index
        else:
            each = (self.target - index) ** 2 / 2
        return float(self.mass @ each), lambda: self._move_to(index)

    def _move_to(self, index: Floats) -> tuple[Floats, Floats]:
        """Take this as the fit, and return the gradient and the Hessian of the loss there."""
        mean = expit(index) if self.binary else index
        self.index, self.residual = index, self.mass * (self.target - mean)
        if self.binary or self._gram is None:  # That of least squares is the same everywhere.
            self.curvature = self.mass * mean * (1 - mean) if self.binary else self.mass
            self._gram = inner(self.design, self.curvature)
            # Single precision could leave it short of positive definite.
            self._gram[np.diag_indices(len(self.design))] *= 1 + 1e-6
        return -dot(self.design, self.residual), self._gram

    def _refit(self) -> None:
        self._gram = None
        found = minimise(self._loss, self.slopes, self.penalties, 0.2 if self.binary else 1e-4)
        self.slopes, self.loss = found.coefficients, found.loss
        self._gradient, self._hessian = found.gradient, found.hessian
        self.dispersion = 1.0 if self.binary else max(2 * self.loss / self.rows, 1e-6)


def informative_weights(target: Floats, weight: Floats | None) -> Floats:
    """Weights that add up to the number of plain rows that would say as much about the mean."""
    if weight is None:
        return np.ones(len(target))
    squares = (target - np.average(target, weights=weight)) ** 2 + 1e-12
    return np.asarray(weight * (weight @ squares) / (weight**2 @ squares))
