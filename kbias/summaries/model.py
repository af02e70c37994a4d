"""What a summary holds: eligibility, a baseline table and a forest, as a paper prints them."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from statistics import NormalDist

from kbias.settings.fields import RATIO_SCALES

FORMAT = 1
EVERYONE = "TRUE"
USUAL_LEVEL = 0.95


def last_digit(figure: Decimal) -> float:
    """The unit that a figure was rounded to: 0.01 for 0.70."""
    return 10.0 ** int(figure.as_tuple().exponent)


@dataclass(frozen=True, kw_only=True)
class Characteristic:
    """One line of the baseline table. Figures are decimals, which remember their printed digits."""

    name: str
    """A column, or a SQL expression."""
    mean: Decimal | None = None
    sd: Decimal | None = None
    median: Decimal | None = None
    q1: Decimal | None = None
    q3: Decimal | None = None
    share: Decimal | None = None
    count: int | None = None

    @property
    def entry(self) -> str:
        """How messages name it."""
        return f"[baseline] {self.name!r}"


@dataclass(frozen=True, kw_only=True)
class Effect:
    """One line of the forest. It has an interval or a standard error, which is of a ratio's log."""

    group: str = EVERYONE
    rows: int | None = None
    estimate: Decimal
    interval: tuple[Decimal, Decimal] | None = None
    se: Decimal | None = None
    level: float = USUAL_LEVEL
    percent: bool = False
    """Whether it was printed with a % sign, which may be the outcome's own unit."""

    @property
    def entry(self) -> str:
        """How messages name it."""
        return effect_entry(self.group)

    @property
    def printed(self) -> str:
        """Its figures, as they were understood."""
        if self.interval is None:
            return f"{self.estimate:f} (standard error {self.se})"
        low, high = self.interval
        return f"{self.estimate:f} ({self.level * 100:g}% interval {low:f} to {high:f})"

    @property
    def rounding(self) -> float:
        """The finest unit among its figures, since people and programs drop a final zero."""
        figures = (self.estimate, *(self.interval or ()), *([self.se] if self.se else ()))
        return min(map(last_digit, figures))

    def standard_error(self, *, ratio: bool) -> float:
        """On the scale of the comparison, with the noise that rounding adds to the estimate."""
        if self.interval is None:
            printed = float(self.se or 0)
        else:
            low, high = (math.log(end) if ratio else float(end) for end in self.interval)
            printed = (high - low) / (2 * NormalDist().inv_cdf((1 + self.level) / 2))
        unit = self.rounding / (float(self.estimate) if ratio else 1.0)
        return math.sqrt(printed**2 + unit**2 / 12)

    def as_share(self) -> "Effect":
        """A difference in percentage points, as one of risks."""
        ends = self.interval and (self.interval[0].scaleb(-2), self.interval[1].scaleb(-2))
        se = self.se and self.se.scaleb(-2)
        return replace(self, estimate=self.estimate.scaleb(-2), interval=ends, se=se, percent=False)


@dataclass(frozen=True, kw_only=True)
class Summary:
    """One study's published results."""

    scale: str
    effects: tuple[Effect, ...]
    """Everyone comes first."""
    name: str | None = None
    rows: int | None = None
    horizon: float | None = None
    estimand: str | None = None
    """With a horizon, on the first two scales: risk or rmst."""
    eligible: str | None = None
    baseline: tuple[Characteristic, ...] = ()
    source: str = "The summary"
    """The file, for messages."""

    @property
    def ratio(self) -> bool:
        return self.scale in RATIO_SCALES


def effect_entry(group: str) -> str:
    """How messages name a line of the forest."""
    return "the effect in everyone" if group == EVERYONE else f"the effect in {group!r}"
