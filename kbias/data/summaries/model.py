"""What a summary holds: eligibility, a baseline table and a forest, as a paper prints them."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from statistics import NormalDist

from kbias.data.cells.spelling import fold, listing, number_text
from kbias.errors import DataError
from kbias.settings.fields import RATIO_SCALES

FORMATS = (1, 2)
"""The second added `cap`. A file without one is still written in the first, for older releases."""
EVERYONE = "TRUE"
USUAL_LEVEL = 0.95
DAYS = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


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
    range: tuple[Decimal, Decimal] | None = None
    """The least and the greatest value."""
    unlabelled: bool = field(default=False, compare=False)
    """Whether the quartiles stood beside the median with no word to say what they are."""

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
    proportion: bool = False
    """Whether it is known to be a difference of proportions, as one from counts of events is."""
    events: tuple[tuple[int, int], tuple[int, int]] | None = None
    """Events and people, in the treated arm and then in the control arm."""
    origin: str | None = field(default=None, compare=False)
    """What was printed, if the figures here were worked out from it."""

    @property
    def entry(self) -> str:
        """How messages name it."""
        return effect_entry(self.group)

    @property
    def printed(self) -> str:
        """Its figures, as they were understood."""
        if self.interval is None:
            origin = f", from {self.origin}" if self.origin else ""
            return f"{self.estimate:f} (standard error {self.se:f}{origin})"
        low, high = self.interval
        return f"{self.estimate:f} ({self.level * 100:g}% interval {low:f} to {high:f})"

    @property
    def rounding(self) -> float:
        """The finest unit among its figures, since a final zero is often dropped."""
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
        if not self.percent:
            return self
        return replace(self.times(Decimal("0.01")), percent=False, proportion=True)

    def times(self, factor: Decimal) -> "Effect":
        """A difference in other units or, with a negative factor, the other way round."""
        ends = sorted(end * factor for end in self.interval or ())
        return replace(
            self,
            estimate=self.estimate * factor,
            interval=(ends[0], ends[1]) if ends else None,
            se=self.se and self.se * abs(factor),
        )

    def reworked(self, estimate: float, se: float, origin: str | None = None) -> "Effect":
        """The same line with computed figures, which have digits enough to need no rounding."""
        return replace(
            self,
            estimate=Decimal(f"{estimate:#.5g}"),
            interval=None,
            se=Decimal(f"{se:#.4g}"),
            level=USUAL_LEVEL,
            origin=origin or self.printed,
        )


@dataclass(frozen=True, kw_only=True)
class Cap:
    """Where an outcome was winsorised before its effects were estimated."""

    lower: float | None = None
    upper: float | None = None
    either: float | None = None
    """The comment of format 1 did not say on which side a single cap was."""

    @property
    def ends(self) -> tuple[float, ...]:
        return tuple(end for end in (self.lower, self.either, self.upper) if end is not None)

    def __str__(self) -> str:
        sides = {"below at": self.lower, "at": self.either, "above at": self.upper}
        return " and ".join(
            f"{side} {number_text(end)}" for side, end in sides.items() if end is not None
        )


@dataclass(frozen=True)
class NegativeControl:
    """A study's effect, on the summary's scale, on an outcome that the treatment cannot affect."""

    name: str
    effect: Effect


@dataclass(frozen=True, kw_only=True)
class Summary:
    """One study's published results on one outcome. `others` has those on any further ones."""

    scale: str
    effects: tuple[Effect, ...]
    """Everyone comes first."""
    name: str | None = None
    outcome: str | None = None
    """What the paper calls it."""
    column: str | None = None
    """The rows' column that the effects go with, if they name one."""
    cap: Cap | None = None
    rows: int | None = None
    time_unit: str | None = None
    horizon: float | None = None
    follow_up: float | None = None
    """The median, which stands for a missing horizon."""
    estimand: str | None = None
    """With a horizon, on the scales of means: risk, survival or rmst."""
    hazard: str | None = None
    """cause-specific, which is the default, or subdistribution."""
    adjusted_for: tuple[str, ...] | None = None
    """The columns on which an odds or hazard ratio is conditional."""
    adjusted: bool = False
    """Whether a figure is printed as adjusted."""
    assumed_adjustment: bool = False
    """Whether the baseline table stands for an `adjusted_for` that the file does not give."""
    rate: bool = False
    """Whether a figure is printed as a rate ratio: of hazards with times, and else of means."""
    eligible: str | None = None
    baseline: tuple[Characteristic, ...] = ()
    negative_controls: tuple[NegativeControl, ...] = ()
    weighted_to: str | None = None
    """In a study's summary, the `population` of the trial's that its forest is weighted to."""
    unweighted: Effect | None = None
    """Beside `weighted_to`, the study's effect in its own people."""
    others: tuple["Summary", ...] = ()
    siblings: tuple["Summary", ...] = field(default=(), compare=False)
    """Once one outcome is chosen, each of those in its file, as it was read."""
    skipped: tuple[str, ...] = ()
    """The entries that were left out, because the rows cannot express or match them."""
    written: bool = False
    """Whether kbias wrote it from rows, so that it has none of a typist's slips."""
    guessed_covariates: bool = False
    """Whether an earlier release wrote it, which by default took every column for a covariate."""
    source: str = "The summary"
    """The file's name, for messages. It has no folder, since messages are saved."""
    sha256: str = field(default="", compare=False)
    """That of the file when it was read."""

    @property
    def identity(self) -> dict[str, str]:
        """Its entry in a result's `inputs`."""
        return {"name": self.source, "sha256": self.sha256}

    @property
    def ratio(self) -> bool:
        return self.scale in RATIO_SCALES

    @property
    def columns(self) -> list[str]:
        """Those of all its outcomes that name one."""
        return [forest.column for forest in (self, *self.others) if forest.column]

    def label(self, effect: Effect) -> str:
        """The name by which `--accept CODE:NAME` accepts a doubt about this line."""
        return self.source if effect.group == EVERYONE else effect.group

    @property
    def population(self) -> str:
        """A digest of all that says who was studied. Comments, order and effects do not count."""
        lines = [
            (line.name, line.mean, line.sd, line.median, line.q1, line.q3, line.share, line.count)
            + (line.range or ())
            for line in self.baseline
        ]
        sizes = [(effect.group, effect.rows) for effect in self.effects[1:] if effect.rows]
        parts = sorted(" ".join(map(str, part)) for part in [*lines, *sizes])
        text = "\n".join([str(self.rows), str(self.eligible), *parts])
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def is_weighted_to(self, trial: "Summary") -> bool:
        """The digest in a study's file may be that of any of the trial's outcomes."""
        return self.weighted_to in {each.population for each in (trial, *trial.siblings)}

    def with_effects(self, change: Callable[[Effect], Effect]) -> "Summary":
        """With the same change made to each effect on its outcome."""
        unweighted = self.unweighted and change(self.unweighted)
        return replace(self, effects=tuple(map(change, self.effects)), unweighted=unweighted)

    def for_outcome(self, *columns: str | None, primary: bool = True) -> "Summary":
        """The results that go with the rows' outcome or event column.

        Effects that name no column go with the `primary` outcome, as do a file's only ones.
        """
        whole = (self, *self.others)
        forests = [replace(each, others=(), siblings=self.siblings or whole) for each in whole]
        wanted = [column for column in columns if column]
        for column in reversed(wanted):
            for forest in forests:
                if fold(forest.column or "") == fold(column):
                    return forest
        if primary and (self.column is None or not wanted or not self.others):
            return forests[0]
        only = f", only for {listing(self.columns)}" if self.columns else ""
        raise DataError(
            f"{self.source} has no effects for {listing(wanted)}{only}. If it has them under "
            f'another name or none, write outcome = "{wanted[-1] if wanted else "..."}" under '
            "those [[effects]]."
        )


def effect_entry(group: str) -> str:
    """How messages name a line of the forest."""
    return "the effect in everyone" if group == EVERYONE else f"the effect in {group!r}"
