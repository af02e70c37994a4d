"""Projection pursuit (Friedman and Stuetzle 1981): a curve in a weighted sum of columns.

A risk score that bends both treatment and outcome shows in no one column or pair, and trees need
a great many rows to draw it. The model is r = g(w'x), for the residuals r of a fit. It is solved by
Gauss-Newton steps in w, with g a sum of bumps that is fitted anew at each step.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from kbias.components.learners.penalised import PenalisedModel
from kbias.components.learners.terms import Term, bump, dot, inner
from kbias.numerics.arrays import Floats

# A sum has this standard deviation, and bumps of unit width cover three of those either way.
SPREAD = 1.5
KNOTS = np.linspace(-4.5, 4.5, 13, dtype=np.float32)
# For speed: the rows on which starts are tried, and how often one is followed up in vain.
SCREENED_ROWS, IN_VAIN = 8_000, 0.01
MOST_STEPS = 20


@dataclass(frozen=True)
class Score:
    """A weighted sum of columns."""

    columns: tuple[int, ...]
    weights: tuple[float, ...]

    def __call__(self, scaled: Floats) -> Floats:
        return np.asarray(
            sum(w * scaled[c] for c, w in zip(self.columns, self.weights, strict=True))
        )

    def bumps(self) -> list[Term]:
        """The terms of a curve in it."""
        return [_Bump(self, float(knot)) for knot in KNOTS]


@dataclass(frozen=True)
class _Bump:
    score: Score
    knot: float

    @property
    def columns(self) -> tuple[int, ...]:
        return self.score.columns

    def __call__(self, scaled: Floats) -> Floats:
        return bump(self.score(scaled), self.knot)


def find_score(
    model: PenalisedModel, scaled: Floats, columns: list[int], rows: int
) -> Score | None:
    """The sum of some columns along which the first `rows` of a model's residuals bend, if any."""
    if len(columns) < 2:
        return None
    few = _Residuals.of(model, scaled, columns, SCREENED_ROWS)
    tried = [few.curve(start) for start in few.starts(model.index[:SCREENED_ROWS])]
    best = max(tried, key=lambda curve: curve.gain)
    if best.gain - few.gain_of_lines() < chdtri(len(KNOTS), IN_VAIN):
        return None
    residuals = _Residuals.of(model, scaled, columns, rows)
    best = residuals.curve(best.weights)
    for _ in range(MOST_STEPS):
        step = residuals.step(best)
        tries = (residuals.curve(best.weights + length * step) for length in (1, 0.3, 0.1))
        if (better := next((each for each in tries if each.gain > best.gain + 1), None)) is None:
            break
        best = better
    return Score(tuple(columns), tuple(best.weights.tolist()))


@dataclass(frozen=True)
class _Curve:
    weights: Floats
    heights: Floats
    gain: float
    """What the bumps and the lines explain, as a chi-squared."""


@dataclass(frozen=True)
class _Residuals:
    """The least-squares problem of one Newton step from a fitted model."""

    inputs: Floats
    residual: Floats
    curvature: Floats
    dispersion: float

    @classmethod
    def of(
        cls, model: PenalisedModel, scaled: Floats, columns: list[int], rows: int
    ) -> "_Residuals":
        inputs, part = scaled[columns, :rows], slice(rows)
        return cls(inputs, model.residual[part], model.curvature[part], model.dispersion)

    def starts(self, index: Floats) -> list[Floats]:
        """The fit's own slopes, the signs of the larger ones, and its principal Hessian direction.

        The last is Li's (1992), and finds a sum in which the curve has no trend.
        """
        inputs, weight = self.inputs, self.curvature
        inverse = np.linalg.inv(inner(inputs, weight) + np.eye(len(inputs)))
        response = weight * (index - np.average(index, weights=weight)) + self.residual
        slopes = inverse @ dot(inputs, response)
        signs = np.sign(slopes) * (np.abs(slopes) > np.abs(slopes).max() / 5)
        response -= weight * dot(inputs.T, slopes)
        sizes, directions = np.linalg.eigh(inverse @ inner(inputs, response, inputs) @ inverse)
        return [slopes, signs, directions[:, np.argmax(np.abs(sizes))]]

    def curve(self, weights: Floats) -> _Curve:
        weights = weights * SPREAD / (dot(self.inputs.T, weights).std() or 1.0)
        slopes, explained = self._solve(bump(self._from_knots(weights), 0.0))
        return _Curve(weights, slopes[: len(KNOTS)], explained / self.dispersion)

    def gain_of_lines(self) -> float:
        return self._solve(self.inputs[:0])[1] / self.dispersion

    def step(self, curve: _Curve) -> Floats:
        """The change of weights, from a regression on the bumps and on g'(w'x) x."""
        distance = self._from_knots(curve.weights)
        bumps = bump(distance, 0.0)
        steepness = curve.heights.astype(np.float32) @ (-2 * distance * bumps)
        slopes = self._solve(np.concatenate([self.inputs * steepness, bumps]))[0]
        return slopes[: len(self.inputs)]

    def _from_knots(self, weights: Floats) -> Floats:
        return weights.astype(np.float32) @ self.inputs - KNOTS[:, None]

    def _solve(self, values: Floats) -> tuple[Floats, float]:
        """Ridge slopes of some terms, beside the columns' own lines, and what they all explain."""
        design = np.concatenate([values, self.inputs, np.ones_like(self.inputs[:1])])
        score = dot(design, self.residual)
        slopes = np.linalg.solve(inner(design, self.curvature) + np.eye(len(design)), score)
        return slopes, float(slopes @ score)
