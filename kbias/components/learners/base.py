"""The interface of a nuisance learner."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from kbias.components.base import Component
from kbias.numerics.arrays import Floats
from kbias.numerics.sampling import stream

Predictor = Callable[[Floats], Floats]


class AbstractLearner(Component, ABC):
    """A way to estimate a conditional mean."""

    @property
    def fits_continuous(self) -> bool:
        """Whether it takes any target, and not only a binary one."""
        return True

    @abstractmethod
    def fit(self, features: Floats, target: Floats, *, binary: bool, seed: int) -> Predictor:
        """Return a function from a matrix of features to the mean of the target, row by row.

        Features are finite. The target is 0 or 1, with both present, if `binary` is set; otherwise
        it is standardised. Rows come in random order with each cluster's rows together, so the
        last ones can be held out. Several fits run at once in threads: use one core for each,
        change nothing in `self`, and give the same answer for the same seed.
        """

    def fit_weighted(
        self, features: Floats, target: Floats, weight: Floats, *, binary: bool, seed: int
    ) -> Predictor:
        """As `fit`, for rows with sampling weights, which are positive and average 1.

        By default `fit` gets a systematic sample of the rows, drawn in proportion to weight, in
        which a row's copies are adjacent. A learner that takes weights loses less by using them.
        """
        ends = np.cumsum(weight)
        points = (np.arange(len(ends)) + stream(seed, "resample").random()) * ends[-1] / len(ends)
        rows = np.minimum(np.searchsorted(ends, points, "right"), len(ends) - 1)
        if np.ptp(target[rows]) == 0:
            mean = np.average(target, weights=weight)
            return lambda new: np.full(len(new), mean)
        return self.fit(features[rows], target[rows], binary=binary, seed=seed)

    def named(self, names: tuple[str, ...]) -> "AbstractLearner":
        """The learner to use on features with these names, for one that picks columns by name."""
        return self
