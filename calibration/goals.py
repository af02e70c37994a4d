"""What a cell must achieve to pass."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from kbias.simulation.rates import Rate

ALPHA = 0.05
Values = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Share:
    """`key` is true in at least this share of a variant's runs; or if `most`, in at most."""

    label: str
    key: str
    share: float
    variant: str = "stated"
    most: bool = False
    nominal: bool = False
    """Whether the share is what theory promises, which a right method misses half of the time."""

    def met(self, values: Values, *, in_full: bool) -> bool:
        """A nominal share, and any in a shortened cell, may be missed by Monte Carlo error."""
        misses = Rate.of(bool(value[self.key]) == self.most for value in values)
        allowed = self.share if self.most else 1 - self.share
        if self.nominal or not in_full:
            return not misses.exceeds(allowed)
        return misses.count <= allowed * misses.runs + 1e-9

    def result(self, values: Values) -> str:
        """What was measured."""
        return f"{sum(bool(value[self.key]) for value in values)} of {len(values)}"

    @property
    def target(self) -> str:
        """What was asked for."""
        return f"{self.share:.0%}"


@dataclass(frozen=True)
class Mean:
    """The mean of `key` over a variant's runs is at least `least`, if that is given."""

    label: str
    key: str
    least: float | None = None
    variant: str = "stated"

    def _known(self, values: Values) -> list[float]:
        return [value[self.key] for value in values if value[self.key] is not None]

    def met(self, values: Values, *, in_full: bool) -> bool:
        """A shortened cell is not judged."""
        known = self._known(values)
        return self.least is None or not in_full or bool(known and fmean(known) >= self.least)

    def result(self, values: Values) -> str:
        """What was measured."""
        known = self._known(values)
        mean = f"{fmean(known):.2f}" if known else "none"
        return mean if len(known) == len(values) else f"{mean}, in {len(known)} runs that have one"

    @property
    def target(self) -> str:
        """What was asked for."""
        return "" if self.least is None else f"{self.least:g}"


Goal = Share | Mean

LEVEL = Share("rejected", "rejected", ALPHA, most=True, nominal=True)
COVERAGE = Share("interval covers", "covered", 0.9)
FOUND = Share("planted bias found", "rejected", 0.8, "planted")
UPPER_COVERS = Share("upper bound covers", "upper_covers", 1 - ALPHA, nominal=True)
MEAN_LOWER = Mean("mean lower bound", "lower_bound")
MEAN_UPPER = Mean("mean upper bound", "upper_bound")
