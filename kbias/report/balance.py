"""How alike the groups are before and after weighting, for the table and the plot."""

from collections.abc import Iterable, Sequence

from kbias.report import Record, formats
from kbias.report.sections import Row, Section

IMBALANCE = 0.1
"""The customary mark of a standardised difference that is worth a look."""
_CONTRASTS = {"studies": "Study against trial", "arms": "Treated against control"}


def balance_rows(record: Record, most: int) -> list[Record]:
    """The fitted models, then the covariates: if there are over `most`, the least balanced."""
    kept = formats.foremost(
        record["balance"],
        most,
        lambda each: (is_model(each), largest(each["after"].values()), worst_before(each)),
    )
    return sorted(kept, key=is_model, reverse=True)


def is_model(entry: Record) -> bool:
    return bool(entry["kind"] == "model")


def label(entry: Record) -> str:
    return str(entry["name"] if entry["level"] is None else f"{entry['name']}: {entry['level']}")


def means(entry: Record) -> list[str]:
    """In the trial, in the study, and in the study once weighted."""
    write = formats.number if entry["level"] is None else formats.percent
    return [write(entry[key]) for key in ("rct", "obs", "obs_weighted")]


def worst_before(entry: Record) -> float:
    return largest(entry["before"].values())


def largest(differences: Iterable[object]) -> float:
    """The largest size among standardised differences, of which some may be null or masked."""
    return max((abs(each) for each in differences if isinstance(each, int | float)), default=0.0)


def contrasts(entries: Sequence[Record]) -> dict[str, str]:
    """The contrasts for which anything was recorded, with their headings."""
    return {
        key: heading
        for key, heading in _CONTRASTS.items()
        if any(written(each[when][key]) for each in entries for when in ("before", "after"))
    }


def written(difference: object) -> str:
    """A standardised difference; empty if it is null or masked."""
    return f"{difference:z.2f}" if isinstance(difference, int | float) else ""


def marked(cells: Sequence[str], places: Iterable[int]) -> list[int]:
    """Those of these places where the difference, as it is written, is an imbalance."""
    return [at for at in places if cells[at] and abs(float(cells[at])) > IMBALANCE]


def table(entries: Sequence[Record], headings: Sequence[str]) -> Section:
    """The means under these headings, and each standardised difference before and after."""
    rows, keys = [], contrasts(entries)
    for entry in entries:
        cells = means(entry)
        cells += [written(entry[when][key]) for key in keys for when in ("before", "after")]
        left = marked(cells, range(4, len(cells), 2))
        rows.append(Row(label(entry), cells, "model" if is_model(entry) else "", left))
    headings = ["", *headings, *["Before", "After"] * len(keys)]
    spans = [("Mean or share", 3), *((name, 2) for name in keys.values())]
    return Section("balanced", "", headings=headings, rows=rows, spans=spans, css="dense")
