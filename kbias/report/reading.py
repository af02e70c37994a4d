"""A result's numbers as they are shown, and the names of what they measure."""

import math
from functools import cached_property

from kbias.record.marks import unpacked
from kbias.record.upgrade import upgrade
from kbias.report import Record, formats
from kbias.report.designs import Design, design_of
from kbias.report.names import Names
from kbias.report.scales import Scale, scale_of

_GREEK = {"gamma": "Gamma"}


class Reading:
    """One result, of any release, with the words for its design and its scale.

    In the `record` of a masked one, any count or share of people may be `Masked`.
    """

    def __init__(self, record: Record) -> None:
        self.record: Record = upgrade(unpacked(record) if "masked" in record else record)
        self.names = Names(self.record)

    @property
    def has_trial(self) -> bool:
        return self.record["average"] is not None

    @property
    def claim(self) -> Record | None:
        """The estimate that is judged."""
        found: Record | None = self.record["critical"]["effect"]
        return found

    @property
    def bias(self) -> Record | None:
        """The claim against the corrected effect."""
        return (self.record["corrected"] or {}).get("bias")

    @property
    def decisive(self) -> list[Record]:
        """The warnings that could change the verdict."""
        return [each for each in self.record["warnings"] if each.get("decisive")]

    @property
    def margin_given(self) -> bool:
        return self.record["tolerance"]["strength"] is not None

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
        return list(self.record["forest"])

    @property
    def subgroups(self) -> list[Record]:
        """The biased subgroups to show. If none was examined, the only one repeats the average."""
        return list(self.record["subgroups"]) if self.by_subgroup else []

    @property
    def by_subgroup(self) -> bool:
        """Whether the tests looked at more than the averages."""
        return bool(self.record["data"]["by"] or (self.forest[1:]))

    @property
    def flat_witness(self) -> bool:
        """Whether the witness's two ends are within a tenth of each other, so it has no pattern."""
        ends = [(self.record["witness"] or {}).get(key) for key in ("top", "bottom")]
        values = [self.scale.straight(end["witness"]) for end in ends if end and end["witness"]]
        return len(values) == 2 and math.isclose(values[0], values[1], rel_tol=0.1)

    def _named_effect(self, of: str = "") -> str:
        settings, kind = self.record["settings"], self.record["data"]["outcome_kind"]
        named = settings.get("outcome") or self.names.stated("outcome")
        effect = self.scale.effect(kind, self.names.measure if named else "", of)
        if self.record["scale"] == "hazard-ratio":
            hazard = self.names.stated("hazard")
            if settings.get("competing") or hazard == "subdistribution":
                effect = f"{hazard or 'cause-specific'} {effect}"
        effect = "adjusted " * bool(self.names.stated("adjusted_for")) + effect
        return effect + " among those who comply" * bool(self.record["uptake"])

    @property
    def effect_name(self) -> str:
        """What is claimed, such as "risk ratio of drug against placebo for stroke"."""
        return self._named_effect(self.names.contrast)

    @property
    def quantity(self) -> str:
        """What the two studies are compared on, such as "risk ratio for stroke"."""
        return self.design.quantity.format(effect=self._named_effect(), measure=self.names.measure)

    def interval(self, estimate: Record | None, like: Record | None = None) -> str:
        """An estimate and its interval, to its own precision or that of `like`."""
        return self.scale.interval(estimate, self.alpha, like)

    def ends(self, estimate: Record | None, like: Record | None = None) -> list[str]:
        """The ends of that interval as it shows them; empty text if it has none."""
        return self.scale.shown(estimate, self.alpha, like)[1:] or ["", ""]

    def side(self, estimate: Record | None) -> int:
        """1 or -1 if the whole interval lies above or below no effect, and otherwise 0."""
        null = self.scale.null
        low, high = self.scale.ends(estimate, self.alpha) or (null, null)
        return (low > null) - (high < null)

    def meaning(self, key: str, shown: str) -> str:
        """The tolerance's own phrase for a strength, such as `critical`."""
        return str(self.record["tolerance"][f"{key}_meaning"] or f"{self.symbol} = {shown}")

    def sized(self, shown: str) -> str:
        """A strength as a size of bias, which it is only if the tolerance is one number."""
        fixed = self.record["tolerance"]["fixed_width"]
        return self.scale.size.format(shown) if fixed else f"{self.symbol} = {shown}"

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
        value = self.record["upper_bound"]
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

    def _digits(self, value: float) -> int:
        """Enough that rounding hides neither a step from the null, nor which number is larger."""
        record = self.record
        bounds = (record["lower_bound"], record["upper_bound"])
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
