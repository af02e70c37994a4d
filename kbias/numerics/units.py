"""Each row's weight and cluster, and every sum and variance that depends on them.

Variances are CR2 (Bell and McCaffrey 2002) for a regression on the arms. A cluster that holds a
share h of an arm's weight has pulled that arm's mean towards itself, so its residuals there are
divided by the root of 1 - h. The degrees of freedom are Satterthwaite's, in the arm with fewest.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask, Rows

Members = Callable[[slice], Mask]
"""A group: which of a stretch of rows are in it."""
_BLOCK = 2**19
"""How many numbers are summed at a time. For speed: they fit in a processor's cache."""


@dataclass(frozen=True)
class Estimate:
    """A point estimate and its standard error."""

    estimate: float
    se: float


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
        each = (self._df(arm == code) for code in np.flatnonzero(np.bincount(arm)))
        return max(min(each, default=0), 1)

    def _df(self, rows: Mask) -> int:
        """Satterthwaite's degrees of freedom for the mean of some rows.

        With h each cluster's share, they are 1 / (sum h^2 + sum over pairs i != j of q_i q_j), for
        q = h^2 / (1 - h). They are rounded up, as taking the arm with fewest is cautious already.
        """
        if (count := self.count(rows)) < 2 or self.cluster is None:
            return count - 1
        mass = np.bincount(self.cluster, self.weigh(rows))
        share = mass / mass.sum()
        q = share**2 / np.maximum(1 - share, 1e-12)
        return math.ceil(1 / float(share @ share + q @ (q.sum() - q)) - 1e-6)

    def leverage_factor(self, arm: Ints | Mask) -> Floats:
        """CR2's 1 / sqrt(1 - h) at each row. It is 1 in a cluster that is the whole of its arm."""
        assert self.cluster is not None
        arm = arm.astype(np.intp)
        in_arm = np.bincount(arm, self.weight)
        part = self.cluster.astype(np.intp) * len(in_arm) + arm
        rest = 1 - np.bincount(part, self.weight)[part] / np.maximum(in_arm, 1e-300)[arm]
        return 1 / np.sqrt(np.where(rest > 1e-9, rest, 1.0))

    def mean(self, weighted: Floats, cell: Ints | Mask) -> Estimate:
        """The sum of values that are already weighted, over the weight of the trial's rows.

        Cells 0 and 1 are the trial's arms, and 2 and 3 are another study's.
        """
        counted = cell < 2
        mass, units = self.weigh(counted), self.count(counted)
        total = float(mass.sum())
        estimate = float(weighted.sum()) / total if units else np.nan
        if units < 2:
            return Estimate(estimate, np.nan)
        deviation = weighted - estimate * mass
        if self.cluster is None:
            variance = deviation @ deviation * units / (units - 1)
        else:
            by_cluster = np.bincount(self.cluster, deviation * self.leverage_factor(cell))
            variance = by_cluster @ by_cluster
        return Estimate(estimate, math.sqrt(variance) / total)


def sums_in_groups(
    terms: Callable[[slice], Floats], rows: int, groups: Sequence[Members], first: int = 0
) -> Floats:
    """Each term's sum in each group, as groups by terms. `terms` gives a block, as terms by rows.

    One matrix product for each block of rows does it, so that nothing is held for all the rows.
    The groups may have other rows too, of which `first` come before these.
    """
    sums = np.zeros((len(groups), len(terms(slice(0)))))
    size = max(_BLOCK // max(sum(sums.shape), 64), 1024)
    for start in range(0, rows, size):
        stop = min(start + size, rows)
        inside = [group(slice(first + start, first + stop)) for group in groups]
        sums += np.array(inside, dtype=np.float64) @ terms(slice(start, stop)).T
    return sums


def among(rows: Mask) -> Members:
    """The group that a mask marks."""
    return rows.__getitem__


def has_code(codes: Ints, code: int, rows: slice) -> Mask:
    """With its first two arguments fixed, the group of rows that have a code."""
    return codes[rows] == code


def effective_rows(weights: Floats) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))
