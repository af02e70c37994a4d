"""The tables of who was analysed, as text with small counts already masked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from kbias.report import STUDIES, Record, formats
from kbias.report.disclosure import level_counts
from kbias.report.masking import Masker
from kbias.report.sections import Row

# The customary mark of an imbalance worth a look.
IMBALANCE = 0.1


def weightless(record: Record, study: str) -> int:
    """The rows of a study that were used, but count for nothing once it is matched to a summary."""
    data, forest = record["data"].get(study), record.get("forest")
    if not (data and forest and record.get("summary")):
        return 0
    weighted = forest[0][f"{study}_rows"]
    return 0 if weighted is None else max(int(data["rows_used"] - weighted), 0)


def regions(record: Record, masker: Masker) -> list[Row]:
    """The ranges and levels that were set aside. The flow has their sum, and the other reasons."""
    found = [each for each in (record["overlap"] or {}).get("regions", ()) if each["covariate"]]
    sizes = [masker.parts([region[f"{study}_rows"] for region in found]) for study in STUDIES]
    return [
        Row(masker.text(formats.region(region)), [rct.text, obs.text])
        for region, rct, obs in zip(found, *sizes, strict=True)
    ]


def effective_size(record: Record, masker: Masker) -> list[Row]:
    """The observational rows used, and what they are worth once weighted."""
    if not (obs := record["data"]["obs"]):
        return []
    matched = {"all": (record.get("summary") or {}).get("effective_rows")}
    sizes: Record = (record["overlap"] or {}).get("effective_obs_rows") or matched
    treated, control = masker.parts([obs["treated"], obs["control"]])
    arms = [("treated", "Treated", treated), ("control", "Control", control)]
    return [
        Row(
            label,
            [used.text, masker.count(round(sizes[key])).text if used.exact else formats.MASKED],
        )
        for key, label, used in [("all", "All", masker.count(obs["rows_used"]))]
        + (arms if obs["treated"] else [])
        if sizes.get(key)
    ]


def with_rows(record: Record) -> dict[str, str]:
    """The studies that were read row by row, with their names."""
    return {study: name for study, name in STUDIES.items() if record["data"][study]}


def flow(record: Record, masker: Masker) -> list[Row]:
    """Who was read, left out and analysed."""
    if not (studies := [record["data"][study] for study in with_rows(record)]):
        return []
    reasons = dict.fromkeys(each["reason"] for study in studies for each in study["left_out"])
    labels = [("Rows read", "")]
    labels += [(f"Left out: {masker.text(reason)}", "part") for reason in reasons]
    labels += [("Rows analysed", "total"), ("Treated", "part"), ("Control", "part")]
    clustered = any(study.get("clusters") for study in studies)
    columns = []
    for study in studies:
        used = study["rows_used"]
        left = [
            sum(each["rows"] for each in study["left_out"] if each["reason"] == reason)
            for reason in reasons
        ]
        read = masker.total([used, *left, study["rows_read"] - used - sum(left)])
        arms = masker.parts([study["treated"], study["control"]])
        column = [each.text for each in (read, *map(masker.count, [*left, used]), *arms)]
        clusters = masker.count(study["clusters"]).text if study.get("clusters") else formats.ABSENT
        columns.append(column + [clusters] * clustered)
    labels += [("Clusters", "part")] * clustered
    unweighted = [weightless(record, study) for study in with_rows(record)]
    if any(unweighted):
        labels.append(("With no weight in the comparison", "part"))
        for column, study, rows in zip(columns, studies, unweighted, strict=True):
            column.append(masker.among(rows, study["rows_used"]).text)
    return [Row(label, cells, kind) for (label, kind), *cells in zip(labels, *columns, strict=True)]


@dataclass(frozen=True)
class Baseline:
    """The covariates by study and arm."""

    record: Record
    masker: Masker

    @property
    def cells(self) -> list[int]:
        """The places, in the description's lists of four, of the arms that have rows."""
        return [cell for cell, size in enumerate(self.record["description"]["rows"]) if size]

    @property
    def contrasts(self) -> dict[str, str]:
        """The standardised differences to show, with their headings."""
        needs = {"studies": {1, 3}, "rct_arms": {0, 1}, "obs_arms": {2, 3}}
        names = {"studies": "Studies", "rct_arms": "Trial arms", "obs_arms": "Study arms"}
        return {key: name for key, name in names.items() if needs[key] <= set(self.cells)}

    def rows(self) -> Iterator[Row]:
        """The table's body."""
        sizes = self.record["description"]["rows"]
        shown = [*self.masker.parts(sizes[:2]), *self.masker.parts(sizes[2:])]
        yield self._row("Rows", [each.text for each in shown], None, "total")
        for covariate in self.record["description"]["covariates"]:
            counts = level_counts(covariate, sizes, self.masker)
            weighted = [*(each.get("share") for each in covariate["levels"] or ()), None, None]
            lines = [
                [
                    self.masker.share(count, size, shares and shares[cell])
                    if total.exact
                    else formats.MASKED
                    for cell, (count, size, total) in enumerate(
                        zip(line, sizes, shown, strict=True)
                    )
                ]
                for line, shares in zip(zip(*counts, strict=True), weighted, strict=False)
            ]
            absent = covariate.get("obs_only")
            if absent:
                lines = [[formats.ABSENT] * 2 + line[2:] for line in lines]
            if covariate["levels"] is None:
                yield self._means(covariate)
            else:
                yield self._row(covariate["name"], [""] * len(sizes), None, "heading")
                for at, level in enumerate(covariate["levels"]):
                    # A difference of shares depends on how many values are missing, too.
                    exact = all(column[at].exact and column[-1].exact for column in counts)
                    rare = self.masker.hides(sum(level["rows"]))
                    label = "(a rare level)" if rare else level["label"]
                    yield self._row(label, lines[at], level["smd"] if exact else None, "part")
            if any(covariate["missing"][2 if absent else 0 :]):
                yield self._row("Missing", lines[-1], None, "part missing")

    def _means(self, covariate: Record) -> Row:
        sizes = self.record["description"]["rows"]
        hidden = [
            self.masker.hides(n - m) for n, m in zip(sizes, covariate["missing"], strict=True)
        ]
        cells = [
            formats.MASKED if hide else mean_and_sd(mean, sd, is_date=covariate["kind"] == "date")
            for hide, mean, sd in zip(hidden, covariate["mean"], covariate["sd"], strict=True)
        ]
        return self._row(
            covariate["name"], cells, None if any(hidden) else covariate["smd"], covariate["kind"]
        )

    def _row(self, label: str, cells: Sequence[str], smd: Record | None, kind: str) -> Row:
        shown = [cells[cell] for cell in self.cells]
        values = [smd and smd[key] for key in self.contrasts]
        differences = [
            f"{value:z.2f}" if isinstance(value, int | float) else "" for value in values
        ]
        marked = [
            len(shown) + at
            for at, text in enumerate(differences)
            if text and abs(float(text)) > IMBALANCE
        ]
        return Row(label, shown + differences, kind, marked)


def day(days: float) -> str:
    """The date that the description stores as days since 1970."""
    try:
        return (date(1970, 1, 1) + timedelta(days=round(days))).isoformat()
    except OverflowError:
        return formats.ABSENT


def mean_and_sd(mean: float | None, sd: float | None, *, is_date: bool = False) -> str:
    """Such as "61.2 (9.4)"."""
    if mean is None or sd is None:
        return formats.ABSENT
    if is_date:
        return f"{day(mean)} ({sd:,.0f} days)"
    return "{} ({})".format(*formats.aligned([mean, sd], sd / 5))
