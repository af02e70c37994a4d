"""What the built-in learners that take weights have in common."""

from abc import abstractmethod

from scipy.special import expit

from kbias.components.learners.base import AbstractLearner, Predictor
from kbias.numerics.arrays import Floats


class IndexLearner(AbstractLearner):
    """Fits an index: the mean, or the log-odds of a binary target."""

    @abstractmethod
    def fit_index(
        self, features: Floats, target: Floats, weight: Floats | None, binary: bool, seed: int
    ) -> Predictor: ...

    def fit(self, features: Floats, target: Floats, *, binary: bool, seed: int) -> Predictor:
        return _mean(self.fit_index(features, target, None, binary, seed), binary)

    def fit_weighted(
        self, features: Floats, target: Floats, weight: Floats, *, binary: bool, seed: int
    ) -> Predictor:
        return _mean(self.fit_index(features, target, weight, binary, seed), binary)


def _mean(index: Predictor, binary: bool) -> Predictor:
    return (lambda new: expit(index(new))) if binary else index
