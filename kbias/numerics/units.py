"""Each row's weight and cluster, and every sum and variance that depends on them.

Variances are CR2 (Bell and McCaffrey 2002) for a regression on the arms. A cluster that holds a
share h of an arm's weight has pulled that arm's mean towards itself, so its residuals there are
divided by the root of 1 - h. The degrees of freedom are Satterthwaite's, in the arm with fewest.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask, Rows, Values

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
class Leverage:
    """What the shares h that some units have of their arms mean for a variance."""

    df: int
    """In the arm with fewest. An arm of one unit has none."""
    factor: Values = 1.0
    """With clusters, CR2's 1 / sqrt(1 - h) at each row, or 1 where h is 1."""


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
        return max(self.leverage(arm).df, 1)

    def leverage(self, arm: Ints | Mask) -> "Leverage":
        """Of the units, in a regression on the arms."""
        if self.cluster is None:
            sizes = np.bincount(arm)
            return Leverage(int(min(sizes[sizes > 0], default=1)) - 1)
        arms = int(arm.max(initial=0)) + 1
        part = self.cluster.astype(np.intp, copy=False) * arms + arm
        size = (int(self.cluster.max(initial=0)) + 1) * arms
        mass = np.bincount(part, self.weight, size).reshape(-1, arms)
        share = mass / np.maximum(mass.sum(axis=0), 1e-300)
        df = min((_satterthwaite(each[each > 0]) for each in share.T if each.any()), default=0)
        return Leverage(df, 1 / np.sqrt(np.where(share < 1 - 1e-9, 1 - share, 1.0)).ravel()[part])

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
            by_cluster = np.bincount(self.cluster, deviation * self.leverage(cell).factor)
            variance = by_cluster @ by_cluster
        return Estimate(estimate, math.sqrt(variance) / total)


def _satterthwaite(share: Floats) -> int:
    """The degrees of freedom for the mean of clusters that have these shares h of the weight.

    They are 1 / (sum h^2 + sum over pairs i != j of q_i q_j), with q = h^2 / (1 - h). They are
    rounded up, since taking the arm with fewest is cautious already.
    """
    if len(share) < 2:
        return 0
    q = share**2 / np.maximum(1 - share, 1e-12)
    return math.ceil(1 / float(share @ share + q @ (q.sum() - q)) - 1e-6)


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
