"""The trend test: bias that is a linear function of many columns, and large in none of them.

For any function f of the columns, the null hypothesis gives `f * below` where f is positive, and
`f * above` elsewhere, a mean of at most zero. The test takes the linear f that fits the gap best,
and pays for every linear f by Scheffe's (1953) method.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import polars as pl
from scipy.special import chdtrc, fdtrc, ndtri

from kbias.components.base import option
from kbias.components.bias_tests.base import AbstractTest, Context, Evidence, PreparedTest
from kbias.components.bias_tests.scores import Scores
from kbias.inference.noise import TrialNoise, effective_df
from kbias.numerics.arrays import Floats, Ints
from kbias.numerics.codes import levels, numbers
from kbias.numerics.design import Encoding
from kbias.numerics.sampling import thin

# Numbers are cut off at the trial's quantiles this far from each end, so that no row leads the fit.
TAIL = 0.02
# A term must vary in this many of the trial's rows, and in this share of them.
FEWEST_ROWS, LEAST_SHARE = 10, 0.01
MOST_ROWS_FITTED = 200_000
BLOCK = 8192
LEADING = 5


@dataclass(frozen=True)
class Trend(AbstractTest):
    """Looks for a bias that rises or falls steadily along any mixture of the columns."""

    name: ClassVar[str] = "trend"
    in_methods: ClassVar[str] = (
        "a score test of a linear trend in all the subgroup columns together"
    )
    alpha_weight: float = option(2.5, "Its weight when tests share alpha; most have 1.")

    def __post_init__(self) -> None:
        if not 0 < self.alpha_weight < math.inf:
            raise ValueError(f"alpha_weight must be positive, not {self.alpha_weight}")

    def prepare(self, scores: Scores, context: Context) -> PreparedTest:
        return PreparedTrend(scores, context.alpha)


def _encoding(column: pl.Series, trial: Ints) -> Encoding:
    """A column's clipped value or its common levels, and whether it is missing."""
    values = numbers(column, trial)
    known = values[~np.isnan(values)]
    fewest = max(FEWEST_ROWS, LEAST_SHARE * len(trial))
    missing = fewest <= len(known) <= len(trial) - fewest
    if levels(column) is not None:
        counts = np.bincount(known.astype(int))
        common = (counts >= fewest) & (counts <= len(trial) - fewest)
        return Encoding(levels=np.flatnonzero(common).tolist(), missing=missing)
    if len(known) >= fewest:
        low, middle, high = np.quantile(known, [TAIL, 0.5, 1 - TAIL], method="nearest")
        if low < high and np.count_nonzero(known != middle) >= fewest:
            return Encoding(scale=(middle, high - low), limits=(low, high), missing=missing)
    return Encoding(missing=missing)


