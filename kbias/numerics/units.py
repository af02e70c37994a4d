"""Each row's weight and cluster, and every sum and variance that depends on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask

Rows = Mask | Ints | slice
Members = Callable[[slice], Mask]
"""A group: which of a stretch of rows are in it."""
_BLOCK = 2**21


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
    rows: Ints
    """In each of four cells, such as the arms of the two studies."""
    units: Ints
    """Likewise, the clusters or else the rows."""
    counted: int
    """The independent units in the first two cells together."""

    @property
    def df(self) -> int:
        """One less than the independent units in the smallest cell: Welch's cautious value."""
        return max(int(min(self.units[self.units > 0], default=0)) - 1, 1)

    def variance(self, gradient: Floats) -> float:
        """That of a function of the sums that is unchanged when all of them are scaled alike."""
        if self.counted < 2 or np.isnan(gradient).any():
            return np.nan
        spread = max(float(gradient @ self.products @ gradient), 0.0)
        return spread * self.counted / (self.counted - 1)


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

    def totals(
        self, columns: Sequence[Floats | Mask], groups: Sequence[Members], cell: Ints | Mask
    ) -> list[Totals]:
        """In each group, the columns' weighted sums, and the size of each cell (0 to 3)."""
        if self.cluster is not None:
            return [self._by_cluster(columns, group(slice(None)), cell) for group in groups]
        count = len(columns)
        left, right = np.triu_indices(count)
        # One matrix product sums every term over every group, a block of rows at a time.
        sums = np.zeros((len(groups), count + 4 + len(left)))
        size = max(_BLOCK // sum(sums.shape), 1024)
        for first in range(0, len(cell), size):
            block = slice(first, first + size)
            units = self.take(block)
            cells = cell[block] == np.arange(4)[:, None]
            values = np.reshape([units.weigh(c[block]) for c in columns], (count, cells.shape[1]))
            inside = np.array([group(block) for group in groups], dtype=np.float64)
            sums += inside @ np.vstack([values, cells, values[left] * values[right]]).T
        products = np.zeros((len(groups), count, count))
        products[:, left, right] = products[:, right, left] = sums[:, count + 4 :]
        rows = sums[:, count : count + 4].astype(np.int64)
        return [
            Totals(total, product, cells, cells, int(cells[:2].sum()))
            for total, product, cells in zip(sums[:, :count], products, rows, strict=True)
        ]

    def _by_cluster(
        self, columns: Sequence[Floats | Mask], rows: Mask, cell: Ints | Mask
    ) -> Totals:
        inside = np.flatnonzero(rows)
        units, cell = self.take(inside), cell[inside]
        assert units.cluster is not None
        terms = np.array(
            [np.bincount(units.cluster, units.weigh(c[inside])) for c in columns], ndmin=2
        )
        counts = np.array([units.count(cell == code) for code in range(4)])
        return Totals(
            terms.sum(axis=1),
            terms @ terms.T,
            np.bincount(cell, minlength=4),
            counts,
            units.count(cell < 2),
        )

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


def among(rows: Mask) -> Members:
    """The group that a mask marks."""
    return rows.__getitem__


def has_code(codes: Ints, code: int, rows: slice) -> Mask:
    """With its first two arguments fixed, the group of rows that have a code."""
    return codes[rows] == code


def effective_rows(weights: Floats) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))
