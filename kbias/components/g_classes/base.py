"""The interface of a G-class: a family of functions from a row's subgroup columns to [0, 1]."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

import equinox as eqx
import jax

from kbias.components.base import Component


class AbstractGClass(Component, ABC):
    """The options of a family of functions g. Its members are Equinox modules."""

    learning_rate: float = 0.05
    """Adam's step size for this family. Redeclare it with `option` to let users set it."""
    flexible: ClassVar[bool] = True
    """Whether the family can express any pattern of bias. If not, a rejection draws a warning."""

    @abstractmethod
    def build(self, columns: int, key: jax.Array) -> eqx.Module:
        """A random member: a module that maps a vector of `columns` numbers in [0, 1] to a scalar.

        The scalar lies in [0, 1]. The module's floating-point arrays are what the solver fits.
        """

    def describe(self, g: eqx.Module, columns: Sequence[str]) -> Mapping[str, Sequence[float]]:
        """Named parts of a fitted member, which the result stores as `witness.parts`."""
        return {}
