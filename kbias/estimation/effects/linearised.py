"""An estimate with its influence function, so that any two estimates have a covariance."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from kbias.estimation.scales.base import Scale
from kbias.estimation.types import Effect
from kbias.numerics.arrays import Floats
from kbias.numerics.units import Estimate

Key = TypeVar("Key")
Value = TypeVar("Value")


class Spread(NamedTuple):
    """The error that one arm's outcomes give an estimate."""

    sd: float
    """Signed, so that it cancels when the same arm is subtracted."""
    df: float
    """Satterthwaite's, 2 (sum u^2)^2 / sum u^4, for the rows' influences u. A variance that rests
    on a few events or large weights is itself uncertain."""

    def plus(self, other: "Spread") -> "Spread":
        """In a sum of estimates, each one's degrees of freedom count as much as its variance."""
        noise = self.sd**2 / self.df + other.sd**2 / other.df
        df = (self.sd**2 + other.sd**2) / noise if noise > 0 else math.inf
        return Spread(self.sd + other.sd, df)


@dataclass(frozen=True)
class Linearised:
    """An estimate whose error is, to first order, a sum over independent units.

    Its variance is the sandwich: the sum of the squared influences. Sums, multiples and smooth
    functions of such estimates are again such estimates, by the delta method.
    """

    estimate: float
    influence: Mapping[str, Floats] = field(default_factory=dict)
    """For each independent source, such as a study, how far each of its units moves it."""
    most_df: Mapping[str, float] = field(default_factory=dict)
    """The degrees of freedom that a source's design allows. One that is not here has no limit."""
    unseen: Mapping[str, float] = field(default_factory=dict)
    """For each arm with few events, a standard deviation that its rows cannot show, or 0."""
    spreads: Mapping[tuple[str, int], Spread] = field(default_factory=dict)
    """By source and arm. They say only how well a source's variance is known."""

    @cached_property
    def se(self) -> float:
        return math.sqrt(self.covariance(self)) if math.isfinite(self.estimate) else math.nan

    @property
    def usable(self) -> bool:
        return 0 < self.se < math.inf

    @property
    def allowance(self) -> float:
        """The share of the variance that was added for few events."""
        return sum(sd**2 for sd in self.unseen.values()) / self.se**2 if self.usable else 0.0

    @cached_property
    def df(self) -> int | None:
        """Welch's, over the sources."""
        variances = {name: float(u @ u) for name, u in self.influence.items()}
        df = _welch([(variance, self._df_of(name)) for name, variance in variances.items()])
        return max(round(min(df, 1e9)), 1) if df < math.inf else None

    def _df_of(self, source: str) -> float:
        """Welch's over its arms, up to the limit of its design."""
        arms = [(sd**2, df) for (name, _), (sd, df) in self.spreads.items() if name == source]
        return min(_welch(arms), self.most_df.get(source, math.inf))

    def covariance(self, other: "Linearised") -> float:
        shared = self.influence.keys() & other.influence.keys()
        seen = sum(float(self.influence[name] @ other.influence[name]) for name in sorted(shared))
        return seen + sum(sd * other.unseen.get(name, 0.0) for name, sd in self.unseen.items())

    def through(self, value: float, slope: float) -> "Linearised":
        """A function of the estimate, given its value and its derivative there."""
        influence = {name: slope * each for name, each in self.influence.items()}
        unseen = {name: slope * sd for name, sd in self.unseen.items()}
        spreads = {arm: Spread(slope * sd, df) for arm, (sd, df) in self.spreads.items()}
        return Linearised(value, influence, self.most_df, unseen, spreads)

    def moved_to(self, estimate: Estimate) -> "Linearised":
        """Another estimate from the same rows, whose error is taken to go with this one's.

        A less precise one has noise of its own besides, which is independent of an efficient
        estimate's (Hausman 1978).
        """
        if not self.usable:
            return self.through(estimate.estimate, math.nan)
        shared = self.through(estimate.estimate, min(estimate.se / self.se, 1.0))
        noise = math.sqrt(max(estimate.se**2 - self.se**2, 0))
        return shared + Linearised(0.0, {"another estimator": np.array([noise])})

    def __mul__(self, factor: float) -> "Linearised":
        return self.through(factor * self.estimate, factor)

    def __add__(self, other: "Linearised") -> "Linearised":
        return Linearised(
            self.estimate + other.estimate,
            _merged(self.influence, other.influence, operator.add),
            _merged(self.most_df, other.most_df, min),
            _merged(self.unseen, other.unseen, operator.add),
            _merged(self.spreads, other.spreads, Spread.plus),
        )

    def __sub__(self, other: "Linearised") -> "Linearised":
        return self + other * -1.0

    def with_unseen(self, arm: str, sd: float) -> "Linearised":
        return replace(self, unseen={**self.unseen, arm: sd})

    @property
    def plain(self) -> Estimate:
        return Estimate(self.estimate, self.se)

    def shown(self, scale: Scale, alpha: float) -> Effect:
        return scale.effect(self.plain, self.df if self.usable else None, alpha)


UNKNOWN = Linearised(math.nan)


def combination(weights: Floats, estimates: Sequence[Linearised]) -> Linearised:
    terms = (each * float(w) for w, each in zip(weights, estimates, strict=True) if w)
    return sum(terms, Linearised(0.0))


def _welch(parts: Sequence[tuple[float, float]]) -> float:
    """The degrees of freedom of a sum of independent variances, from each and its own."""
    total = sum(variance for variance, _ in parts)
    noise = sum((variance / total) ** 2 / df for variance, df in parts if variance > 0)
    return 1 / noise if noise > 0 else math.inf


def _merged(
    one: Mapping[Key, Value], other: Mapping[Key, Value], join: Callable[[Value, Value], Value]
) -> dict[Key, Value]:
    return {**one, **other, **{key: join(one[key], other[key]) for key in one if key in other}}
