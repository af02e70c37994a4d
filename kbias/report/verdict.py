"""What a result says, in plain words. The terminal and the report share these sentences."""

import math
from dataclasses import dataclass
from functools import cached_property

from kbias.report import STUDIES, Record, formats
from kbias.report.masking import Masker
from kbias.report.one_sided import OneSided
from kbias.report.reading import Reading
from kbias.report.two_sided import TwoSided

_UNMASKED = Masker(0)


@dataclass(frozen=True)
class Verdict(Reading):
    """The answer, and what qualifies it."""

    @cached_property
    def answer(self) -> OneSided:
        """The first lines."""
        return TwoSided(self) if self.record.get("verdict") else OneSided(self)

    @property
    def headline(self) -> str:
        """The verdict in a sentence or two."""
        return self.answer.headline

    @property
    def decisive(self) -> list[Record]:
        """The warnings that could change the verdict."""
        return [each for each in self.record["warnings"] if each.get("decisive")]

    @property
    def summaries(self) -> list[str]:
        """A line for each study that was given as a summary."""
        titles = self.record.get("summary") or {}
        return [
            formats.sentence(f"{name}: a summary{f', {titles.get(key)}' * bool(titles.get(key))}")
            for key, name in STUDIES.items()
            if not self.record["data"].get(key)
        ]

    @property
    def notes(self) -> list[str]:
        """The limits of a comparison with a summary; for a check, also how it was read."""
        return list(map(formats.sentence, (self.record.get("summary") or {}).get("notes", ())))

    @property
    def simulated(self) -> str | None:
        """The notice that the data is made up, if it is."""
        if not (example := self.record.get("simulated")):
            return None
        truth = example["true_bias"]
        truth = formats.exact(truth) if isinstance(truth, int | float) else truth
        return f"This is a simulated example, with a true bias of {truth}. {example['description']}"

    @property
    def given(self) -> str | None:
        """The decision at the strength that the user gave, if there is one."""
        record = self.record
        if record["tolerance"]["strength"] is None or record["rejected"] is None:
            return None
        tested, meaning = f"{self.symbol} = {self.margin}", self.meaning("strength", self.margin)
        p = formats.p_value(record["p_value"])
        p = "" if record["p_value"] is None else f" (p {p})" if "<" in p else f" (p = {p})"
        if record["rejected"]:
            return f"{tested} is rejected{p}: {meaning} cannot explain the gap."
        return f"{tested} is not rejected{p}: the data are compatible with {meaning}."

    def caveats(self, masker: Masker = _UNMASKED) -> list[str]:
        """What the verdict does not show."""
        critical, answer = self.record["critical"], self.answer
        found = [answer.limit(), *self.design.limits, *map(masker.text, self.notes)]
        own, rows = critical["bias"], critical["rct_rows"]
        if own and own["estimate"] is not None and not masker.hides(rows or 0):
            whose = "The group's own bias" if critical["group"] else "The average bias"
            found += [f"{whose} is {self.interval(own)}."] * answer.shows_own_bias()
        elif critical["group"] and not self.record["data"]["rct"]:
            found.append("The trial's summary has no line for the group to give its own bias.")
        elif critical["group"]:
            amount = "too few rows" if rows else "no rows"
            found.append(f"The trial has {amount} in the group to give its own bias.")
        if critical["group"] and answer.tone == "discard":
            found.append(
                "The lower bound is over all subgroups; the bias may lie outside this one."
            )
        if left_out := critical.get("obs_rows_left_out"):
            rows = masker.text(f"leaves out {formats.plural(left_out, 'observational row')}")
            found.append(f"The study's finding {rows} that could not have had either treatment.")
        if (uptake := self.record.get("uptake")) and uptake["estimate"] is not None:
            found.append(
                "Effects are among those who comply: the trial's arms differ in use by "
                f"{100 * uptake['estimate']:.0f} percentage points."
            )
        outside = (self.record["overlap"] or {}).get("obs_share_outside_trial")
        if outside or answer.says_full_support():
            found.append(self.beyond_support(masker))
        return list(filter(None, found))

    def beyond_support(self, masker: Masker = _UNMASKED) -> str:
        """How much of the observational study the trial says nothing about."""
        overlap = self.record["overlap"] or {}
        if (share := overlap.get("obs_share_outside_trial")) is None:
            return ""
        if not share:
            return "No observational row was found to lie outside the trial's support (0%)."
        rows = self.record["data"]["obs"]["rows_used"] + overlap["obs_rows_outside"]
        amount = formats.percent(share)
        if masker.hides(round(share * rows)):
            amount = f"fewer than {masker.min_cell}"
        return (
            f"Nothing is learned outside the trial's support, where {amount} of the observational "
            "rows lie."
        )

    @property
    def no_subgroup(self) -> str:
        """What to say when no subgroup is named."""
        record = self.record
        if not self.by_subgroup:
            return "No subgroups were examined: only the averages were compared."
        # Results of 0.1.0 lack the key, and a search shows in the size of its family.
        searched = any(
            test.get("searches_rules") or "family_size" in test["diagnostics"]
            for test in record["tests"].values()
        )
        if not (self.design.by_forest or searched):
            return "No subgroup is named: no test that searches for rules was run."
        if self.bias_found:
            return (
                "Bias was found, but no single subgroup is significant after allowing for the "
                "search. It may be spread widely, or follow no short rule."
            )
        return "No subgroup shows bias beyond chance, after allowing for the search."

    @property
    def spread(self) -> str | None:
        """How the answer varied over repeated splits, if there were any."""
        repeats = self.record["repeats"]
        if not repeats or (count := repeats["count"]) < 2:
            return None
        parts = []
        if self.bounded:
            bounds = sorted(repeats["lower_bounds"], key=lambda x: math.inf if x is None else x)
            low, high = (self.bound({"lower_bound": bounds[end]}) for end in (0, -1))
            span = f"was always {low}" if low == high else f"ran from {low} to {high}"
            parts.append(f"the lower bound {span}")
            discards = sum(map(bool, repeats["discards"]))
            parts.append(f"{discards} of {count} {self.answer.paper_rule}")
        if self.record["rejected"] is not None:
            rejections = sum(map(bool, repeats["rejections"]))
            parts.append(f"{rejections} of {count} rejected the given {self.symbol}")
        return f"Over {count} random splits, {formats.listed(parts)}."
