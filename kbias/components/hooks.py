"""The hooks of a plugin. They only register things: each returns a list of component classes.

A hook is called only when its kind is needed, so import heavy libraries inside it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import pluggy

if TYPE_CHECKING:
    from kbias.components.bias_tests.base import AbstractTest
    from kbias.components.g_classes.base import AbstractGClass
    from kbias.components.kernels.base import AbstractKernel
    from kbias.components.learners.base import AbstractLearner
    from kbias.components.tolerances.base import AbstractTolerance

hookspec = pluggy.HookspecMarker("kbias")
hookimpl = pluggy.HookimplMarker("kbias")


class Hooks(Protocol):
    @hookspec
    def kbias_tolerances(self) -> Sequence[type[AbstractTolerance]]:
        """The classes that `--tolerance` can name."""

    @hookspec
    def kbias_kernels(self) -> Sequence[type[AbstractKernel]]:
        """The classes that `--kernel` can name."""

    @hookspec
    def kbias_g_classes(self) -> Sequence[type[AbstractGClass]]:
        """The classes that `--g-class` can name."""

    @hookspec
    def kbias_learners(self) -> Sequence[type[AbstractLearner]]:
        """The classes that `--learner` can name."""

    @hookspec
    def kbias_tests(self) -> Sequence[type[AbstractTest]]:
        """The classes that `--test` can name."""
