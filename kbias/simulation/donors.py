"""An outcome model that keeps the outcome's shape, by borrowing outcomes from similar rows.

This is predictive mean matching (Little 1988), on the predicted spread as well as the mean. Every
draw is a real outcome, so zeros, rare events, long tails and unequal variances all carry over.
"""

from dataclasses import dataclass

import numpy as np

from kbias.learners.crossfit import CrossFitter
from kbias.numerics.arrays import Floats, Ints

FEWEST_TO_FIT = 40
DONORS_PER_BAND = 250
MOST_BANDS = 5
NEIGHBOURS = 0.025
RANKED = 48
BLOCK = 50_000


@dataclass(frozen=True)
class Donors:
    """For each row, two slices of real outcomes. Its law is an even mixture of the two.

    The slices depend on the row's covariates alone, so however poor the models behind them, two
    studies that draw from them have exactly the same conditional means.
    """

    outcomes: Floats
    first: Ints
    size: Ints

    def draw(self, rows: Ints, rng: np.random.Generator, ranks: Floats | None = None) -> Floats:
        """One outcome for each row. Uniform `ranks` make it high or low, by the same law."""
        if ranks is None:
            half = rng.integers(2, size=len(rows))
            chosen: Ints = self.first[half, rows] + rng.integers(self.size[half, rows])
            return self.outcomes[chosen]
        outcomes = np.empty(len(rows))
        for block in np.array_split(np.arange(len(rows)), len(rows) // BLOCK + 1):
            several = self.draw(np.repeat(rows[block], RANKED), rng).reshape(-1, RANKED)
            place = np.minimum(ranks[block] * RANKED, RANKED - 1).astype(int)
            outcomes[block] = np.sort(several)[np.arange(len(block)), place]
        return outcomes

    def mean(self, power: int = 1) -> Floats:
        """Each row's mean outcome, or that of a power of it."""
        total = np.concatenate([[0.0], np.cumsum(self.outcomes**power)])
        means: Floats = (total[self.first + self.size] - total[self.first]) / self.size
        return np.asarray(means.mean(axis=0))


def match(fitter: CrossFitter, outcome: Floats, donors: Ints) -> Donors:
    """Match every row of the fitter's features to the `donors`, which come in random order."""
    rows = len(fitter.features)
    outcomes, first, size = [], np.zeros((2, rows), np.int64), np.zeros((2, rows), np.int64)
    offset = 0
    for half in (0, 1):
        # A model never ranks the rows it was fitted on, or their noise would pass for signal.
        train, pool = donors[half::2], donors[1 - half :: 2]
        mean, band = _mean_and_band(fitter, outcome, train, pool)
        for level in np.unique(band):
            takers, givers = band == level, pool[band[pool] == level]
            givers = givers if len(givers) >= FEWEST_TO_FIT else pool
            givers = givers[np.argsort(mean[givers], kind="stable")]
            reach = max(10, round(NEIGHBOURS * len(givers)))
            low = np.maximum(np.searchsorted(mean[givers], mean[takers], "left") - reach, 0)
            high = np.searchsorted(mean[givers], mean[takers], "right") + reach
            first[half, takers] = offset + low
            size[half, takers] = np.minimum(high, len(givers)) - low
            outcomes.append(outcome[givers])
            offset += len(givers)
    return Donors(np.concatenate(outcomes), first, size)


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
