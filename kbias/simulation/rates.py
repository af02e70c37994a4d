"""Rates from repeated runs, with their Monte Carlo error."""

from collections.abc import Iterable
from dataclasses import dataclass

import scipy  # It loads `stats`, which is slow, only when that is used.


@dataclass(frozen=True)
class Rate:
    """So many events in so many runs."""

    count: int
    runs: int

    @classmethod
    def of(cls, events: Iterable[bool]) -> "Rate":
        """The rate of true values."""
        seen = [bool(event) for event in events]
        return cls(sum(seen), len(seen))

    @property
    def value(self) -> float | None:
        """The share of runs with the event, if there were any runs."""
        return self.count / self.runs if self.runs else None

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval, which stays honest at rates near 0 and 1."""
        if not self.runs:
            return 0.0, 1.0
        low, high = scipy.stats.binomtest(self.count, self.runs).proportion_ci(method="wilson")
        return float(low), float(high)

    def exceeds(self, level: float) -> bool:
        """Whether the true rate is above the level, by the exact binomial test at 2.5%.

        In a handful of runs, one event is enough to lift Wilson's interval above 5%.
        """
        if not self.runs:
            return False
        return bool(scipy.stats.binomtest(self.count, self.runs, level, "greater").pvalue < 0.025)

    def __str__(self) -> str:
        if self.value is None:
            return "no runs"
        low, high = self.interval
        return f"{self.value:.1%} ({100 * low:.1f}-{100 * high:.1f})"
