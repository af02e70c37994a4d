"""The chance that everyone, or some subgroup of one condition, passes its threshold by luck.

From everyone down through ever narrower cuts of one column, the z-statistics are a Markov chain:
each sum is a part of the one before, and their squared correlation is its share of the variance.
So the chance that a chain passes though everyone does not is exact, and the chains' chances add.
"""

import math
from collections import Counter
from collections.abc import Callable
from itertools import groupby

import numpy as np
from scipy.special import ndtr

from kbias.inference.scan.rules import Family
from kbias.numerics.arrays import Floats

# A correlation is rounded down to the cosine of a multiple of this angle, and to one that the
# quadrature resolves.
ANGLE, LEAST_STEPS = math.pi / 240, 9
# The thresholds are two-sided, so the positive half of the line serves.
_NODES, _WEIGHTS = (half[40:] for half in np.polynomial.legendre.leggauss(80))


class Chains:
    def __init__(self, family: Family, shares: Floats) -> None:
        """`shares` has a row for each measure of the conditions' noise. The cautious one counts."""
        self._chains: Counter[tuple[int, ...]] = Counter()
        self.lengths: list[int] = []
        """For each condition, how many its chain holds."""
        conditions = family.conditions
        for _, group in groupby(
            range(len(conditions)), lambda k: (conditions[k].column, conditions[k].side)
        ):
            widest_first = sorted(group, key=lambda k: conditions[k].first - conditions[k].last)
            own = shares[:, widest_first]
            kept = (own / np.c_[np.ones(len(own)), own[:, :-1]]).min(axis=0).clip(0, 1)
            steps = np.ceil(np.arccos(np.sqrt(kept)) / ANGLE).clip(LEAST_STEPS)
            self._chains[tuple(steps.astype(int).tolist())] += 1
            self.lengths += [len(steps)] * len(steps)

    def chance(self, everyone: float, threshold: Callable[[int], float]) -> float:
        """For thresholds on the size of z: everyone's, and a subgroup's by its chain's length."""
        moves: dict[tuple[float, float, int], tuple[Floats, Floats]] = {}
        start = 2 * everyone * _WEIGHTS * _density(everyone * _NODES)
        total = 2 * float(ndtr(-everyone))
        for chain, count in self._chains.items():
            mass, edge, each = start, everyone, threshold(len(chain))
            for step in chain:
                if (edge, each, step) not in moves:
                    moves[edge, each, step] = _move(edge, each, step * ANGLE)
                passes, stays = moves[edge, each, step]
                total += count * float(passes @ mass)
                mass, edge = stays @ mass, each
        return total


def _move(edge: float, next_edge: float, angle: float) -> tuple[Floats, Floats]:
    """From each node under an edge: the chance to pass the next, or reach each node under it."""
    mean, spread = math.cos(angle) * edge * _NODES, math.sin(angle)
    passes = ndtr((mean - next_edge) / spread) + ndtr((-mean - next_edge) / spread)
    ends = next_edge * _NODES[:, None]
    stays = (_density((ends - mean) / spread) + _density((ends + mean) / spread)) / spread
    stays *= next_edge * _WEIGHTS[:, None]
    # Quadrature must neither make nor lose mass along a chain.
    return passes, stays * (1 - passes) / np.maximum(stays.sum(axis=0), 1e-300)


def _density(z: Floats) -> Floats:
    density: Floats = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    return density
