"""Which columns' missing values could move a test, by the formula for an omitted variable's bias.

Among rows that lack x, the bias is a'Vb / s^2 (Cochran 1938). Here a and b are the slopes of the
exposure and the outcome on x's terms, V is their variance given the other columns, and s^2 is the
exposure's. That is the worst case: the prescriber saw the value, and the file then lost it.
"""

import numpy as np
import polars as pl
from scipy.special import chdtri

from kbias.data.study import Study
from kbias.estimation.designs.base import Exposure
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import levels, numbers
from kbias.numerics.design import Encoding
from kbias.numerics.sampling import thin

# For speed: the rows of a regression, and the products in it.
MOST_ROWS, MOST_PRODUCTS = 30_000, 50
# The bias that gaps may always leave, and the most that they may, in standard errors. A 95%
# interval then covers 94.3% and 92.1%, and that only if the prescriber saw every lost value.
LEAST_BIAS, MOST_BIAS = 0.25, 0.5
# Slopes count only if they are significant at this level, or many columns would add up their noise.
SIGNIFICANCE = 0.01
# A product joins the regressions if it predicts both of their residuals at this z (p = 0.0005).
PRODUCT_Z = 3.5


def costly_gaps(
    study: Study, gaps: dict[str, Mask], exposure: Exposure, outcome: Floats
) -> set[str]:
    """The fewest columns that must be complete for the gaps in the others to leave little bias."""
    if not exposure.measured.any() or len(np.unique(exposure.exposed[exposure.rows])) < 2:
        return set()
    of_exposure = _Regression(study, 1.0 * exposure.exposed, exposure.rows)
    of_outcome = _Regression(study, exposure.outcome, exposure.measured, exposure.exposed)
    noise = of_exposure.variance_of(outcome)
    gappy = np.flatnonzero(np.isin(of_exposure.owners, list(gaps)))
    z = np.minimum(of_exposure.screen(gappy), of_outcome.screen(gappy))
    best = np.argsort(-z, axis=None)[:MOST_PRODUCTS]
    left, right = np.unravel_index(best[z.flat[best] > PRODUCT_Z], z.shape)
    for regression in (of_exposure, of_outcome):
        regression.add_products(gappy[left], right)

    # That of the average bias. A study alone is compared with a trial of unknown size.
    sizes = [int(rows.sum()) for rows in (study.in_trial, ~study.in_trial) if rows.any()]
    se = np.sqrt(4 * noise * sum(1 / size for size in sizes))
    shares = {name: float(missing[~study.in_trial].mean()) for name, missing in gaps.items()}
    overall, chosen = {}, set()
    for name, missing in gaps.items():
        (a, information), (b, _) = of_exposure.slopes(name), of_outcome.slopes(name)
        share, complete = shares[name], max((~missing[of_exposure.rows]).sum(), 1)
        spread = of_exposure.variance + float(a @ information @ a) / complete
        bias = float(a @ information @ b) / complete / spread / se
        # A subgroup is tested at a small share of the level, so twice the bias does as little harm.
        if abs(bias) * np.sqrt(share) > 2 * _tolerated(share):
            chosen.add(name)
        else:
            overall[name] = bias * share
    while overall:
        total = sum(overall.values())
        worst = max(overall, key=lambda name: overall[name] * total)
        if abs(total) <= _tolerated(shares[worst]):
            break
        chosen.add(worst)
        del overall[worst]
    return chosen


def _tolerated(share: float) -> float:
    """In standard errors, the bias that adds as much squared error as losing so many rows."""
    return float(np.clip(np.sqrt(share / max(1 - share, 1e-9)), LEAST_BIAS, MOST_BIAS))


class _Regression:
    """Least squares on a sample of rows. Each term belongs to a column, or to none."""

    def __init__(
        self, study: Study, target: Floats, among: Mask, beside: Mask | None = None
    ) -> None:
        self.rows = rows = thin(np.flatnonzero(among), MOST_ROWS)
        terms = [np.zeros(len(rows)) if beside is None else 1.0 * beside[rows]]
        self.owners = [""]
        for column in study.covariates.iter_columns():
            *own, missing = terms_of(column, rows)
            terms += own
            self.owners += [column.name] * len(own)
            if column.has_nulls():
                terms.append(missing)
                self.owners.append("")
        self._terms, self._target = np.array(terms), target
        self._fit()

    def _fit(self) -> None:
        self._terms -= self._terms.mean(axis=1, keepdims=True)
        self._inverse = np.linalg.inv(self._terms @ self._terms.T + np.eye(len(self._terms)))
        self._slopes, self._residual = self._solve(self._target)
        self.variance = self.variance_of(self._target)

    def _solve(self, target: Floats) -> tuple[Floats, Floats]:
        centred = target[self.rows] - target[self.rows].mean()
        slopes = self._inverse @ (self._terms @ centred)
        return slopes, centred - slopes @ self._terms

    def variance_of(self, target: Floats) -> float:
        """What these terms leave of any target's variance."""
        residual, rows = self._solve(target)[1], len(self.rows)
        return float(residual @ residual) / max(rows - len(self._terms), rows / 2) + 1e-300

    def screen(self, some: Ints) -> Floats:
        """How clearly the product of each of some terms with each term predicts the residuals."""
        terms = self._terms.astype(np.float32)
        signed = terms[some] * (self._residual / np.sqrt(self.variance)).astype(np.float32)
        z = np.abs(signed @ terms.T) / np.sqrt(signed**2 @ (terms**2).T + 1)
        z[:, 0] = 0
        return z

    def add_products(self, left: Ints, right: Ints) -> None:
        """Each belongs to the column of its left term."""
        if len(left):
            self._terms = np.vstack([self._terms, self._terms[left] * self._terms[right]])
            self.owners += [self.owners[term] for term in left]
            self._fit()

    def slopes(self, name: str) -> tuple[Floats, Floats]:
        """A column's slopes, or zeros if chance explains them; and the information about them."""
        own = np.flatnonzero(np.array(self.owners) == name)
        information, slopes = np.linalg.inv(self._inverse[np.ix_(own, own)]), self._slopes[own]
        is_real = slopes @ information @ slopes > self.variance * chdtri(len(own), SIGNIFICANCE)
        return slopes if is_real else np.zeros_like(slopes), information


def terms_of(column: pl.Series, rows: Ints) -> Floats:
    """Levels, or a line and a bend, each 0 where the value is missing; and last, where that is."""
    if (names := levels(column)) is not None:
        encoding = Encoding(levels=range(len(names)), missing=True)
    else:
        sample = numbers(column, np.arange(0, len(column), len(column) // MOST_ROWS + 1))
        encoding = Encoding.of_number(sample, curve=np.abs, missing=True)
    return encoding.matrix(numbers(column, rows))
