"""The z-statistics of up to 64 overlapping subgroups, in one pass over the rows."""

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtri, stdtr

from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.scores.base import Scores

MOST_SUBGROUPS = 64


class SubgroupSums:
    """Rows that share their study, arm, cluster and every membership are summed first, as atoms.

    The first subgroup must be everyone.
    """

    def __init__(self, scores: Scores, members: Iterable[Mask]) -> None:
        pattern, count = np.zeros(len(scores.in_trial), dtype=np.uint64), 0
        for count, rows in enumerate(members, start=1):
            pattern |= rows.astype(np.uint64) << np.uint64(count - 1)
        key: Ints = np.unique(pattern, return_inverse=True)[1] * 4 + scores.cell
        if scores.cluster is not None:
            key = key * (int(scores.cluster.max()) + 1) + scores.cluster
        _, example, self._atom = np.unique(key, return_index=True, return_inverse=True)
        sizes = np.bincount(self._atom)
        inside = [(pattern[example] >> np.uint64(bit)) & np.uint64(1) for bit in range(count)]
        # One entry for each atom of each subgroup.
        self._entry_group, self._entry_atom = np.nonzero(inside)
        self._count = count
        self._entry_cell = self._entry_group * 4 + scores.cell[example][self._entry_atom]
        self._rows = self._by_cell(sizes)
        self._trial_rows = self._rows[:, :2].sum(axis=1)

        units: Floats | Ints = self._rows
        self._entry_pair = None
        if scores.cluster is not None:
            clusters = int(scores.cluster.max()) + 1
            cluster = scores.cluster[example][self._entry_atom]
            pairs, self._entry_pair = np.unique(
                self._entry_group * clusters + cluster, return_inverse=True
            )
            self._pair_group = pairs // clusters
            trial_sizes = sizes * scores.in_trial[example]
            self._pair_trial_rows = np.bincount(self._entry_pair, trial_sizes[self._entry_atom])
            cells = np.unique(self._entry_cell * clusters + cluster) // clusters
            units = np.bincount(cells, minlength=4 * count).reshape(count, 4)
        self._df = np.maximum(units[:, self._rows[0] > 0].min(axis=1) - 1, 1)

        # The floor is the overall variance, raised where the trial's outcomes are noisier. Pooling
        # the arms by rows lets the larger one speak for an arm that is too small to show it. The
        # trial's part is taken with no tolerance, since a width that varies is not noise.
        by_atom = np.bincount(self._atom, scores.gap)
        spread = self._moments(scores.gap, by_atom)[1][:, :2]
        noise = np.maximum(spread[0] - self._explained(by_atom), spread)
        self._trial_spread = noise.sum(axis=1) + scores.hidden_variance * self._trial_rows[0]
        self._noisiness = np.maximum((spread / noise) @ self._rows[0, :2] / self._trial_rows, 1)

    def _explained(self, by_atom: Floats | Ints) -> Floats:
        """In each arm of the trial, the spread that is only each subgroup's own shift."""
        sums, rows = self._by_cell(by_atom)[:, :2].sum(axis=1), self._trial_rows
        shift = sums - rows * sums[0] / rows[0]
        between = shift**2 / (rows * np.maximum(rows[0] - rows, 1))
        return np.outer(between, self._rows[0, :2])

    def means(self, values: Floats) -> tuple[Floats, Floats]:
        """Each subgroup's mean score, and a z-statistic that is safe far out in the tails.

        A subgroup's own variance guards against the outliers that it holds. It does not guard
        against those that it lacks, as when an arm happens to have no events: a floor does that.
        """
        by_atom = np.bincount(self._atom, values)
        total, spread = self._moments(values, by_atom)
        mean = total / self._trial_rows
        overall = self._trial_spread + spread[0, 2:].sum()
        floor = overall * self._trial_rows / self._trial_rows[0] * self._noisiness
        own = spread.sum(axis=1)
        if self._entry_pair is not None:
            by_pair = np.bincount(self._entry_pair, by_atom[self._entry_atom])
            deviation = by_pair - mean[self._pair_group] * self._pair_trial_rows
            own = np.bincount(self._pair_group, deviation**2) + 1e-300
        studentised = _t_to_z(np.abs(total) / np.sqrt(own * (1 + 1 / self._df)), self._df)
        return mean, np.sign(total) * np.minimum(studentised, np.abs(total) / np.sqrt(floor))

    def _moments(self, values: Floats, by_atom: Floats | Ints) -> tuple[Floats, Floats]:
        """Each subgroup's total, and its sum of squared deviations in each study and arm."""
        sums, squares = self._by_cell(by_atom), self._by_cell(np.bincount(self._atom, values**2))
        total = sums.sum(axis=1)
        centre = (total / self._trial_rows)[:, None] * [1, 1, 0, 0]
        return total, np.maximum(squares - 2 * centre * sums + centre**2 * self._rows, 0) + 1e-300

    def _by_cell(self, by_atom: Floats | Ints) -> Floats:
        sums = np.bincount(self._entry_cell, by_atom[self._entry_atom], 4 * self._count)
        return sums.reshape(self._count, 4).astype(np.float64)


def _t_to_z(t: Floats, df: Floats | Ints) -> Floats:
    """The normal deviate with the same tail; by Wallace's (1959) formula where that underflows."""
    t = np.minimum(t, 1e100)
    tail = stdtr(df, -t)
    far = np.sqrt(df * np.log1p(t**2 / df)) * (8 * df + 1) / (8 * df + 3)
    return np.where(tail > 1e-300, -ndtri(np.maximum(tail, 1e-300)), far)
