"""Each row's weight and cluster, and every sum and variance that depends on them.

Variances are CR2 (Bell and McCaffrey 2002) for a mean: the sum over clusters of d^2 / (1 - h),
where d is a cluster's summed influence and h its share of its study. With rows or equal clusters
that is the usual n / (n - 1). The degrees of freedom are Satterthwaite's, in the arm with fewest.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask, Rows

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
    """Likewise, the rows, or else as many equal clusters as would say as much about a variance."""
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
        """Those of the arm that has fewest: Welch's cautious value."""
        counts = [self._effective(arm == code) for code in np.flatnonzero(np.bincount(arm))]
        return max(min(counts, default=0) - 1, 1)

    def variance(self, influence: Floats, cell: Ints | Mask) -> tuple[float, int]:
        """The variance of an estimate, and its degrees of freedom.

        The estimate's error is the sum of `influence`, which is already weighted and centred. Rows
        where it is 0 take no part. Cells 0 and 1 are one study's arms, and 2 and 3 another's.
        """
        rows = np.flatnonzero(influence)
        units, cell, influence = self.take(rows), cell[rows], influence[rows]
        if units.cluster is None:
            counts = np.bincount(cell >= 2, minlength=2)
            squares = np.bincount(cell >= 2, influence**2, 2) * counts / np.maximum(counts - 1, 1)
        else:
            squares = np.bincount(units.cluster, influence) ** 2 * units._inflation(cell)
        return float(squares.sum()), units.degrees_of_freedom(cell)

    def _shares(self, rows: Mask) -> Floats:
        """Each cluster's share of the weight of some rows."""
        assert self.cluster is not None
        mass = np.bincount(self.cluster, self.weigh(rows))
        return mass / max(mass.sum(), 1e-300)

    def _inflation(self, cell: Ints | Mask) -> Floats:
        """CR2's 1 / (1 - h) for each cluster. It is 1 for one that is all of its study."""
        rest = 1 - np.maximum(self._shares(cell < 2), self._shares(cell >= 2))
        return 1 / np.where(rest > 1e-9, rest, 1.0)

    def _effective(self, rows: Mask) -> int:
        """One more than Satterthwaite's degrees of freedom for the mean of some rows.

        Those are 1 / (sum h^2 + sum over pairs i != j of q_i q_j), with q = h^2 / (1 - h). They are
        rounded up, since taking the arm with fewest is cautious already.
        """
        if (count := self.count(rows)) < 2 or self.cluster is None:
            return count
        share = self._shares(rows)
        q = share**2 / np.maximum(1 - share, 1e-12)
        return 1 + math.ceil(1 / float(share @ share + q @ (q.sum() - q)) - 1e-6)

    def totals(
        self, columns: Sequence[Floats | Mask], groups: Sequence[Members], cell: Ints | Mask
    ) -> list[Totals]:
        """In each group, the columns' weighted sums, and the size of each cell (0 to 3)."""
        if self.cluster is not None or not groups:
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
        counted = units.count(cell < 2)
        # `Totals.variance` multiplies by n / (n - 1), which CR2 replaces.
        factor = units._inflation(cell) * (1 - 1 / max(counted, 2))
        return Totals(
            terms.sum(axis=1),
            (terms * factor) @ terms.T if terms.size else terms @ terms.T,
            np.bincount(cell, minlength=4),
            np.array([units._effective(cell == code) for code in range(4)]),
            counted,
        )

    def mean(self, weighted: Floats, counted: Mask) -> Estimate:
        """The sum of values that are already weighted, over the weight of the counted rows."""
        mass, units = self.weigh(counted), self.count(counted)
        total = float(mass.sum())
        estimate = float(weighted.sum()) / total if units else np.nan
        if units < 2:
            return Estimate(estimate, np.nan)
        deviation = weighted - estimate * mass
        inflation: Floats | float = units / (units - 1)
        if self.cluster is not None:
            deviation = np.bincount(self.cluster, deviation)
            inflation = 1 / (1 - self._shares(counted))
        return Estimate(estimate, float(np.sqrt(deviation @ (deviation * inflation))) / total)


def among(rows: Mask) -> Members:
    """The group that a mask marks."""
    return rows.__getitem__


def has_code(codes: Ints, code: int, rows: slice) -> Mask:
    """With its first two arguments fixed, the group of rows that have a code."""
    return codes[rows] == code


def effective_rows(weights: Floats) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))
