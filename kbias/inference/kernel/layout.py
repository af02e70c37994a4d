"""Scores laid out for the solver: halves, kernel factor, padding and collapsed rows."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from scipy import sparse

from kbias.components.bias_tests.scores import Scores
from kbias.components.kernels.base import AbstractKernel
from kbias.components.kernels.factor import exact_factor, low_rank_factor
from kbias.components.learners.crossfit import worker_count
from kbias.inference.kernel.encoder import UnitEncoder
from kbias.inference.kernel.solver import Problem, apply
from kbias.inference.kernel.statistic import Collapsed, Halves
from kbias.inference.noise import TrialNoise
from kbias.inference.thinning import thinned
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.sampling import split, stream, thin

BLOCK = 16_384
PIECE = 4096
MOST_LANDMARK_CANDIDATES = 4096


class _Block(NamedTuple):
    rows: Ints
    stands_for: Floats
    factor: Floats
    inputs: Floats


def padded_size(count: int) -> int:
    """A round size, at most an eighth larger, so that similar studies share a compilation."""
    unit = max(32, 2 ** (count.bit_length() - 4))
    return -(-count // unit) * unit


def _values(g: eqx.Module, inputs: Floats) -> Floats:
    """g at each row, in pieces of one size so that it is compiled once."""
    padded = np.zeros((-(-len(inputs) // PIECE), PIECE, inputs.shape[1]), dtype=np.float32)
    padded.reshape(-1, inputs.shape[1])[: len(inputs)] = inputs
    return np.concatenate([apply(g, piece) for piece in padded])[: len(inputs)]


def regression_scores(scores: Scores, strength: float) -> Floats:
    """The trial's two scores, such that least squares on them has the true g as its target.

    A noisy width would pull the fit towards its noise, and a weight would be counted twice.
    """
    trial = scores.in_trial
    sides = np.array([side[trial] for side in (scores.steadied or scores.at)(strength)])
    return sides if scores.weight is None else sides / np.sqrt(scores.weight[trial] + 1e-300)


class Layout:
    """Builds the solver's `Problem` at any strength."""

    def __init__(
        self, scores: Scores, kernel: AbstractKernel, rank: int | None, seed: int, *, careful: bool
    ) -> None:
        """With no `rank`, the kernel is exact.

        If `careful`, g sees each column's ranks, and the statistic is the complete one.
        """
        self._scores, self._complete = scores, careful
        trial = np.flatnonzero(scores.in_trial)
        self._in_first = split(scores.cell, scores.cluster, 2, stream(seed, "halves")) == 0
        shuffled = stream(seed, "batches").permutation(trial)
        self._halves = shuffled[self._in_first[shuffled]], shuffled[~self._in_first[shuffled]]
        self._size = padded_size(max(map(len, self._halves)))

        self._for_kernel = UnitEncoder(scores.by, scores.in_trial, ranks=False)
        self.for_g = UnitEncoder(scores.by, scores.in_trial, ranks=careful)
        rng = stream(seed, "landmarks")
        if rank is None:
            self._map = exact_factor(kernel, self._for_kernel(np.arange(len(scores.in_trial))))
        else:
            candidates = self._for_kernel(thin(trial, max(MOST_LANDMARK_CANDIDATES, rank)))
            self._map = low_rank_factor(kernel, candidates, rank, rng)
        self.rank = self._map(self._for_kernel(trial[:1])).shape[1]
        self._width = padded_size(self.rank)

        first_factor, second_factor = (f.T.copy() for f in np.split(self._pad(self._factor), 2))
        cluster, units = None, scores.units.count(self._in_first | careful)
        if scores.cluster is not None:
            cluster = np.zeros(2 * self._size, dtype=np.int32)
            for start, rows in zip((0, self._size), self._halves, strict=True):
                numbers = np.unique(scores.cluster[rows], return_inverse=True)[1]
                cluster[start : start + len(rows)] = start + numbers
        halves = Halves(first_factor, second_factor, cluster, np.float32(units))
        self._device_halves = jax.device_put(halves)
        self._inputs = jax.device_put(self._pad(self.for_g))

        self._sample = self.for_g(thin(trial, PIECE))

        # Dividing by the scores' spread makes the search the same in any units.
        self._scale = float(scores.gap[trial].std()) or 1.0
        weight = self._pad(lambda rows: scores.units.take(rows).weigh(np.ones(len(rows))))
        counted = np.hstack([first_factor, second_factor]) if careful else first_factor
        hidden = scores.hidden_variance / self._scale**2 * weight[: counted.shape[1]]
        self._hidden_moment = (counted * hidden) @ counted.T
        self._noise = TrialNoise(scores)
        self._thinned = thinned(scores, seed)
        squares = (scores.gap[self._thinned.rows] * self._thinned.factor) ** 2
        self.thinning_variance = squares @ (1 - 1 / self._thinned.factor) / (squares.sum() or 1)
        """The share of the statistic's variance that is only the luck of the thinning."""
        self._kept_blocks: list[_Block] | None = None
        self._at_null = self._collapse(self._blocks(), lambda block: scores.gap[block.rows], 1)

    def _pad(self, values: Callable[[Ints], Floats]) -> Floats:
        """The trial's rows in the solver's order, in single precision, padded with zeros."""
        parts = [values(rows) for rows in self._halves]
        padded = np.zeros((2, self._size, *parts[0].shape[1:]), dtype=np.float32)
        for half, part in zip(padded, parts, strict=True):
            half[: len(part)] = part
        return padded.reshape(2 * self._size, *parts[0].shape[1:])

    def sample_values(self, g: eqx.Module) -> Floats:
        return _values(g, self._sample)

    def at_trial_rows(self, g: eqx.Module) -> Floats:
        return self.across_halves((g, g), self._scores.in_trial)

    def across_halves(self, fits: Sequence[eqx.Module], rows: Mask) -> Floats:
        """At the given rows, the g that was fitted on the other half."""
        chosen = np.flatnonzero(rows)
        values = np.empty(len(chosen))

        def fill(start: int) -> None:
            place = slice(start, start + 4 * BLOCK)
            block = chosen[place]
            inputs, in_first = self.for_g(block), self._in_first[block]
            for half, g in zip((~in_first, in_first), fits, strict=True):
                if half.any():
                    values[place][half] = _values(g, inputs[half])

        with ThreadPoolExecutor(worker_count()) as pool:
            list(pool.map(fill, range(0, len(chosen), 4 * BLOCK)))
        return values

    def problem(self, strength: float) -> Problem:
        """The problem with the observational rows as they are at the null strength."""
        above, below = (
            self._pad(s.take) / np.float32(self._scale) for s in self._scores.at(strength)
        )
        above, below = jax.device_put((above, below))
        return Problem(self._inputs, above, below, self._device_halves, self._at_null)

    def regression(self, strength: float) -> Problem:
        """The problem whose least-squares fit is the true g."""
        trial = np.flatnonzero(self._scores.in_trial)
        sides = regression_scores(self._scores, strength).T / self._scale
        padded = self._pad(lambda rows: sides[np.searchsorted(trial, rows)])
        above, below = jax.device_put(tuple(padded.T.copy()))
        return Problem(self._inputs, above, below, self._device_halves, self._at_null)

    def with_observational_rows(
        self, problem: Problem, strength: float, g: Callable[[], eqx.Module]
    ) -> Problem:
        """Bring in the observational rows' signal at `g()`, if the tolerance moves it at all."""
        above, below = self._scores.at(strength)
        rows = self._thinned.rows[~self._scores.in_trial[self._thinned.rows]]
        moved = (np.abs(side[rows] - self._scores.gap[rows]) for side in (above, below))
        if all(distance.max(initial=0) < 1e-7 * self._scale for distance in moved):
            return problem
        if self._kept_blocks is None:
            self._kept_blocks = list(self._blocks(inputs=True))

        def signal(block: _Block) -> Floats:
            share = _values(g(), block.inputs)
            return above[block.rows] + share * (below[block.rows] - above[block.rows])

        growth = max(self._noise.growth(side).max() for side in (above, below))
        return problem._replace(collapsed=self._collapse(iter(self._kept_blocks), signal, growth))

    def _factor(self, rows: Ints) -> Floats:
        factor = np.zeros((len(rows), self._width), dtype=np.float32)
        for first in range(0, len(rows), BLOCK):
            block = self._for_kernel(rows[first : first + BLOCK])
            factor[first : first + BLOCK, : self.rank] = self._map(block)
        return factor

    def _blocks(self, *, inputs: bool = False) -> Iterator[_Block]:
        """The observational rows, a half at a time, with no cluster split between blocks."""
        cluster, kept = self._scores.cluster, self._thinned.rows
        for half in (self._in_first, ~self._in_first):
            places = np.flatnonzero(half[kept] & ~self._scores.in_trial[kept])
            cuts = np.arange(BLOCK, len(places), BLOCK)
            if cluster is not None:
                places = places[np.argsort(cluster[kept[places]], kind="stable")]
                owners = cluster[kept[places]]
                cuts = np.unique(np.searchsorted(owners, owners[cuts]))
            for block in filter(len, np.split(places, cuts)):
                rows = kept[block]
                encoded = (self.for_g(rows) if inputs else np.empty((0, 0))).astype(np.float32)
                yield _Block(rows, self._thinned.factor[block], self._factor(rows), encoded)

    def _collapse(
        self, blocks: Iterator[_Block], signal: Callable[[_Block], Floats], growth: float
    ) -> Collapsed:
        sums, moment = np.zeros((2, self._width)), growth * self._hidden_moment.astype(np.float64)
        for block in blocks:
            psi = (signal(block) * block.stands_for / self._scale).astype(np.float32)
            first = bool(self._in_first[block.rows[0]])
            sums[int(not first)] += psi @ block.factor
            if first or self._complete:
                terms = psi[:, None] * block.factor
                if self._scores.cluster is not None:
                    unit = np.unique(self._scores.cluster[block.rows], return_inverse=True)[1]
                    terms = sparse.csr_array((psi, (unit, np.arange(len(psi))))) @ block.factor
                moment += terms.T @ terms
        arrays = (sums[0], sums[1], moment)
        return Collapsed(*(jax.device_put(a.astype(np.float32)) for a in arrays))
