"""A result's numbers as they are shown, and the names of what they measure."""

import math
from dataclasses import dataclass
from functools import cached_property

from kbias.report import STUDIES, Record, formats
from kbias.report.designs import Design, design_of
from kbias.report.glossary import words
from kbias.report.scales import Scale, scale_of

_GREEK = {"gamma": "Gamma"}


@dataclass(frozen=True)
class Reading:
    """One result, with the words for its design and its scale."""

    record: Record

    @cached_property
    def design(self) -> Design:
        return design_of(self.record)

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.record)

    @property
    def alpha(self) -> float:
        """The level of the test."""
        return float(self.record["settings"]["alpha"])

    @property
    def level(self) -> str:
        """The confidence level, such as "95%"."""
        return formats.confidence(self.alpha)

    @property
    def symbol(self) -> str:
        """The name of the tolerance's strength."""
        name = str(self.record["tolerance"]["strength_name"])
        return _GREEK.get(name, name)

    @property
    def bounded(self) -> bool:
        """Whether the lower bound was searched for."""
        return bool(self.record["unbounded"] or self.record["lower_bound"] is not None)

    @property
    def bias_found(self) -> bool:
        """Whether the studies are shown to disagree by more than chance."""
        bound = self.record["lower_bound"]
        above = bound is not None and bound > self.record["tolerance"]["null_strength"]
        return above or any(self.record[key] for key in ("unbounded", "rejected", "subgroups"))

    @property
    def forest(self) -> list[Record]:
        """The fixed subgroups that the upper bound covers, with everyone first."""
        return list(self.record.get("forest") or ())

    def weightless(self, study: str) -> int:
        """The rows of a study that were used, but count for nothing once it is matched."""
        data = self.record["data"].get(study)
        if not (data and self.forest and self.design.by_forest):
            return 0
        weighted = self.forest[0][f"{study}_rows"]
        return 0 if weighted is None else int(data["rows_used"] - weighted)

    @property
    def subgroups(self) -> list[Record]:
        """The biased subgroups to show. If none was examined, the only one repeats the average."""
        return list(self.record["subgroups"]) if self.by_subgroup else []

    @property
    def by_subgroup(self) -> bool:
        """Whether the tests looked at more than the averages."""
        return bool(self.record["data"]["by"] or (self.record.get("summary") and self.forest[1:]))

    @property
    def quantity(self) -> str:
        """What the two studies' estimates measure, such as "risk ratio for stroke"."""
        settings, kind = self.record["settings"], self.record["data"]["outcome_kind"]
        outcome, horizon = settings.get("outcome") or "the outcome", settings.get("horizon")
        by, up_to = (
            f" {word} time {formats.exact(horizon)}" * (horizon is not None)
            for word in ("by", "up to")
        )
        risk = "cumulative incidence" if settings.get("competing") else "risk"
        lost = "time without" if settings.get("competing") else "time free of"
        measures = {"binary": f"risk of {outcome}", "rmst": f"{lost} the event{up_to}"}
        other = f"{risk} of the event{by}" if settings.get("event") else str(outcome)
        measure = measures.get(kind, other)
        effect = self.scale.effect(kind, measure) if settings.get("outcome") else self.scale.plain
        return self.design.quantity.format(effect=effect, measure=measure)

    def interval(self, estimate: Record | None, like: Record | None = None) -> str:
        """An estimate and its interval, to its own precision or that of `like`."""
        return self.scale.interval(estimate, self.alpha, like)

    def averages(self) -> list[tuple[str, str]]:
        """Each average's name, and its estimate with its interval."""
        average = self.record["average"]
        names = STUDIES | {"obs": self.design.study, "bias": self.scale.bias_name}
        if average.get("rct_effect"):
            names["rct_effect"] = "Trial's own effect"
        return [(name, self.interval(average[key], average["bias"])) for key, name in names.items()]

    def meaning(self, key: str, shown: str) -> str:
        """The tolerance's own phrase for a strength, such as `critical`."""
        tolerance = words("tolerance", self.record["settings"]["components"]["tolerance"])
        if tolerance.meaning and not self.record.get("verdict"):
            scope = "in any subgroup" if self.by_subgroup else "on average"
            facts = {"shown": shown, "scope": scope, "assignment": self.design.assignment}
            return tolerance.meaning.format_map(facts)
        return str(self.record["tolerance"].get(f"{key}_meaning") or f"{self.symbol} = {shown}")

    def strength(self, value: float) -> str:
        """A strength that is not a bound."""
        return formats.number(value, self._digits(value))

    def bound(self, part: Record) -> str:
        """The lower bound of the result, a test or a subgroup. It is never rounded upward."""
        if (value := part["lower_bound"]) is None:
            return "unbounded" if part.get("unbounded", self.bounded) else formats.ABSENT
        return formats.number(value, self._digits(value), down=True)

    def subgroup_bound(self, subgroup: Record) -> str:
        """A subgroup's lower bound. It is null if unbounded, even when the result has no bound."""
        own, overall = subgroup["lower_bound"], self.record["lower_bound"]
        # Two searches end a hair apart, and a part must not read as more biased than the whole.
        value = own if None in (own, overall) else min(own, overall)
        return self.bound({"lower_bound": value, "unbounded": True})

    @property
    def upper(self) -> str:
        """The upper bound. It is never rounded downward."""
        value = self.record.get("upper_bound")
        return "none" if value is None else formats.number(value, self._digits(value), up=True)

    @property
    def critical(self) -> str:
        """The critical value, with enough digits to tell it from the bounds."""
        critical = self.record["critical"]
        if (value := critical["value"]) is None:
            return "none"
        return formats.exact(value) if critical["given"] else self.strength(value)

    @property
    def margin(self) -> str:
        """The bias that would matter: the given strength, or else the critical value."""
        given = self.record["tolerance"]["strength"]
        return self.critical if given is None else formats.exact(given)

    @property
    def margin_value(self) -> float | None:
        """The margin, unless there is none: with no finding, there is nothing to explain away."""
        record, verdict = self.record, self.record.get("verdict") or {}
        given = record["tolerance"]["strength"] is not None or record["critical"]["given"]
        return verdict.get("margin") if given or verdict.get("finding") != "none" else None

    def _digits(self, value: float) -> int:
        """Enough that rounding hides neither a step from the null, nor which number is larger."""
        record = self.record
        bounds = (record["lower_bound"], record.get("upper_bound"))
        margins = (record["critical"]["value"], record["tolerance"]["strength"])
        others = margins if value in bounds else bounds if value in margins else ()
        gaps = [
            abs(value - each)
            for each in (record["tolerance"]["null_strength"], *others)
            if each is not None
        ]
        gap = min((each for each in gaps if 0 < each < math.inf), default=0)
        if not (gap and value):
            return 3
        needed = math.floor(math.log10(abs(value))) - math.floor(math.log10(gap / 2)) + 1
        return min(max(3, needed), 17)
