"""The tables of who was analysed, as text, from a masked record."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from kbias.record.marks import Masked
from kbias.report import STUDIES, Record, formats
from kbias.report.masking import Count, with_share
from kbias.report.sections import Row

# The customary mark of an imbalance worth a look.
IMBALANCE = 0.1
ARMS = ("treated", "control")


def weightless(record: Record, study: str) -> Count:
    """The rows of a study that were used, but count for nothing once it is matched to a summary."""
    data, forest = record["data"].get(study), record.get("forest")
    if not (data and forest and record.get("summary")):
        return 0
    weighted = forest[0][f"{study}_rows"]
    if weighted is None or isinstance(data["rows_used"], Masked):
        return 0
    return Masked() if isinstance(weighted, Masked) else max(int(data["rows_used"] - weighted), 0)


def regions(record: Record) -> list[Row]:
    """The ranges and levels that were set aside. The flow has their sum, and the other reasons."""
    return [
        Row(formats.region(region), [f"{region[f'{study}_rows']:,}" for study in STUDIES])
        for region in (record["overlap"] or {}).get("regions", ())
        if region["covariate"]
    ]


def effective_size(record: Record) -> list[Row]:
    """The observational rows used, and what they are worth once weighted."""
    if not (obs := record["data"]["obs"]):
        return []
    matched = {"all": (record.get("summary") or {}).get("effective_rows")}
    sizes: Record = (record["overlap"] or {}).get("effective_obs_rows") or matched
    used = {"all": obs["rows_used"]} | {arm: obs[arm] for arm in ARMS if obs["treated"]}
    return [
        Row(key.capitalize(), [f"{rows:,}", f"{sizes[key]:,.0f}"])
        for key, rows in used.items()
        if sizes.get(key)
    ]


def with_rows(record: Record) -> dict[str, str]:
    """The studies that were read row by row, with their names."""
    return {study: name for study, name in STUDIES.items() if record["data"][study]}


def flow(record: Record) -> list[Row]:
    """Who was read, left out and analysed: for each study in all, and then in each arm."""
    studies = {study: record["data"][study] for study in with_rows(record)}
    if not studies:
        return []

    def row(label: str, kind: str, key: str, parts: Sequence[Record], *, by_arm: bool) -> Row:
        keys = (key, *(ARMS if by_arm else (None, None)))
        counts = [part.get(each) if each else None for part in parts for each in keys]
        return Row(label, ["" if count is None else f"{count:,}" for count in counts], kind)

    accounts = list(studies.values())
    rows = [row("Rows read", "", "rows_read", accounts, by_arm=False)]
    left_out = [{each["reason"]: each for each in account["left_out"]} for account in accounts]
    for reason in dict.fromkeys(reason for entries in left_out for reason in entries):
        parts = [entries.get(reason, {"rows": 0}) for entries in left_out]
        rows.append(row(f"Left out: {reason}", "part", "rows", parts, by_arm=True))
    rows.append(row("Rows analysed", "total", "rows_used", accounts, by_arm=True))
    # A pool has no table of outcomes by arm.
    if not record["description"] and any(account.get("events") for account in accounts):
        events = [account.get("events") or {} for account in accounts]
        rows.append(row("With the event", "part", "", events, by_arm=True))
    if any(account.get("clusters") for account in accounts):
        rows.append(row("Clusters", "part", "clusters", accounts, by_arm=False))
    unweighted = [{"rows": weightless(record, study)} for study in studies]
    if any(each["rows"] for each in unweighted):
        label = "With no weight in the comparison"
        rows.append(row(label, "part", "rows", unweighted, by_arm=False))
    return rows


@dataclass(frozen=True)
class Baseline:
    """The covariates by study and arm."""

    record: Record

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
        yield self._row("Rows", [f"{size:,}" for size in sizes], None, "total")
        for covariate in self.record["description"]["covariates"]:
            if covariate["levels"] is None:
                means = [describe_mean(covariate, cell) for cell in range(len(sizes))]
                yield self._row(covariate["name"], means, covariate["smd"], covariate["kind"])
            else:
                yield self._row(covariate["name"], [""] * len(sizes), None, "heading")
            for level in covariate["levels"] or ():
                cells = self._counts(covariate, level["rows"], level.get("share"))
                yield self._row(level["label"], cells, level["smd"], "part")
            if any(covariate["missing"][2 if covariate.get("obs_only") else 0 :]):
                cells = self._counts(covariate, covariate["missing"], None)
                yield self._row("Missing", cells, None, "part missing")

    def _counts(
        self, covariate: Record, counts: Sequence[Count], shares: Sequence[float] | None
    ) -> list[str]:
        sizes = self.record["description"]["rows"]
        cells = [
            with_share(count, sizes[cell], shares[cell] if shares else None)
            for cell, count in enumerate(counts)
        ]
        return [formats.ABSENT] * 2 + cells[2:] if covariate.get("obs_only") else cells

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


def describe_mean(covariate: Record, cell: int) -> str:
    """A number's or a date's mean and standard deviation, in one of the four cells."""
    is_date = covariate["kind"] == "date"
    return mean_and_sd(covariate["mean"][cell], covariate["sd"][cell], is_date=is_date)


def mean_and_sd(mean: float | Masked | None, sd: float | None, *, is_date: bool = False) -> str:
    """Such as "61.2 (9.4)"."""
    if isinstance(mean, Masked):
        return str(mean)
    if mean is None or sd is None:
        return formats.ABSENT
    if is_date:
        return f"{day(mean)} ({sd:,.0f} days)"
    return "{} ({})".format(*formats.aligned([mean, sd], sd / 5))
