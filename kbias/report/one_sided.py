"""The first lines of a result by the paper's rule: the lower bound against the critical value."""

from dataclasses import dataclass
from typing import ClassVar

from kbias.report import formats
from kbias.report.glossary import words
from kbias.report.reading import Reading

REAL_DIFFERENCE = "A gap can also be a real difference between the studies' populations."


@dataclass(frozen=True)
class Strength:
    """A strength with its name, and what it is."""

    name: str
    value: str
    note: str


@dataclass(frozen=True)
class OneSided:
    """The paper's answer, for a result that records no upper bound and no `verdict`."""

    reading: Reading
    paper_rule: ClassVar[str] = "said to discard"
    """What a split did if its lower bound reached its critical value."""

    @property
    def tone(self) -> str:
        """How grave the verdict is: "discard", "bias", "open" or "within"."""
        if self.reading.record["critical"]["discard"]:
            return "discard"
        return "bias" if self.reading.bias_found else "open"

    @property
    def conclusion(self) -> str:
        """What stands to be discarded."""
        group = self.reading.record["critical"]["group"]
        return self.reading.design.conclusion + " for the group" * bool(group)

    @property
    def headline(self) -> str:
        """The verdict in a sentence or two."""
        reading = self.reading
        if not reading.bounded:
            verb = "disagree" if reading.record["rejected"] else "are not shown to disagree"
            return f"The studies {verb} by more than {reading.symbol} = {reading.margin} allows."
        if self.tone == "discard":
            return f"Discard {self.conclusion}."
        if reading.bias_found:
            return f"Bias found, but not shown to overturn {self.conclusion}."
        return f"No bias detected, so {self.conclusion} is not discarded."

    def lead(self) -> list[str]:
        """The sentences between the headline and the strengths."""
        return [*self._about_bound(), self._about_critical()] if self.reading.bounded else []

    def strengths(self) -> list[Strength]:
        """The strengths that the verdict rests on."""
        reading, record = self.reading, self.reading.record
        if not reading.bounded:
            return []
        bound = f"on {reading.symbol}, with {reading.level} confidence"
        bound = f"every {reading.symbol} is rejected" if record["unbounded"] else bound
        claim = f"for a claimed effect of {reading.interval(record['critical']['effect'])}"
        source = "as given" if record["critical"]["given"] else claim
        return [
            Strength("Lower bound", reading.bound(record), bound),
            Strength("Critical value", reading.critical, source),
        ]

    def reasons(self) -> list[str]:
        """The sentences that follow from the strengths."""
        return []

    def glosses(self) -> list[str]:
        """What the strengths mean, where there is room to say more."""
        return []

    def limit(self) -> str:
        """The wrong conclusion that this verdict most invites."""
        reading = self.reading
        if self.tone == "open":
            return "This is not a finding of no bias: a trial can be too small to reveal it."
        if self.tone != "discard" and (reading.bounded or not reading.record["rejected"]):
            return "This does not clear the study: the bias may be larger than was shown."
        return REAL_DIFFERENCE

    def shows_own_bias(self) -> bool:
        """Whether to give the bias in the group of interest beside the verdict."""
        return self.tone != "discard" or bool(self.reading.record["critical"]["group"])

    def says_full_support(self) -> bool:
        """Whether to say that no row lies outside the trial's support, when none does."""
        return self.tone != "discard"

    def _about_bound(self) -> list[str]:
        reading, record = self.reading, self.reading.record
        if record["unbounded"]:
            end = record["tolerance"]["max_strength"]
            searched = "" if end is None else f" (searched up to {formats.number(end)})"
            tolerance = words("tolerance", record["settings"]["components"]["tolerance"])
            found = f"No {reading.symbol} explains the gap between the studies{searched}."
            return [found, tolerance.beyond]
        if record["lower_bound"] <= record["tolerance"]["null_strength"]:
            chance = "The gap between the studies is within what chance could produce."
            return [] if reading.bias_found else [chance]
        meaning = reading.meaning("lower_bound", reading.bound(record))
        return [f"The gap between the studies is too large to be explained by {meaning}."]

    def _about_critical(self) -> str:
        reading = self.reading
        critical, finding = reading.record["critical"], reading.design.finding
        if critical["value"] is None:
            return f"{finding} is not explained away by any {reading.symbol}."
        meaning = reading.meaning("critical", reading.critical)
        if critical["given"]:
            return f"The critical value was set at {meaning}."
        if critical["value"] <= reading.record["tolerance"]["null_strength"]:
            return f"{finding} cannot be told from no effect, so any bias would overturn it."
        return f"{finding} could be explained away by {meaning}."
