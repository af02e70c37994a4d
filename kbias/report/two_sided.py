"""The first lines of a result: how large the bias is at least and at most, and what follows."""

import re
from dataclasses import dataclass
from typing import ClassVar

from kbias.report import formats
from kbias.report.one_sided import REAL_DIFFERENCE, OneSided, Strength
from kbias.settings.fields import flag

_MOST_COLUMNS = 2
_SETTLE = "settle the size of the bias against the margin"
_CLOSE = (
    "The upper bound is under the margin, but the finding is itself an estimate, and a smaller "
    "bias would explain away the near end of its interval. "
)
_FINDINGS = {
    "confirmed": "the trial confirms the finding",
    "contradicted": "the trial contradicts the finding",
    "unresolved": "the trial alone cannot confirm the finding",
    "none": "the study finds no clear effect",
}


@dataclass(frozen=True)
class TwoSided(OneSided):
    """The answer in two parts: the bias against the margin, and the trial's word on the finding."""

    paper_rule: ClassVar[str] = "reached the critical value"

    @property
    def _bias(self) -> str:
        if self._margin is None and not self.reading.record["unbounded"]:
            return "inconclusive"
        return str(self.reading.record["verdict"]["bias"])

    @property
    def _finding(self) -> str:
        return str(self.reading.record["verdict"]["finding"])

    @property
    def _margin(self) -> float | None:
        return self.reading.margin_value

    @property
    def _given(self) -> bool:
        return self.reading.record["tolerance"]["strength"] is not None

    @property
    def _overturns(self) -> bool:
        """Whether the bias that was shown is enough to explain the finding away."""
        critical, margin = self.reading.record["critical"], self._margin
        if critical["discard"] is not None or None in (margin, critical["value"]):
            return bool(critical["discard"])
        return self._bias == "exceeds" and bool(margin >= critical["value"])

    @property
    def tone(self) -> str:
        # A given margin may be far too small to bear on the finding, so passing it is not enough.
        undone = self._finding == "contradicted" or (
            self._finding == "unresolved" and self._overturns
        )
        if self._bias == "exceeds" and undone:
            return "discard"
        if self._bias == "within" and not undone:
            return "within"
        return "bias" if self.reading.bias_found or undone else "open"

    @property
    def headline(self) -> str:
        bias, finding = self._about_bias(), _FINDINGS[self._finding]
        if self.tone == "discard":
            return f"Discard {self.conclusion}. {bias}, and {finding}."
        if self._finding == "confirmed" and self._bias == "exceeds":
            return f"{bias}, but {finding}: its direction stands, and its size does not."
        return f"{bias}. {finding.capitalize()}."

    def _about_bias(self) -> str:
        found = self.reading.bias_found
        margin = "your margin" if self._given else "the margin"
        if self._margin is None and self.reading.record["unbounded"]:
            return f"The bias is beyond any {self.reading.symbol}"
        if self._bias == "exceeds":
            return f"The bias exceeds {margin}"
        if self._bias == "within":
            where = " in the subgroups checked" if self.reading.forest[1:] else " on average"
            return f"{'Bias was found, but it' if found else 'Any bias'} is within {margin}{where}"
        if self._margin is None:
            start = "Bias was found" if found else "No bias was detected"
            return f"{start}, and there is no margin to judge by"
        start = "bias was found, but it may or may not exceed"
        other = "no bias was detected, but it could exceed"
        return f"Inconclusive: {start if found else other} {margin}"

    def lead(self) -> list[str]:
        return []

    def strengths(self) -> list[Strength]:
        reading, record = self.reading, self.reading.record
        found = []
        if reading.bounded:
            found += [
                Strength("Lower bound", reading.bound(record), self._at_least()),
                Strength("Upper bound", reading.upper, self._at_most()),
            ]
        if self._given:
            meaning = reading.meaning("strength", reading.margin)
            found.append(Strength("Margin", reading.margin, f"as given: {meaning}"))
        critical = record["critical"]
        if self._finding == "none" and not critical["given"]:
            return found
        meaning = reading.meaning("critical", reading.critical)
        if critical["value"] is None:
            note = f"no {reading.symbol} explains the finding away"
        else:
            role = "" if self._given or self._margin is None else "the margin: "
            how = ", as given" if critical["given"] else " could explain the finding away"
            note = role + meaning + how
        return [*found, Strength("Critical value", reading.critical, note)]

    def _this(self) -> str:
        """How to refer to a bound, which is a size of bias only if the tolerance is one number."""
        reading = self.reading
        fixed = reading.record["tolerance"].get("fixed_width")
        return reading.scale.size if fixed else f"this {reading.symbol}"

    def _at_least(self) -> str:
        reading = self.reading
        if reading.record["unbounded"]:
            return f"every {reading.symbol} is rejected"
        if not reading.bias_found:
            return "there may be no bias at all"
        where = "in some subgroup" if reading.by_subgroup else "on average"
        return f"the bias is at least {self._this()}, {where}"

    def _at_most(self) -> str:
        reading = self.reading
        if reading.record["upper_bound"] is None:
            return "the data put no upper limit on the bias"
        start = f"{'' if reading.bias_found else 'it is '}at most {self._this()}"
        if not (rows := len(reading.forest[1:])):
            return f"{start}, on average; no subgroup is covered"
        named = " ".join(row["rule"] for row in reading.forest[1:])
        by = [name for name in reading.record["data"]["by"] if _names(named, name)]
        columns = f" of {formats.listed(by, _MOST_COLUMNS)}" * bool(by)
        covered = f"overall and in {formats.plural(rows, reading.design.rows)}{columns}"
        return f"{start}, {covered}; covers only those"

    def reasons(self) -> list[str]:
        record = self.reading.record
        unexplained = self._about_bound() if record["unbounded"] else []
        sentences = [self._crossed(), self._against_finding(), self._effects(), self._next_step()]
        return [*unexplained, *filter(None, sentences)]

    def glosses(self) -> list[str]:
        reading, record = self.reading, self.reading.record
        if not reading.bounded:
            return []
        found = [] if record["unbounded"] else self._about_bound()
        if record["upper_bound"] is not None:
            meaning = reading.meaning("upper_bound", reading.upper)
            found.append(f"The gap is no more than {meaning} would make.")
        return [*found, f"Each bound holds with {reading.level} confidence."]

    def _crossed(self) -> str:
        lower, upper = (self.reading.record[key] for key in ("lower_bound", "upper_bound"))
        if None in (lower, upper) or lower <= upper:
            return ""
        return "The lower bound is the larger: the worst bias lies in a narrower subgroup."

    def _against_finding(self) -> str:
        """What a given margin leaves unsaid, since it need not be near the critical value."""
        if not self._given or self._finding in ("none", "confirmed"):
            return ""
        if self._bias == "exceeds":
            return "" if self._overturns else "The bias is not shown to explain the finding away."
        return "Even so, the bias could explain the finding away." if self._overturns else ""

    def _effects(self) -> str:
        reading, critical = self.reading, self.reading.record["critical"]
        if not (claim := critical["effect"]) or claim["estimate"] is None:
            return ""
        found = reading.design.claims.format(reading.interval(claim))
        if (trial := critical.get("rct")) and trial["estimate"] is not None:
            found += f", and the trial {reading.interval(trial)}"
        ends = critical.get("adjusted")
        if not ends or None in ends:
            return f"{found}."
        low, high = reading.scale.written(ends, ends[1] / 2 - ends[0] / 2)
        return (
            f"{found}. Allowing for bias, the study alone puts the effect at {low} to {high}, if "
            "bias outside the trial is no worse than inside."
        )

    def _next_step(self) -> str:
        reading, record = self.reading, self.reading.record
        if self._bias != "inconclusive":
            return ""
        if self._margin is None:
            name = flag(record["tolerance"]["strength_name"])
            return f"For a verdict on the bias, give the most that you would accept as {name}."
        if not reading.bounded:
            return "With --no-bound, the bias cannot be shown to be within the margin."
        upper, rows = record["upper_bound"], record["verdict"].get("trial_rows_needed")
        close = "" if upper is None or upper >= self._margin else _CLOSE
        if rows is not None:
            return f"{close}A trial of about {rows:,} people should {_SETTLE}."
        # Without the trial's size, another cannot be worked out from it.
        known = reading.forest and reading.forest[0]["rct_rows"]
        return close + f"A larger trial alone is unlikely to {_SETTLE}." * bool(known)

    def limit(self) -> str:
        return REAL_DIFFERENCE * (self.tone == "discard" and not self.reading.design.published)

    def shows_own_bias(self) -> bool:
        return bool(self.reading.record["critical"]["group"])

    def says_full_support(self) -> bool:
        return False


def _names(rules: str, column: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(column)}(?!\w)", rules))
