"""A methods paragraph that says what this run did, with its references."""

import re

from kbias.report import Record, formats, glossary
from kbias.report.reading import Reading
from kbias.report.references import Citations

_MOST_NAMES = 40
_FIELD = re.compile(r"\{(?:cite\[([\w,]+)\]|(\w+))\}")
# A sentence for each setting that changes what is analysed, said when the setting was given.
_PREPARATION = {
    "derive": "Columns were derived as {}.",
    "where": "Rows were kept where {}.",
    "counts": "Each row stood for the number of people in {}.",
    "weights": "Sampling weights came from {}, and entered the fits, estimates and variances.",
    "cluster": "Rows were clustered by {}: every split kept clusters whole, and variances summed "
    "the scores within a cluster.",
    "received": "The treatment that the trial's patients took came from {}.",
    "event": "Events were read from the column {}.",
    "event_value": "The event was coded {}.",
    "competing": "Competing events, coded {}, ended the risk of the event and were not treated as "
    "censoring.",
    "entry": "People were at risk from the time in {}.",
}


def methods(record: Record) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites by number."""
    writer = _Writer(Reading(record))
    parts = (writer.aim, writer.design, writer.estimation, writer.tolerance, writer.tests)
    sentences = [sentence for part in (*parts, writer.decision) for sentence in part()]
    return " ".join(filter(None, sentences)), writer.cite.references()


class _Writer:
    def __init__(self, reading: Reading) -> None:
        self.reading, self.record, self.cite = reading, reading.record, Citations()
        self.settings = self.record["settings"]
        self.components = self.settings["components"]

    def described(self, kind: str, entry: Record, otherwise: str = "{}") -> str:
        """A component's own words, or else its name and where it is from."""
        if method := glossary.words(kind, entry).method:
            return _FIELD.sub(lambda field: self._filled(field, entry["options"]), method)
        origin = glossary.origin(entry)
        named = f"the {kind.replace('g_', 'G-')} {glossary.component(entry)}"
        return otherwise.format(named + f" from {origin}" * bool(origin))

    def _filled(self, field: re.Match[str], options: Record) -> str:
        """A citation or an option's value. Anything else stays text."""
        try:
            return self.cite[field[1]] if field[1] else str(options[field[2]])
        except KeyError:
            return field[0]

    def aim(self) -> list[str]:
        reading, data = self.reading, self.record["data"]
        software = " ".join(filter(None, ("kbias", self.settings["versions"].get("kbias"))))
        found = ["The data were simulated."] if self.record["simulated"] else []
        found.append(
            f"We benchmarked the {reading.design.study.lower()} against the randomised trial with "
            f"{software}, following De Bartolomeis et al. {self.cite['test']}."
        )
        adjusted = formats.listed(data["covariates"], _MOST_NAMES)
        how = f", adjusting for {adjusted}" if adjusted else ", with no adjustment"
        compared = f"We compared the {reading.quantity} {reading.design.population}"
        found += [f"{compared}{how * bool(data['obs'])}.", reading.scale.method]
        if only := data.get("obs_only"):
            found.append(
                f"The observational study alone recorded {formats.listed(only, _MOST_NAMES)}. Its "
                "models adjusted for that too, and its effects were averaged over it, assuming "
                "that, given the other covariates, it is alike in both studies or does not modify "
                "the effect."
            )
        if data["by"]:
            same = set(data["by"]) == set(data["covariates"])
            by = "the shared covariates" if same else formats.listed(data["by"], _MOST_NAMES)
            found.append(f"Subgroups were defined by {by}.")
        return found

    def design(self) -> list[str]:
        settings, overlap = self.settings, self.record["overlap"] or {}
        found = [
            sentence.format(formats.listed(value) if isinstance(value, list) else value)
            for key, sentence in _PREPARATION.items()
            if (value := settings.get(key))
        ]
        if overlap.get("rct_rows_outside") or overlap.get("obs_rows_outside"):
            found.append("Regions where the studies did not overlap were set aside in both.")
        if settings.get("propensity"):
            found.append(f"The trial's treatment probabilities came from {settings['propensity']}.")
        elif settings.get("strata"):
            strata = formats.listed(settings["strata"])
            found.append(f"The trial's treatment probability was taken within strata of {strata}.")
        return [*found, self._gaps(), self._censoring()]

    def _gaps(self) -> str:
        described = (self.record["description"] or {}).get("covariates", ())
        left_out = (self.record["data"]["obs"] or {}).get("left_out", ())
        dropped = any("confounder" in each["reason"] for each in left_out)
        # The trial lacks the whole of a column that only the observational study has.
        marked = any(any(each["missing"][2 * bool(each.get("obs_only")) :]) for each in described)
        found = ["Rows that lacked a confounder were set aside."] * dropped
        which = "Other missing" if dropped else "Missing"
        return " ".join(found + [f"{which} covariate values were marked as such."] * marked)

    def _censoring(self) -> str:
        if not self.settings.get("event"):
            return ""
        return self.reading.scale.censoring.format(cite=self.cite)

    def estimation(self) -> list[str]:
        design, entry = self.reading.design, self.components["learner"]
        learner = entry and self.described("learner", entry)
        balanced = design.balancing if self.record.get("balance") else ""
        sentences = (*design.estimation, design.fits if learner else "", balanced)
        folds = self.settings.get("folds")
        return [each.format(cite=self.cite, folds=folds, learner=learner) for each in sentences]

    def tolerance(self) -> list[str]:
        where = "in every subgroup" if self.reading.by_subgroup else "on average"
        limit = self.described("tolerance", self.components["tolerance"], "no more than {} allows")
        return [f"The null hypothesis was that the studies differ {where} by {limit}."]

    def tests(self) -> list[str]:
        tests = {name: test for name, test in self.record["tests"].items() if test["decides"]}
        entries = {entry["name"]: entry for entry in self.components["test"]}
        described = [self._test(name, test, entries.get(name)) for name, test in tests.items()]
        levels = [formats.number(test["alpha"], 2) for test in tests.values()]
        alpha = formats.exact(self.reading.alpha)
        if len(set(described)) == 1:
            found = [f"It was tested at level {alpha} with {described[0]}."]
        else:
            shares = [f"{test} ({level})" for test, level in zip(described, levels, strict=True)]
            found = [f"These tests shared a level of {alpha}: {'; '.join(shares)}."]
        if repeats := self.record["repeats"]:
            found.append(
                f"The analysis was run on {repeats['count']} random splits, each at half the "
                f"level, and their median was taken {self.cite['splits']}."
            )
        return found

    def _test(self, name: str, test: Record, entry: Record | None) -> str:
        recorded = test["diagnostics"]
        entry = entry or {"name": name, "options": {}, "package": "kbias", "version": None}
        if not self.reading.by_subgroup and glossary.words("test", entry).method:
            return "a comparison of the averages"
        kernel, g_class = self.components.get("kernel"), self.components.get("g_class")
        if test is not glossary.solved(self.record) or not (kernel and g_class):
            return self.described("test", entry)
        factor = "" if recorded.get("exact", True) else f" of rank {recorded.get('rank')}"
        return (
            f"a kernel test based on a cross U-statistic {self.cite['test,statistic']}, with "
            f"{self.described('kernel', kernel)}{factor} and the pattern of bias modelled by "
            f"{self.described('g_class', g_class)}"
        )

    def decision(self) -> list[str]:
        reading, critical = self.reading, self.record["critical"]
        symbol, given = reading.symbol, self.record["tolerance"]["strength"] is not None
        among = f" in the group {critical['group']}" if critical["group"] else ""
        source = (
            f"which we set at {reading.critical}"
            if critical["given"]
            else f"the smallest {symbol} at which the bounds on the claimed effect{among} include "
            "the null"
        )
        found = [f"We tested {symbol} = {reading.margin}."] * given
        if reading.bounded:
            found.append(
                f"Inverting the test gave a {reading.level} lower confidence bound on {symbol}."
            )
        if self.record.get("verdict"):
            found += self._two_sided("that value" if given else f"the critical value, {source}")
        elif reading.bounded:
            found.append(
                "The conclusion was to be discarded if bias was detected and this bound reached "
                f"the critical value, {source}."
            )
        return [*found, f"Agreement of the averages follows Wang et al. {self.cite['agreement']}."]

    def _two_sided(self, margin: str) -> list[str]:
        reading = self.reading
        rows = formats.plural(len(reading.forest[1:]), "subgroup")
        rows = f"everyone, and each of {rows} fixed without outcomes," if reading.forest[1:] else ""
        upper = (
            f"The upper bound was the smallest {reading.symbol} at which {rows or 'the average'} "
            f"lay within the tolerance with one-sided {reading.level} confidence."
        )
        verdict = self.record["verdict"]
        cautious = verdict.get("cautious_margin") not in (None, verdict["margin"])
        allowing = ", allowing for the finding's sampling error" * cautious
        return [
            upper * reading.bounded,
            f"The margin was {margin}. Bias exceeded it if the tests rejected it, and was "
            f"otherwise within it if the upper bound was smaller{allowing}.",
            "The finding was confirmed if the trial's own interval excluded the null effect on "
            "the same side.",
        ]
