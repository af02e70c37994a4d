"""What a result says, in plain words. The terminal and the report share every sentence."""

from functools import cached_property

from kbias.record.marks import is_most
from kbias.report import STUDIES, Record, bounds, formats, headline
from kbias.report.reading import Reading
from kbias.report.sections import TONES, Addition, Row, Section
from kbias.report.several import additions

_STATUS = {"biased": "biased", "no-bias-found": "no bias found", "within": "within margin"}


class Verdict(Reading):
    """Does the finding hold, what is the effect really, and for whom can the study be used?"""

    @cached_property
    def additions(self) -> list[Addition]:
        return additions(self)

    @property
    def headline(self) -> str:
        """The answer to the first question."""
        return formats.joined(
            *(each.lead for each in self.additions),
            headline.headline(self) if self.has_trial else "",
            *(each.follow for each in self.additions),
        )

    @property
    def tone(self) -> str:
        """How grave it is, as one of `TONES`."""
        own = headline.tone(self) if self.has_trial else "open"
        return max([own, *(each.tone for each in self.additions)], key=TONES.index)

    @property
    def tables(self) -> list[Section]:
        """The answers to the other two."""
        found = [self._effect(), self._regions() or self._subgroups()] if self.has_trial else []
        return [each for each in found if each and each.rows]

    @property
    def added(self) -> list[Section]:
        return [section for each in self.additions for section in each.sections]

    def _effect(self) -> Section:
        record, critical, corrected = self.record, self.record["critical"], self.record["corrected"]
        carried = corrected and corrected["carried_by"] != "nothing"
        finds = "The studies find" if record["studies"] else self.design.finds
        estimates = {finds: critical["own_effect"] or self.claim}
        estimates["Your estimate"] = critical["own_effect"] and self.claim
        estimates["Corrected by the trial" if carried else "The trial finds"] = corrected
        if not corrected:
            own = critical["rct"] or record["average"]["rct_effect"]
            estimates["The trial, in its own people"] = own
        estimates[self.scale.bias_name] = self.bias
        estimates["Both combined"] = record["combined"]
        rows = [
            Row(name, [self.interval(each, self.bias)], "total" if each is corrected else "")
            for name, each in estimates.items()
            if each and each["estimate"] is not None
        ]
        if critical["group"]:
            where = f"where {critical['group']}"
        elif corrected and not carried and self.design.of_effects:
            where = "in each study's own people"
        else:
            where = "in the pool" if record["studies"] else f"in {self.design.people}"
        title = f"{formats.capital(self.effect_name)}, {where} ({self.level} CI)"
        return Section("effect", title, rows=rows)

    def _regions(self) -> Section | None:
        regions = self.record["regions"]
        if not regions[1:] or self.record["studies"]:
            return None
        named = any(each["subgroup"] for each in regions)
        rows = []
        for each in regions:
            share = formats.share(each["share"])
            if each["status"] == "outside-trial":
                rows.append(Row(formats.OUTSIDE, [share, "unknown", "unknown", ""]))
                continue
            cells = [self.interval(each[key], each["bias"]) for key in ("bias", "corrected")]
            name = formats.region_name(each, others=named)
            kind = "rule" if each["subgroup"] else ""
            rows.append(Row(name, [share, *cells, _STATUS[each["status"]]], kind))
        note = f"Shares are of {self.design.people}. Bias is {self.scale.comparison}."
        if sum(bool(each["subgroup"]) for each in regions) > 1:
            note += " Each row leaves out the people of those above it."
        headings = ["Who", "Share", "Bias", "Corrected effect", ""]
        return Section("who", "", headings=headings, rows=rows, note=note)

    def _subgroups(self) -> Section:
        """In place of the regions, for a result that has none."""
        rows = [
            Row(each["rule"], [self.interval(formats.bias_of(each))], "rule")
            for each in self.subgroups
            if each["rule"] != formats.EVERYONE and not self.record["regions"]
        ]
        return Section("who", "", headings=["Biased subgroup", "Bias"], rows=rows)

    @property
    def evidence(self) -> list[str]:
        """What the answer rests on, a paragraph each."""
        if not self.has_trial:
            return []
        parts = (bounds.bounds, bounds.given, bounds.critical, bounds.spread)
        return list(filter(None, [self._averages(), *(part(self) for part in parts)]))

    def _averages(self) -> str:
        average = self.record["average"]
        trial, study, bias = (
            self.interval(average[key], average["bias"]) for key in (*STUDIES, "bias")
        )
        where = self.design.population + (", in all" if self.record["critical"]["group"] else "")
        if not self.design.of_effects:
            return f"{formats.capital(self.quantity)}: trial {trial}, external {study}, gap {bias}."
        return f"{formats.capital(where)}: trial {trial}, study {study}, bias {bias}."

    @property
    def caveats(self) -> list[str]:
        """What the answer does not show."""
        record = self.record
        found = summary_notes(record)
        if not self.has_trial:
            return found
        critical = record["critical"]
        if record["corrected"] is None:
            found.append("This result holds no effect corrected by the trial.")
        if not self.by_subgroup:
            found.append("No subgroups were examined: only the averages were compared.")
        if critical["group"] and not self.ends(critical["bias"]):
            found.append("The trial has too little on the group to give its own bias.")
        if left_out := critical["obs_rows_left_out"]:
            rows = formats.plural(left_out, "observational row")
            found.append(f"The finding leaves out {rows} that could not have had either treatment.")
        if (uptake := record["uptake"]) and uptake["estimate"] is not None:
            found.append(
                "Effects are among those who comply: the trial's arms differ in use by "
                f"{100 * uptake['estimate']:.0f} percentage points."
            )
        return list(filter(None, [self._outside(), *found]))

    def _outside(self) -> str:
        corrected = self.record["corrected"]
        if corrected is None:
            share = (self.record["overlap"] or {}).get("obs_share_outside_trial")
            unlike = f"{formats.share(share)} of the study's rows" if share else ""
            return unlike and f"Nothing is learned of the {unlike} that are unlike the trial's."
        if not (share := corrected["share_outside_trial"]):
            return ""
        said = [] if is_most(share) else ["are taken to have the others' bias"]
        if (tip := corrected.get("tipping_point")) is not None:
            size = self.scale.a_bias.format(formats.number(tip, 2))
            said.append(f"would need {size} to change the conclusion")
        who = f"The {formats.share(share)} who are" if self.record["studies"] else "Those"
        return f"{who} unlike the trial {', and '.join(said)}." if said else ""

    @property
    def simulated(self) -> str | None:
        """The notice that the data is made up, if it is."""
        if not (example := self.record["simulated"]):
            return None
        truth = example["true_bias"]
        truth = formats.exact(truth) if isinstance(truth, int | float) else truth
        return f"This is a simulated example, with a true bias of {truth}. {example['description']}"


def summary_notes(record: Record) -> list[str]:
    """The limits of a comparison with a summary; for a check, also how it was read."""
    return list(map(formats.sentence, (record["summary"] or {}).get("notes", ())))


def summary_lines(record: Record) -> list[str]:
    """A line for each study that was given as a summary."""
    if not (titles := record["summary"]):
        return []
    return [
        formats.sentence(
            f"{name}: a summary, {titles[key]}" if titles[key] else f"{name}: a summary"
        )
        for key, name in STUDIES.items()
        if not record["data"][key] and (key == "obs" or record["design"] != "no-trial")
    ]
