"""An estimate with its influence function, so that any two estimates have a covariance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kbias.estimation.scales.base import Scale
from kbias.estimation.types import Effect
from kbias.numerics.arrays import Floats
from kbias.numerics.units import Estimate, effective_rows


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

    @cached_property
    def se(self) -> float:
        return math.sqrt(self.covariance(self)) if math.isfinite(self.estimate) else math.nan

    @property
    def usable(self) -> bool:
        return 0 < self.se < math.inf

    @cached_property
    def df(self) -> int | None:
        """Welch's, from each source's own.

        Those are Satterthwaite's, 2 (sum u^2)^2 / sum u^4, up to the design's limit: a variance
        that rests on a few events or large weights is itself uncertain.
        """
        variances = {name: float(u @ u) for name, u in self.influence.items()}
        total, noise = sum(variances.values()), 0.0
        for name, most in self.most_df.items():
            if variances[name] > 0:
                own = 2 * effective_rows(self.influence[name] ** 2 / variances[name])
                noise += (variances[name] / total) ** 2 / min(most, own)
        return max(round(min(1 / noise, 1e9)), 1) if noise else None

    def covariance(self, other: "Linearised") -> float:
        shared = self.influence.keys() & other.influence.keys()
        seen = sum(float(self.influence[name] @ other.influence[name]) for name in sorted(shared))
        return seen + sum(sd * other.unseen.get(name, 0.0) for name, sd in self.unseen.items())

    def through(self, value: float, slope: float) -> "Linearised":
        """A function of the estimate, given its value and its derivative there."""
        influence = {name: slope * each for name, each in self.influence.items()}
        unseen = {name: slope * sd for name, sd in self.unseen.items()}
        return Linearised(value, influence, self.most_df, unseen)

    def moved_to(self, estimate: Estimate) -> "Linearised":
        """Another estimate from the same rows, whose error is taken to go with this one's."""
        return self.through(estimate.estimate, estimate.se / self.se if self.usable else math.nan)

    def __mul__(self, factor: float) -> "Linearised":
        return self.through(factor * self.estimate, factor)

    def __add__(self, other: "Linearised") -> "Linearised":
        influence, unseen, most_df = dict(self.influence), dict(self.unseen), dict(self.most_df)
        for name, each in other.influence.items():
            influence[name] = influence[name] + each if name in influence else each
        for name, sd in other.unseen.items():
            unseen[name] = unseen.get(name, 0.0) + sd
        for name, df in other.most_df.items():
            most_df[name] = min(df, most_df.get(name, math.inf))
        return Linearised(self.estimate + other.estimate, influence, most_df, unseen)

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


def covariance_of(estimates: list[Linearised]) -> Floats:
    return np.array([[one.covariance(other) for other in estimates] for one in estimates])
