"""How the effects and the bias on each scale are worded, written and placed on an axis."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import ClassVar

from kbias.report import Record, formats

_LADDERS = (
    (0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.4),
    (0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0, 5.0),
    *(tuple(base**power for power in range(-3, 4)) for base in (2.0, 5.0, 10.0, 1e3)),
)
"""Round ratios for the ticks of a log axis, from the finest to the coarsest."""


@dataclass(frozen=True)
class Scale:
    """Differences. The other scales say where they depart from them."""

    null: ClassVar[float] = 0.0
    """No effect, and no bias."""
    axis: ClassVar[str] = "linear"
    bias_name: ClassVar[str] = "Bias (difference)"
    comparison: ClassVar[str] = "observational minus trial"
    sides: ClassVar[tuple[str, str]] = ("negative", "positive")
    size: ClassVar[str] = "{}"
    """How to give a size of bias."""
    a_bias: ClassVar[str] = "a bias of {}"
    plain: str = "effect"
    """The name of an effect on an outcome of which nothing is known."""
    method: str = ""
    """What the methods paragraph says of the scale."""

    def effect(self, kind: str | None, measure: str, of: str = "") -> str:
        """The name of the effect `of` a treatment on a measure. Either may be unknown."""
        article = "the " * (kind not in (None, "continuous") and not measure.startswith("the "))
        return self.plain + f" of {of}" * bool(of) + f" on {article}{measure}" * bool(measure)

    def straight(self, value: float) -> float:
        """A value in the units of its standard error."""
        return value

    def back(self, value: float) -> float:
        """The inverse of `straight`."""
        return value

    def ends(self, estimate: Record | None, alpha: float) -> tuple[float, float] | None:
        """An estimate's interval: the recorded one, or else from its standard error."""
        if estimate is None or estimate["estimate"] is None:
            return None
        if not (ends := estimate.get("interval")):
            if estimate["se"] is None:
                return None
            centre, half = self.straight(estimate["estimate"]), formats.half_width(estimate, alpha)
            ends = self.back(centre - half), self.back(centre + half)
        low, high = ends
        return (low, high) if self.holds(low) and self.holds(high) and low < high else None

    def holds(self, value: float | None) -> bool:
        """Whether a value has a place on the axis."""
        return value is not None and math.isfinite(value)

    def ticks(self, low: float, high: float, most: int) -> list[float]:
        """Where to mark an axis. None are given if even steps will do."""
        return []

    def written(self, values: Sequence[float], precision: float) -> list[str]:
        """Values that are read together, to the digits that their precision deserves."""
        return formats.aligned(values, precision)

    def shown(self, estimate: Record | None, alpha: float, like: Record | None = None) -> list[str]:
        """An estimate and the ends of its interval, as precise as it or `like` is."""
        if estimate is None or (centre := estimate["estimate"]) is None:
            return [formats.ABSENT]
        if not (ends := self.ends(estimate, alpha)):
            return [formats.number(centre)]
        low, high = self.ends(like, alpha) or ends
        # A far more precise estimate keeps its own digits, or its interval would read as a point.
        precision = min(high / 2 - low / 2, 5 * (ends[1] / 2 - ends[0] / 2) or math.inf)
        return self.written([centre, *ends], precision)

    def interval(self, estimate: Record | None, alpha: float, like: Record | None = None) -> str:
        """Those as one text: "1.20 (0.95 to 1.45)"."""
        centre, *ends = self.shown(estimate, alpha, like)
        return f"{centre} ({ends[0]} to {ends[1]})" if ends else centre


@dataclass(frozen=True, kw_only=True)
class _Ratio(Scale):
    null: ClassVar[float] = 1.0
    axis: ClassVar[str] = "log"
    bias_name: ClassVar[str] = "Bias (ratio)"
    comparison: ClassVar[str] = "observational over trial"
    sides: ClassVar[tuple[str, str]] = ("lower", "higher")
    size: ClassVar[str] = "a factor of {}"
    a_bias: ClassVar[str] = "a bias by a factor of {}"
    names: Mapping[str, str] = field(default_factory=dict)
    """Its more exact names, by the kind of outcome."""

    def effect(self, kind: str | None, measure: str, of: str = "") -> str:
        outcome = measure.removeprefix("risk of ").removeprefix("cumulative incidence of ")
        name = self.names.get(kind or "", self.plain)
        return name + f" of {of}" * bool(of) + f" for {outcome}" * bool(outcome)

    def straight(self, value: float) -> float:
        return math.log(value) if value > 0 else -math.inf

    def back(self, value: float) -> float:
        return math.exp(min(value, 700))

    def holds(self, value: float | None) -> bool:
        return value is not None and 0 < value < math.inf

    def ticks(self, low: float, high: float, most: int) -> list[float]:
        for ladder in _LADDERS:
            inside = [tick for tick in ladder if low <= tick <= high]
            # Crowding is a matter of the distance between ticks, not of their number.
            gaps = [math.log(b / a) / math.log(high / low) for a, b in pairwise(inside)]
            spans = ladder[0] < 1.5 * low and high < 1.5 * ladder[-1]
            if spans and gaps and min(gaps) > 0.8 / most:
                return inside
        return []

    def written(self, values: Sequence[float], precision: float) -> list[str]:
        # Two decimals, as journals print ratios, unless the interval would then vanish.
        places = 2 if precision >= 0.02 or not precision else 1 - math.floor(math.log10(precision))
        return [
            f"{value:.{min(places, 6)}f}" if 0.1 <= value < 100 else formats.number(value, 2)
            for value in values
        ]


_FACTOR = "and bias as the factor by which the study's departed from the trial's."
_SCALES = {
    "difference": Scale(),
    "ratio": _Ratio(
        plain="ratio",
        names=dict.fromkeys(("binary", "risk"), "risk ratio")
        | dict.fromkeys(("continuous", "rmst"), "ratio of means"),
        method=f"Effects were taken as ratios, {_FACTOR}",
    ),
    "odds-ratio": _Ratio(
        plain="odds ratio",
        method=f"Effects were taken as odds ratios, {_FACTOR}",
    ),
    "hazard-ratio": _Ratio(
        plain="hazard ratio",
        method=f"Effects were taken as hazard ratios, {_FACTOR}",
    ),
}


def scale_of(record: Record) -> Scale:
    """A result's scale."""
    return _SCALES[record["scale"]]
