"""The z-statistics of up to 64 overlapping subgroups, in one pass over the rows."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.special import ndtr, stdtrit

from kbias.components.bias_tests.scores import Scores
from kbias.inference.noise import TrialNoise, t_to_z
from kbias.inference.scan.beam import FEWEST_IN_ARM
from kbias.numerics.arrays import Floats, Ints, Mask

MOST_SUBGROUPS = 64
COMPACT = 1_000_000
"""With more rows than this, half the memory is worth a conversion in each sum."""


class SubgroupSums:
    """Rows that share their study, arm, cluster and every membership are summed first, as atoms.

    The first subgroup must hold all the others.
    """

    def __init__(self, scores: Scores, members: Iterable[Mask]) -> None:
        pattern, count = _patterns(members, len(scores.in_trial))
        patterns, key = _renumbered(pattern)
        keys, self._atom = _renumbered(key * 4 + scores.cell)
        if scores.cluster is not None:
            clusters = int(scores.cluster.max()) + 1
            pairs, self._atom = _renumbered(self._atom * clusters + scores.cluster)
            keys, atom_cluster = keys[pairs // clusters], pairs % clusters
        self._atom = self._atom.astype(np.int32 if len(pattern) > COMPACT else np.intp)
        patterns, cell = patterns[keys // 4].astype(np.uint64), keys % 4
        inside = [np.flatnonzero(patterns & np.uint64(1 << bit)) for bit in range(count)]
        # One entry for each atom of each subgroup.
        self._entry_group = np.repeat(np.arange(count), [len(atoms) for atoms in inside])
        self._entry_atom = np.concatenate(inside)
        self._count = count
        self._entry_cell = self._entry_group * 4 + cell[self._entry_atom]
        self._weight, self._noise = scores.weight, TrialNoise(scores)
        self._in_trial = scores.in_trial
        sizes = np.bincount(self._atom, self._weight)
        mass = self._by_cell(sizes)
        self._trial_rows = mass[:, :2].sum(axis=1)
        # A row's noise is proportional to its weight, so variances go by the weights' squares.
        self._squares = mass
        if self._weight is not None:
            self._squares = self._by_cell(np.bincount(self._atom, self._weight**2))
        units = mass**2 / np.maximum(self._squares, 1e-300)

        self._entry_pair = None
        if scores.cluster is not None:
            cluster = atom_cluster[self._entry_atom]
            pairs, self._entry_pair = _renumbered(self._entry_group * clusters + cluster)
            self._pair_group, self._pair_cluster = np.divmod(pairs, clusters)
            trial_sizes = sizes * (cell < 2)
            self._pair_trial_rows = np.bincount(self._entry_pair, trial_sizes[self._entry_atom])
            cells = _renumbered(self._entry_cell * clusters + cluster)[0] // clusters
            units = np.minimum(units, np.bincount(cells, minlength=4 * count).reshape(count, 4))
        self._df = np.maximum(units[:, mass[0] > 0].min(axis=1) - 1, 1)

        # The floor is the overall variance, raised where the trial's outcomes are noisier. Pooling
        # the arms by rows lets the larger one speak for an arm that is too small to show it. The
        # trial's part is taken with no tolerance, since a width that varies is not noise.
        by_atom = np.bincount(self._atom, scores.gap)
        spread = self._moments(scores.gap, by_atom)[1][:, :2]
        self._trial_spread = np.maximum(spread[0] - self._explained(by_atom), spread)
        self._hidden = scores.hidden_variance * self._trial_rows[0]
        trial = self._squares[:, :2]
        noisy_rows = np.maximum((spread / self._trial_spread) @ trial[0], trial.sum(axis=1))
        self._trial_share = noisy_rows / trial[0].sum()
        # The study's rows are weighted to the trial's, and are noisier where each stands for more.
        stands_for = [
            (self._squares[:, cells].sum(axis=1) + 1e-300) / (mass[:, cells].sum(axis=1) + 1e-300)
            for cells in (slice(2), slice(2, 4))
        ]
        in_trial, in_study = (each / each[0] for each in stands_for)
        self._study_share = self._trial_share / in_trial * np.maximum(in_study, 1)

    def _explained(self, by_atom: Floats | Ints) -> Floats:
        """In each arm of the trial, the spread that is only each subgroup's own shift."""
        sums, rows = self._by_cell(by_atom)[:, :2].sum(axis=1), self._trial_rows
        shift = sums - rows * sums[0] / rows[0]
        between = shift**2 / (rows * np.maximum(rows[0] - rows, 1))
        return np.outer(between, self._squares[0, :2])

    def means(self, values: Floats) -> tuple[Floats, Floats]:
        """Each subgroup's mean score, and a z-statistic that is safe far out in the tails.

        A subgroup's own variance guards against the outliers that it holds. It does not guard
        against those that it lacks, as when an arm happens to have no events: a floor does that.
        """
        mean, own, floor = self._errors(values)
        z = np.minimum(t_to_z(np.abs(mean) / own, self._df), np.abs(mean) / floor)
        return mean, np.sign(mean) * z

    def contrasts(self, values: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """Like `means`, for each subgroup against the rest of the first, which it is the less of.

        The values are centred on the first's bias, and `slope` is how they move with that. A total
        is then S - h T, for the subgroup's sum S, the first's T, and its share h of the slope.
        """
        mean, own, floor = self._errors(values)
        slopes = self._by_cell(np.bincount(self._atom, slope)).sum(axis=1)
        share, rows = (slopes / slopes[0]).clip(0, 1), self._trial_rows
        own, floor = (own * rows) ** 2, (floor * rows) ** 2
        shared = own
        if self._entry_pair is not None:
            totals, first = (
                self._by_cluster(np.bincount(self._atom, values), mean),
                self._pair_group,
            )
            whole = np.bincount(self._pair_cluster, totals * (first == 0))
            shared = np.bincount(first, totals * whole[self._pair_cluster]) * (1 + 1 / self._df)

        def z_with(variance: Floats, shared: Floats) -> Floats:
            rest = np.maximum(variance[0] - 2 * shared + variance, 0)
            mixed = 2 * share * (1 - share) * (shared - variance)
            whole = (1 - share) ** 2 * variance - mixed + share**2 * rest
            z: Floats = np.abs(mean) * rows / np.sqrt(np.maximum(whole, 1e-300))
            return z

        z = np.minimum(t_to_z(z_with(own, shared), self._df), z_with(floor, floor))
        sizes = self._by_cell(np.bincount(self._atom))
        enough = sizes[:, sizes[0] > 0].min(axis=1) >= FEWEST_IN_ARM
        return mean, np.where(enough, z, 0)

    def errors(self, values: Floats, z: Floats) -> Floats:
        """The standard errors by which `means` would give each subgroup about this z."""
        _, own, floor = self._errors(values)
        return np.maximum(own * -stdtrit(self._df, ndtr(-z)) / z, floor)

    def correlations(self, values: Floats) -> Floats:
        """Between the subgroups' mean scores, from the products of their influence functions."""
        by_atom = np.bincount(self._atom, values)
        mean = self._by_cell(by_atom).sum(axis=1) / self._trial_rows
        if self._entry_pair is not None:
            places = (self._pair_cluster, self._pair_group)
            influence = sparse.csr_array((self._by_cluster(by_atom, mean), places))
            covariance = (influence.T @ influence).toarray()
        else:
            places = (self._entry_atom, self._entry_group)
            inside = sparse.csr_array((np.ones(len(self._entry_atom)), places))
            mass = self._in_trial if self._weight is None else self._in_trial * self._weight
            squares, cross, masses = (
                (inside.T @ (inside * np.bincount(self._atom, a * b)[:, None])).toarray()
                for a, b in ((values, values), (values, mass), (mass, mass))
            )
            covariance = squares - np.add.outer(mean, mean) * cross + np.outer(mean, mean) * masses
        spread = np.sqrt(np.maximum(covariance.diagonal(), 1e-150))
        correlations: Floats = (covariance / np.outer(spread, spread)).clip(-1, 1)
        np.fill_diagonal(correlations, 1)
        return correlations

    def _errors(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Each subgroup's mean, its own standard error, and the floor under that."""
        by_atom = np.bincount(self._atom, values)
        total, spread = self._moments(values, by_atom)
        mean = total / self._trial_rows
        growth = self._noise.growth(values)
        floor = (self._trial_spread @ growth + self._hidden * growth.max()) * self._trial_share
        floor += spread[0, 2:].sum() * self._study_share
        own = spread.sum(axis=1)
        if self._entry_pair is not None:
            own = np.bincount(self._pair_group, self._by_cluster(by_atom, mean) ** 2)
        variances = np.array([own * (1 + 1 / self._df), floor]) + 1e-300
        return mean, *(np.sqrt(variances) / self._trial_rows)

    def _by_cluster(self, by_atom: Floats | Ints, mean: Floats) -> Floats:
        """For each cluster in each subgroup, its total less what the subgroup's mean predicts."""
        assert self._entry_pair is not None
        totals = np.bincount(self._entry_pair, by_atom[self._entry_atom])
        return totals - mean[self._pair_group] * self._pair_trial_rows

    def _moments(self, values: Floats, by_atom: Floats | Ints) -> tuple[Floats, Floats]:
        """Each subgroup's total, and its sum of squared deviations in each study and arm."""
        sums, squares = self._by_cell(by_atom), self._by_cell(np.bincount(self._atom, values**2))
        total = sums.sum(axis=1)
        centre = (total / self._trial_rows)[:, None] * [1, 1, 0, 0]
        if self._weight is not None:
            sums = self._by_cell(np.bincount(self._atom, values * self._weight))
        spread = squares - 2 * centre * sums + centre**2 * self._squares
        return total, np.maximum(spread, 0) + 1e-300

    def _by_cell(self, by_atom: Floats | Ints) -> Floats:
        sums = np.bincount(self._entry_cell, by_atom[self._entry_atom], 4 * self._count)
        return sums.reshape(self._count, 4).astype(np.float64)


def _patterns(members: Iterable[Mask], rows: int) -> tuple[Ints, int]:
    """Each row's memberships as the bits of one number, and how many subgroups there are."""
    planes, count = np.zeros((8, rows), dtype=np.uint8), 0
    for inside in members:
        planes[count // 8] |= inside.view(np.uint8) * np.uint8(1 << count % 8)
        count += 1
    return np.ascontiguousarray(planes.T).view("<u8")[:, 0], count


def _renumbered(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in order, and each one's place among them. Small keys need no sorting."""
    if keys.max() > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    keys = keys.astype(np.intp, copy=False)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
