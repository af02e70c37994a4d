"""The tables of what happened in each arm, and of who was set aside."""

from collections.abc import Iterator

from kbias.report import STUDIES, Record, formats
from kbias.report.disclosure import CELLS, guarded, level_counts
from kbias.report.masking import Masker
from kbias.report.reading import Reading
from kbias.report.sections import Row, Section
from kbias.report.tables import mean_and_sd

_MOST_DIFFERENCES = 12
_IN_A_YEAR = {"days": 365.25, "weeks": 365.25 / 7, "months": 12.0, "years": 1.0}
_SHORT = {"rct": "Trial", "obs": "Study"}


def few_events(record: Record, masker: Masker) -> set[str]:
    """The studies whose events are masked. One arm's follow from the other's and an effect."""
    description = record["description"] or {}
    return {
        study
        for study, cells in CELLS.items()
        if description.get("outcomes")
        for rows, each in zip(
            description["rows"][cells], description["outcomes"][cells], strict=True
        )
        if each["events"] is not None and not masker.among(each["events"], rows).exact
    }


def outcomes(reading: Reading, masker: Masker) -> Section | None:
    """People, events, person-time, rates and follow-up, or the mean outcome, by study and arm."""
    description = reading.record["description"] or {}
    if not description.get("outcomes"):
        return None
    hidden, headings, columns = few_events(reading.record, masker), [""], []
    for study, cells in CELLS.items():
        sizes, found = description["rows"][cells], description["outcomes"][cells]
        for arm, rows, shown, each in zip(
            reading.names.arms, sizes, masker.parts(sizes), found, strict=True
        ):
            if rows:
                column = dict(_facts(reading, masker, rows, each))
                if study in hidden or not shown.exact:
                    column = dict.fromkeys(column, formats.MASKED)
                headings.append(f"{_SHORT[study]}, {arm}")
                columns.append({"Rows": shown.text, **column})
    labels = dict.fromkeys(label for column in columns for label in column)
    lines = [Row(label, [each.get(label, formats.ABSENT) for each in columns]) for label in labels]
    note = "As observed, with no adjustment: the studies can differ here without any bias."
    if reading.record["settings"].get("event"):
        horizon = reading.record["settings"].get("horizon")
        if horizon is not None:
            note += f" Events and time at risk are counted up to {reading.names.time(horizon)}."
        note += " Median follow-up is by reverse Kaplan-Meier, over all of the follow-up."
    return Section("outcomes", "Outcomes by arm", headings=headings, rows=lines, note=note)


def _facts(reading: Reading, masker: Masker, rows: int, found: Record) -> Iterator[tuple[str, str]]:
    if (events := found["events"]) is None:
        name = reading.record["settings"].get("outcome") or "Outcome"
        yield f"{name}, mean (SD)", mean_and_sd(found["mean"], found["sd"])
        return
    yield "Events", masker.share(masker.count(events), rows)
    if found["competing"] is not None:
        yield "Competing events", masker.among(found["competing"], rows - events).text
    if time := found["person_time"]:
        unit = reading.names.unit
        time /= _IN_A_YEAR.get(unit, 1.0)
        name = "person-years" if unit in _IN_A_YEAR else "units of person-time"
        yield formats.capital(name), formats.number(time)
        yield f"Events per 1,000 {name}", formats.number(1000 * events / time)
        median = "not reached" if found["follow_up"] is None else formats.number(found["follow_up"])
        yield "Median follow-up" + f", {unit}" * bool(unit), median


def set_aside(record: Record, masker: Masker) -> Section | None:
    """The rows that lack overlap beside those kept, on the covariates in which they differ most."""
    if not (found := (record["description"] or {}).get("set_aside")):
        return None
    sizes = found["rows"]
    # A mean of so few would say too much about each.
    studies = [
        each for each, cells in CELLS.items() if min(sizes[cells]) >= 2 * max(masker.min_cell, 5)
    ]
    if not studies:
        return None
    blurred = {study: guarded(record, study, masker) for study in STUDIES}
    ranked = []
    for covariate in found["covariates"]:
        counts, levels = level_counts(covariate, sizes, masker), covariate["levels"]
        parts = list(enumerate(levels or [covariate]))
        for at, part in parts[-1:] if len(parts) == 2 else parts:
            if levels and masker.hides(sum(part["rows"])):
                continue
            cells, gap = [], 0.0
            for study in studies:
                gap = max(gap, abs((part["smd"] or {}).get(f"{study}_arms") or 0))
                for cell in range(4)[CELLS[study]]:
                    known = sizes[cell] - covariate["missing"][cell]
                    if not known:
                        cells.append(formats.ABSENT)
                    elif masker.hides(known) or (
                        levels and cell % 2 and covariate["name"] in blurred[study]
                    ):
                        cells.append(formats.MASKED)
                    elif levels:
                        cells.append(
                            _roughly(
                                counts[cell][at].value
                                / sum(each.value for each in counts[cell][:-1])
                            )
                        )
                    else:
                        is_date = covariate["kind"] == "date"
                        cells.append(
                            mean_and_sd(part["mean"][cell], part["sd"][cell], is_date=is_date)
                        )
            label = f"{covariate['name']}: {part['label']}" if levels else covariate["name"]
            ranked.append((gap, Row(label, cells, covariate["kind"])))
    ranked.sort(key=lambda each: -each[0])
    return Section(
        "set-aside",
        "Who was set aside",
        headings=["", *(f"{_SHORT[s]}, {part}" for s in studies for part in ("set aside", "kept"))],
        rows=[row for _, row in ranked[:_MOST_DIFFERENCES]],
        note="Mean (SD), or share to the nearest 5%. Those that differ most come first. The "
        "comparison says nothing about people like those set aside.",
    )


def _roughly(share: float) -> str:
    """Coarse enough that neither the count nor its total can be read off."""
    return f"{5 * round(20 * share)}%"
