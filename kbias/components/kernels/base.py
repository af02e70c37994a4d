"""The interface of a kernel."""

from abc import ABC, abstractmethod

from kbias.components.base import Component
from kbias.numerics.arrays import Floats


class AbstractKernel(Component, ABC):
    """A symmetric, bounded, positive semi-definite function of two rows."""

    @abstractmethod
    def __call__(self, left: Floats, right: Floats) -> Floats:
        """The matrix of `k(left[i], right[j])`, for two NumPy matrices with entries in [0, 1]."""