class PreparedTrend(PreparedTest):
    def __init__(self, scores: Scores, alpha: float) -> None:
        self._scores, self._noise, self._df = scores, TrialNoise(scores), effective_df(scores)
        self.threshold = -float(ndtri(alpha / 2))
        trial = np.flatnonzero(scores.in_trial)
        self._terms = [(column, _encoding(column, trial)) for column in scores.by.iter_columns()]
        self._slopes, self._rank = self._fit(trial)
        self._f = self._fitted()
        self._rising = self._f > 0

        # The floor gives every row its arm's overall variance, as if the outcomes were shuffled.
        weight = scores.units.weigh(np.ones(len(self._f)))
        squares = np.bincount(scores.cell, weight**2, 4) + 1e-300
        self._leverage = np.bincount(scores.cell, (self._f * weight) ** 2, 4) / squares
        self._trial_spread = np.bincount(scores.cell[trial], scores.gap[trial] ** 2, 2)
        self._hidden = scores.hidden_variance * float(weight[trial] @ self._f[trial] ** 2)

    def _fit(self, trial: Ints) -> tuple[Floats, int]:
        """The coefficients of the f with the largest z under the floor's variance, and its rank."""
        scores, count = self._scores, 1 + sum(each.width for _, each in self._terms)
        total, moment = np.zeros(count), np.zeros((count, count))
        in_trial = np.zeros((count, count))
        for cell in range(4):
            everyone = np.flatnonzero(scores.cell == cell)
            rows = thin(everyone, MOST_ROWS_FITTED // 2)
            if len(rows) == 0:
                continue
            scale, gap = len(everyone) / len(rows), scores.gap[rows]
            weight = scores.units.take(rows).weigh(np.ones(len(rows)))
            products = np.zeros((count, count))
            for start in range(0, len(rows), BLOCK):
                part = slice(start, start + BLOCK)
                design = self._design(rows[part])
                total += scale * design @ gap[part]
                design *= weight[part]
                products += design @ design.T
            moment += scale * products * (gap @ gap) / (weight @ weight)
            in_trial += products * (cell < 2)
        # Only directions in which the trial varies can show a bias, and only they are paid for.
        sizes, basis = np.linalg.eigh(in_trial)
        basis = basis[:, sizes > 1e-9 * sizes[-1]]
        inner = np.linalg.pinv(basis.T @ moment @ basis, hermitian=True)
        slopes = basis @ inner @ basis.T @ total
        self._spreads = np.sqrt(
            np.maximum(np.diag(in_trial) - in_trial[0] ** 2 / in_trial[0, 0], 0)
        )
        return slopes / (np.abs(slopes).max() or 1), basis.shape[1]

    def _design(self, rows: Ints) -> Floats:
        """A row for each term, the constant first, and a column for each of the given rows."""
        terms = [term for column, each in self._terms for term in each.terms(numbers(column, rows))]
        return np.array([np.ones(len(rows)), *terms])

    def _fitted(self) -> Floats:
        f, slopes = np.full(len(self._scores.in_trial), self._slopes[0]), self._slopes[1:]
        for column, each in self._terms:
            own, slopes = slopes[: each.width], slopes[each.width :]
            values = numbers(column)
            for start in range(0, len(f), 4 * BLOCK):
                part = slice(start, start + 4 * BLOCK)
                for slope, term in zip(own, each.terms(values[part]), strict=True):
                    f[part] += slope * term
        return f

    def evaluate(self, strength: float) -> Evidence:
        """The statistic is the z whose two-sided p-value is the adjusted one."""
        scores = self._scores
        above, below = scores.at(strength)
        signal = np.where(self._rising, below, above)
        terms = self._f * signal
        total = float(terms.sum())
        if total <= 0:
            return Evidence(0.0, 1.0)
        if scores.cluster is not None:
            terms = np.bincount(scores.cluster, terms).astype(np.float64)
        growth = np.maximum(self._noise.growth(above), self._noise.growth(below))
        spread = np.bincount(scores.cell, signal**2, 4)
        # A bias is not noise: at a strength near it, the signal shows less spread than the gap.
        spread[:2] = np.minimum(spread[:2], self._trial_spread * growth)
        floor = float(self._leverage @ spread + self._hidden * growth.max())
        # As in the scan, by the t tail with its own variance and by the normal one with the floor.
        own = total**2 / float(terms @ terms)
        p_value = max(
            fdtrc(self._rank, self._df, own / self._rank), chdtrc(self._rank, total**2 / floor)
        )
        p_value = max(float(p_value), 1e-300)
        return Evidence(abs(float(ndtri(p_value / 2))), p_value)

    def diagnostics(self) -> dict[str, Any]:
        names = [column.name for column, each in self._terms for _ in range(each.width)]
        order = np.argsort(-np.abs(self._slopes * self._spreads)[1:], kind="stable")
        return {
            "title": "Trend test",
            "terms": self._rank,
            "leading": list(dict.fromkeys(names[index] for index in order))[:LEADING],
        }
