"""The interface of a nuisance learner."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from kbias.components.base import Component
from kbias.numerics.arrays import Floats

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
