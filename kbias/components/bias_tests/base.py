"""The interface of a test."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from kbias.components.base import Component
from kbias.components.bias_tests.scores import Scores
from kbias.components.kernels.base import AbstractKernel
from kbias.errors import Notice
from kbias.numerics.arrays import Floats, Mask

if TYPE_CHECKING:
    from kbias.components.g_classes.base import AbstractGClass


@dataclass(frozen=True)
class Evidence:
    """What a test finds at one strength. It rejects when the p-value is at most its alpha."""

    statistic: float
    p_value: float


@dataclass(frozen=True)
class Subgroup:
    """A subgroup in which a test finds bias, after allowing for having searched for it."""

    rule: str
    """A SQL condition on the subgroup columns."""
    rows: Mask
    lower_bound: float
    """The strength that this subgroup alone rejects; infinite if it rejects them all."""
    optimism: float = 0.0
    """How far its choice is expected to have moved its mean `gap`. The regions allow for it."""


@dataclass(frozen=True)
class Witness:
    """Where a test places the trial's effect between the bounds: 0 at the lower, 1 at the upper."""

    fitted: Floats
    """At the trial's rows."""
    held_out: Floats
    """At the rows of both studies, each from a fit that did not see it."""
    parts: dict[str, list[float]] = field(default_factory=dict)
    """Named lists of numbers that describe the fit."""


@dataclass(frozen=True)
class Search:
    """How a test that optimises should go about it, unless its own options say otherwise."""

    steps: int = 300
    starts: int = 2
    careful: bool = True
    """From least-squares fits on the columns' ranks; or else from random starts on their values."""


_SEARCHES = {None: Search(), "paper": Search(steps=6000, starts=1, careful=False)}


@dataclass(frozen=True, kw_only=True)
class Context:
    """The settings that a test runs under."""

    alpha: float
    """This test's share of the level."""
    seed: int
    kernel: AbstractKernel
    g_class: Callable[[], "AbstractGClass"]
    """A function, so that a test that needs no G-class does not import JAX."""
    preset: str | None = None

    @property
    def search(self) -> Search:
        """How to optimise."""
        return _SEARCHES[self.preset]


class PreparedTest(ABC):
    """A test that has read the scores, and can now be asked about any strength."""

    threshold: float | None = None
    """The statistic from which the test rejects, if one number says it."""
    searches_rules: bool = False
    """Whether `subgroups` comes from a search of rules. If none does, the witness guides one."""

    @abstractmethod
    def evaluate(self, strength: float) -> Evidence:
        """Test the null hypothesis at this strength."""

    def screen(self, strength: float) -> Evidence:
        """A cheaper look for the bisection. It may reject too much, since `evaluate` confirms."""
        return self.evaluate(strength)

    def subgroups(self) -> Sequence[Subgroup]:
        """The distinct subgroups that reject the null strength, strongest first."""
        return ()

    def best_rules(self) -> list[Subgroup]:
        """The rules that the search found most biased, significant or not, and never everyone."""
        return []

    def monte_carlo_error(self) -> float:
        """The standard deviation of the lower bound over seeds, on these scores; 0 if not random.

        It is asked for after the bound has been found, and is in units of the strength.
        """
        return 0.0

    def witness(self, strength: float) -> Witness | None:
        """Where the bias lies, if the test can say. Asked only after it has found some."""
        return None

    def diagnostics(self) -> dict[str, Any]:
        """Plain data for `tests.NAME.diagnostics` in the result."""
        return {}

    def notices(self) -> Sequence[Notice]:
        """Warnings about the evaluations so far."""
        return ()


class AbstractTest(Component, ABC):
    """A way to read the scores."""

    alpha_weight: float = 1.0
    """Tests that run together share alpha in proportion to this. It may be made an option."""

    @abstractmethod
    def prepare(self, scores: Scores, context: Context) -> PreparedTest:
        """Do the work that is common to all strengths."""
