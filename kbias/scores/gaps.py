"""Which columns' gaps could move a test, by the linear formula for an omitted variable's bias."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.special import chdtri

from kbias.data.study import Study
from kbias.designs.base import Exposure
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import levels, numbers
from kbias.numerics.sampling import thin

MOST_ROWS = 30_000
# In standard errors, the bias that gaps may leave among a column's incomplete rows, and overall.
OWN_BIAS, JOINT_BIAS = 0.5, 0.25
CHANCE = 0.01
# A product joins the regressions if it predicts both of their residuals at this z.
PRODUCT_Z = 3.5
MOST_PRODUCTS = 50


def costly_gaps(
    study: Study, gaps: dict[str, Mask], exposure: Exposure, outcome: Floats
) -> set[str]:
    """The fewest columns that must be complete for the gaps in the others to leave little bias."""
    if not exposure.measured.any() or len(np.unique(exposure.exposed[exposure.rows])) < 2:
        return set()
    first = _Regression(study, 1.0 * exposure.exposed, exposure.rows)
    second = _Regression(study, exposure.outcome, exposure.measured, exposure.exposed)
    noise = first.variance_of(outcome)
    gappy = np.flatnonzero(np.isin(first.owners, list(gaps)))
    z = np.minimum(first.screen(gappy), second.screen(gappy))
    best = np.argsort(-z, axis=None)[:MOST_PRODUCTS]
    left, right = np.unravel_index(best[z.flat[best] > PRODUCT_Z], z.shape)
    for regression in (first, second):
        regression.add_products(gappy[left], right)

    # That of the average bias. A study alone is compared with a trial of unknown size.
    sizes = [int(rows.sum()) for rows in (study.in_trial, ~study.in_trial) if rows.any()]
    se = np.sqrt(4 * noise * sum(1 / size for size in sizes))
    overall, chosen = {}, set()
    for name, missing in gaps.items():
        (ours, information), (theirs, _) = first.slopes(name), second.slopes(name)
        share, complete = missing[~study.in_trial].mean(), max((~missing[first.rows]).sum(), 1)
        bias = float(ours @ information @ theirs) / complete / first.variance
        if abs(bias) > OWN_BIAS * se / np.sqrt(share):
            chosen.add(name)
        else:
            overall[name] = bias * share
    while abs(total := sum(overall.values())) > JOINT_BIAS * se:
        chosen.add(worst := max(overall, key=lambda name: overall[name] * total))
        del overall[worst]
    return chosen


class _Regression:
    """Least squares on a sample of rows. Each term belongs to a column, or to none."""

    def __init__(
        self, study: Study, target: Floats, among: Mask, beside: Mask | None = None
    ) -> None:
        self.rows = rows = thin(np.flatnonzero(among), MOST_ROWS)
        terms = [np.zeros(len(rows)) if beside is None else 1.0 * beside[rows]]
        self.owners = [""]
        for column in study.covariates.iter_columns():
            *own, missing = _terms(column, rows)
            terms += own + [missing] * column.has_nulls()
            self.owners += [column.name] * len(own) + [""] * column.has_nulls()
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
        real = slopes @ information @ slopes > self.variance * chdtri(len(own), CHANCE)
        return slopes * real, information


def _terms(column: pl.Series, rows: Ints) -> Iterator[Floats]:
    """Levels, or a line and a bend, each 0 where the value is missing; and last, where that is."""
    values = numbers(column, rows)
    missing = np.isnan(values)
    if (names := levels(column)) is not None:
        yield from (1.0 * (values == code) for code in range(len(names)))
    else:
        sample = numbers(column, np.arange(0, len(column), len(column) // MOST_ROWS + 1))
        sample = sample[~np.isnan(sample)]
        centre, spread = (sample.mean(), sample.std() or 1.0) if len(sample) else (0.0, 1.0)
        scaled = np.nan_to_num(np.clip((values - centre) / spread, -4, 4))
        yield scaled
        if len(np.unique(sample[:: len(sample) // 500 + 1])) > 2:
            yield np.abs(scaled)
    yield 1.0 * missing
