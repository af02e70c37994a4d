"""The interface of a tolerance model, and what it reads and returns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import polars as pl

from kbias.components.base import Component
from kbias.errors import Notice
from kbias.numerics.arrays import Floats, Mask

if TYPE_CHECKING:
    from kbias.components.learners.crossfit import CrossFitter


@dataclass(frozen=True)
class Arm:
    """One arm of the observational study, with cross-fitted estimates at every row."""

    sign: int
    """The arm's sign in the contrast: -1 for the control arm of an effect, and otherwise 1."""
    member: Mask
    """The observational rows that are in this arm."""
    mean: Floats
    """The arm's mean outcome, given the covariates."""
    weight: Floats
    """One over the probability of being in this arm for its members, and 0 for other rows."""
    seen: Floats
    """The share of such people whose outcome hidden confounding cannot touch: the arm's own."""

    def pseudo_outcome(self, outcome: Floats) -> Floats:
        """The doubly robust pseudo-outcome of the arm's mean."""
        return self.mean + self.weight * (outcome - self.mean)


@dataclass(frozen=True)
class Estimates:
    """What the observational study says, in the outcome's units, at each row of both studies."""

    effect: Floats
    """The conditional effect, or the untreated outcome when the study is an external control."""
    pseudo_outcome: Floats
    """Its doubly robust pseudo-outcome on observational rows. On trial rows it equals `effect`."""
    in_trial: Mask
    outcome: Floats
    binary: bool
    """Whether the outcome takes only the two values in `outcome_range`."""
    outcome_range: tuple[float, float]
    arms: tuple[Arm, ...]
    columns: pl.DataFrame
    """The columns that the tolerance asked for."""
    fitter: "CrossFitter"
    """Fits further nuisances with the user's learner and the analysis's folds."""
    censored: bool = False
    """Whether `outcome` was corrected for censoring, and so spreads more than the real one."""
    weight: Floats | None = None
    """The rows' sampling weights. The fitter applies them itself."""

    @property
    def outcome_sd(self) -> float:
        """The outcome's standard deviation over both studies."""
        return float(self.outcome.std())


@dataclass(frozen=True)
class Bounds:
    """Bounds on the conditional effect at each row, and a pseudo-outcome for each bound.

    On an observational row, a pseudo-outcome's conditional mean should be the true bound, even if
    the estimate of that bound is a little wrong.
    """

    lower: Floats
    upper: Floats
    lower_pseudo_outcome: Floats
    upper_pseudo_outcome: Floats

    @classmethod
    def around(cls, estimates: Estimates, width: Floats | float) -> "Bounds":
        """The effect plus and minus a known width."""
        effect, pseudo = estimates.effect, estimates.pseudo_outcome
        return cls(effect - width, effect + width, pseudo - width, pseudo + width)


@dataclass(frozen=True)
class Wording:
    """What a tolerance needs to know of the analysis to put a strength into words."""

    assignment: str = "treatment"
    """What hidden confounding would change the odds of."""
    scope: str = "in any subgroup"
    """Where the tolerance is tested."""
    shown: str = ""
    """The strength as the output prints it, which for a lower bound is rounded down."""


class AbstractTolerance(Component, ABC):
    """Turns a strength into bounds that contain the observational effect and widen with it."""

    strength_name: ClassVar[str]
    """The option that holds the strength to test, `None` by default. It becomes a flag."""
    null_strength: ClassVar[float] = 0.0
    """The strength at which both bounds equal the effect."""
    max_strength: ClassVar[float] = math.inf
    """The search for the lower bound goes no further."""
    if_unbounded: ClassVar[str] = ""
    """A sentence on what it means when no strength explains the gap."""

    def __init_subclass__(cls) -> None:
        """A subclass that redefines `fit` or `explain` does not inherit what depends on them."""
        super().__init_subclass__()
        for changed, names in {"fit": ("fixed_width", "on_ratios"), "explain": ("phrase",)}.items():
            for name in names:
                if changed in vars(cls) and name not in vars(cls):
                    setattr(cls, name, vars(AbstractTolerance)[name])

    @property
    def strength(self) -> float | None:
        """The strength to test, if one was given."""
        value = getattr(self, self.strength_name)
        return None if value is None else float(value)

    def columns(self) -> tuple[str, ...]:
        """The columns, present in both studies, that `fit` needs in `estimates.columns`."""
        return ()

    def step(self, estimates: Estimates) -> float:
        """A typical distance from the null strength, where the search for the bound starts."""
        return 1.0

    def explain(self, strength: float) -> str:
        """What a strength means, as a noun phrase: "a bias of up to 3 in any subgroup"."""
        return f"{self.strength_name} = {strength:.3g}"

    def phrase(self, strength: float, wording: Wording) -> str:
        """`explain`, for a tolerance whose words depend on the analysis."""
        return self.explain(strength)

    def notices(self, estimates: Estimates) -> Sequence[Notice]:
        """Warnings about its bounds in this analysis."""
        return ()

    def fixed_width(self, strength: float) -> float | None:
        """The bias that it allows, if that is one number for everyone; for ratios, its log.

        Only such a tolerance serves where there are no rows, or on odds and hazard ratios.
        """
        return None

    def on_ratios(self) -> "AbstractTolerance | None":
        """The tolerance that serves in its place on a ratio scale, which defines `fit_arms`."""
        return None

    def fit_arms(self, estimates: Estimates) -> Callable[[float], Sequence[Bounds]]:
        """Like `fit`, but bounding the mean of each of `estimates.arms`, from which ratios come."""
        raise NotImplementedError(f"{type(self).__name__} must define fit_arms to serve on ratios")

    @abstractmethod
    def fit(self, estimates: Estimates) -> Callable[[float], Bounds]:
        """Do any fitting once, and return a quick function from a strength to the bounds."""
