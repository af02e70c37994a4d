"""An outcome model that keeps the outcome's shape, by borrowing outcomes from similar rows.

This is predictive mean matching (Little 1988), on the predicted spread as well as the mean. Every
draw is a real outcome, so zeros, rare events, long tails and unequal variances all carry over.
"""

from dataclasses import dataclass

import numpy as np

from kbias.components.learners.crossfit import CrossFitter
from kbias.numerics.arrays import Floats, Ints, Mask

FEWEST_TO_FIT = 40
DONORS_PER_BAND = 250
MOST_BANDS = 5
NEIGHBOURS = 0.025
"""The share of the donors, on either side of a row, that may lend to it."""
RANKED = 48
"""The draws among which a rank chooses."""
BLOCK = 50_000


@dataclass(frozen=True)
class Donors:
    """For each row, two slices of real outcomes. Its law is an even mixture of the two.

    The slices depend on the row's covariates alone, so however poor the models behind them, two
    studies that draw from them have exactly the same conditional means.
    """

    outcomes: Floats
    lenders: Ints
    """The row that each outcome came from."""
    first: Ints
    size: Ints
    weight: Floats | None = None
    """How many people each outcome stands for, if the lenders are a weighted sample."""

    def draw(self, rows: Ints, rng: np.random.Generator, ranks: Floats | None = None) -> Floats:
        """One outcome for each row. Uniform `ranks` make it high or low, by the same law."""
        return self.outcomes[self.pick(rows, rng, ranks)]

    def pick(
        self,
        rows: Ints,
        rng: np.random.Generator,
        ranks: Floats | None = None,
        sampled: Mask | None = None,
    ) -> Ints:
        """The place in `outcomes` of each row's draw.

        A `sampled` row draws as the lenders were sampled, and so must take its lender's weight.
        """
        sampled = np.zeros(len(rows), dtype=bool) if sampled is None else sampled
        if ranks is None:
            half = rng.integers(2, size=len(rows))
            chosen: Ints = self.first[half, rows] + rng.integers(self.size[half, rows])
            if self.weight is not None:
                chosen[~sampled] = self._by_weight(self.weight, rows[~sampled], rng)
            return chosen
        chosen = np.empty(len(rows), np.int64)
        for block in np.array_split(np.arange(len(rows)), len(rows) // BLOCK + 1):
            again = np.repeat(block, RANKED)
            several = self.pick(rows[again], rng, None, sampled[again]).reshape(-1, RANKED)
            place = np.minimum(ranks[block] * RANKED, RANKED - 1).astype(int)
            each = np.arange(len(block))
            chosen[block] = several[each, np.argsort(self.outcomes[several])[each, place]]
        return chosen

    def mean(self, power: int = 1) -> Floats:
        """Each row's mean outcome, or that of a power of it."""
        weight = np.ones(len(self.outcomes)) if self.weight is None else self.weight
        totals = np.c_[weight * self.outcomes**power, weight].cumsum(axis=0)
        top, bottom = (
            ((total[self.first + self.size] - total[self.first]) / self.size).sum(axis=0)
            for total in np.r_[[[0, 0]], totals].T
        )
        return np.asarray(top / bottom)

    def _by_weight(self, weight: Floats, rows: Ints, rng: np.random.Generator) -> Ints:
        total, each = np.r_[0, weight.cumsum()], np.arange(len(rows))
        first, size = self.first[:, rows], self.size[:, rows]
        mass = total[first + size] - total[first]
        half = (rng.random(len(rows)) * (mass / size).sum(axis=0) > mass[0] / size[0]).astype(int)
        first, size, mass = first[half, each], size[half, each], mass[half, each]
        chosen = np.searchsorted(total, total[first] + mass * rng.random(len(rows)), "right") - 1
        return np.asarray(np.clip(chosen, first, first + size - 1))


def match(
    fitter: CrossFitter, outcome: Floats, donors: Ints, weight: Floats | None = None
) -> Donors:
    """Match every row of the fitter's features to the `donors`, which come in random order."""
    rows = len(fitter.features)
    lent, first, size = [], np.zeros((2, rows), np.int64), np.zeros((2, rows), np.int64)
    offset = 0
    for half in (0, 1):
        # A model never ranks the rows it was fitted on, or their noise would pass for signal.
        train, pool = donors[half::2], donors[1 - half :: 2]
        mean, band = _mean_and_band(fitter, outcome, train, pool)
        for level in np.unique(band):
            takers, givers = band == level, pool[band[pool] == level]
            givers = givers if len(givers) >= FEWEST_TO_FIT else pool
            givers = givers[np.argsort(mean[givers], kind="stable")]
            low, high = neighbours(mean[givers], mean[takers])
            first[half, takers], size[half, takers] = offset + low, high - low
            lent.append(givers)
            offset += len(givers)
    lenders = np.concatenate(lent)
    weights = None if weight is None else weight[lenders]
    return Donors(outcome[lenders], lenders, first, size, weights)


def neighbours(ascending: Floats, wanted: Floats) -> tuple[Ints, Ints]:
    """For each wanted value, the start and the end of the slice of values that are near it."""
    reach = max(10, round(NEIGHBOURS * len(ascending)))
    low = np.searchsorted(ascending, wanted, "left") - reach
    high = np.searchsorted(ascending, wanted, "right") + reach
    return np.maximum(low, 0), np.minimum(high, len(ascending))


def _mean_and_band(
    fitter: CrossFitter, outcome: Floats, train: Ints, pool: Ints
) -> tuple[Floats, Ints]:
    """Each row's predicted mean, and the quantile band of its predicted spread."""
    band = np.zeros(len(fitter.features), np.int64)
    if len(train) < FEWEST_TO_FIT:
        return band.astype(np.float64), band
    mean = fitter.fit(outcome, train, "donor mean")(fitter.features)
    bands = min(len(pool) // DONORS_PER_BAND, MOST_BANDS)
    if bands > 1 and len(np.unique(outcome[train])) > 2:
        spread = fitter.fit(np.abs(outcome - mean), train, "donor spread")(fitter.features)
        band = np.searchsorted(np.quantile(spread[pool], np.arange(1, bands) / bands), spread)
    return mean, band
