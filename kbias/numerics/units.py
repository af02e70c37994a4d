"""Each row's weight and cluster, and every sum and variance that depends on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask

Rows = TypeVar("Rows", Mask, Ints, slice)


@dataclass(frozen=True)
class Estimate:
    """A point estimate and its standard error."""

    estimate: float
    se: float


@dataclass(frozen=True)
class Totals:
    """The weighted sums of some columns, and the sums of their products over independent units."""

    sums: Floats
    products: Floats

    def variance(self, gradient: Floats) -> float:
        """That of a function of the sums that is unchanged when all of them are scaled alike."""
        return max(float(gradient @ self.products @ gradient), 0.0)


@dataclass(frozen=True)
class Units:
    """How much each row counts, and which rows depend on each other. `None` is the plain case."""

    weight: Floats | None = None
    cluster: Ints | None = None
    """Counted from 0. Rows with the same number are summed before a variance is taken."""

    def take(self, rows: Rows) -> "Units":
        """The same for some of the rows."""
        weight, cluster = self.weight, self.cluster
        return Units(
            None if weight is None else weight[rows], None if cluster is None else cluster[rows]
        )

    def reweighted(self, factor: Floats) -> "Units":
        """With each weight multiplied by a further one."""
        return Units(self.weigh(factor), self.cluster)

    def weigh(self, values: Floats | Mask) -> Floats:
        """Each row's value times its weight."""
        plain = np.asarray(values, dtype=np.float64)
        return plain if self.weight is None else self.weight * plain

    def average(self, values: Floats | Mask, rows: Mask) -> float:
        """The weighted mean over some rows."""
        weight = None if self.weight is None else self.weight[rows]
        return float(np.average(values[rows], weights=weight))

    def count(self, rows: Mask) -> int:
        """The number of independent units among some rows."""
        if self.cluster is None:
            return int(np.count_nonzero(rows))
        return int(np.count_nonzero(np.bincount(self.cluster[rows])))

    def degrees_of_freedom(self, arm: Ints | Mask) -> int:
        """One less than the independent units in the smallest arm: Welch's cautious value."""
        counts = [self.count(arm == code) for code in np.flatnonzero(np.bincount(arm))]
        return max(min(counts, default=0) - 1, 1)

    def totals(self, columns: Sequence[Floats | Mask]) -> Totals:
        """The columns' weighted sums, with what any variance of them needs."""
        terms = [self.weigh(column) for column in columns]
        if self.cluster is not None:
            terms = [np.bincount(self.cluster, term).astype(np.float64) for term in terms]
        matrix = np.array(terms)
        return Totals(matrix.sum(axis=1), matrix @ matrix.T)

    def mean(self, weighted: Floats, counted: Mask) -> Estimate:
        """The sum of values that are already weighted, over the weight of the counted rows."""
        mass, units = self.weigh(counted), self.count(counted)
        total = float(mass.sum())
        estimate = float(weighted.sum()) / total if units else np.nan
        if units < 2:
            return Estimate(estimate, np.nan)
        deviation = weighted - estimate * mass
        if self.cluster is not None:
            deviation = np.bincount(self.cluster, deviation)
        return Estimate(
            estimate, float(np.sqrt(deviation @ deviation * units / (units - 1))) / total
        )


def effective_rows(weights: Floats) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))
