"""The tables of what happened in each arm, and of who was set aside."""

from collections.abc import Iterator

from kbias.record.marks import Masked
from kbias.record.masking.flow import CELLS
from kbias.report import Record, formats
from kbias.report.masking import Count, middle, with_share
from kbias.report.reading import Reading
from kbias.report.sections import Row, Section
from kbias.report.tables import describe_mean, mean_and_sd

_MOST_DIFFERENCES = 12
_IN_A_YEAR = {"days": 365.25, "weeks": 365.25 / 7, "months": 12.0, "years": 1.0}
_SHORT = {"rct": "Trial", "obs": "Study"}


def outcomes(reading: Reading) -> Section | None:
    """People, events, person-time, rates and follow-up, or the mean outcome, by study and arm."""
    description = reading.record["description"] or {}
    if not description.get("outcomes"):
        return None
    headings, columns = [""], []
    for study, cells in CELLS.items():
        for arm, cell in zip(reading.names.arms, cells, strict=True):
            if rows := description["rows"][cell]:
                facts = _facts(reading, rows, description["outcomes"][cell])
                headings.append(f"{_SHORT[study]}, {arm}")
                columns.append({"Rows": f"{rows:,}", **dict(facts)})
    labels = dict.fromkeys(label for column in columns for label in column)
    lines = [Row(label, [each.get(label, formats.ABSENT) for each in columns]) for label in labels]
    note = "As observed, with no adjustment: the studies can differ here without any bias."
    if reading.record["settings"].get("event"):
        horizon = reading.record["settings"].get("horizon")
        if horizon is not None:
            note += f" Events and time at risk are counted up to {reading.names.time(horizon)}."
        note += " Median follow-up is by reverse Kaplan-Meier, over all of the follow-up."
    return Section("outcomes", "Outcomes by arm", headings=headings, rows=lines, note=note)


def _facts(reading: Reading, rows: Count, found: Record) -> Iterator[tuple[str, str]]:
    if (events := found["events"]) is None:
        name = reading.record["settings"].get("outcome") or "Outcome"
        yield f"{name}, mean (SD)", mean_and_sd(found["mean"], found["sd"])
        return
    yield "Events", with_share(events, rows)
    if found["competing"] is not None:
        yield "Competing events", f"{found['competing']:,}"
    if time := found["person_time"]:
        unit = reading.names.unit
        name = "person-years" if unit in _IN_A_YEAR else "units of person-time"
        rate: float | Masked = Masked()
        if not isinstance(time, Masked):
            time /= _IN_A_YEAR.get(unit, 1.0)
            rate = rate if isinstance(events, Masked) else 1000 * events / time
        yield formats.capital(name), formats.number(time)
        yield f"Events per 1,000 {name}", formats.number(rate)
        median = "not reached" if found["follow_up"] is None else formats.number(found["follow_up"])
        yield "Median follow-up" + (f", {unit}" if unit else ""), median


def set_aside(record: Record) -> Section | None:
    """The rows that lack overlap beside those kept, on the covariates in which they differ most."""
    if not (found := (record["description"] or {}).get("set_aside")):
        return None
    sizes = found["rows"]
    studies = [each for each, (aside, _) in CELLS.items() if middle(sizes[aside])]
    cells = [cell for study in studies for cell in CELLS[study]]
    ranked = []
    for covariate in found["covariates"]:
        levels = covariate["levels"]
        parts = levels or [covariate]
        for part in parts[-1:] if len(parts) == 2 else parts:
            gaps = [(part["smd"] or {}).get(f"{study}_arms") for study in studies]
            gap = max((abs(each) for each in gaps if isinstance(each, float)), default=0.0)
            if levels:
                label = f"{covariate['name']}: {part['label']}"
                shown = [with_share(part["rows"][cell], sizes[cell]) for cell in cells]
            else:
                label, shown = covariate["name"], [describe_mean(part, cell) for cell in cells]
            ranked.append((gap, Row(label, shown, covariate["kind"])))
    ranked.sort(key=lambda each: -each[0])
    return Section(
        "set-aside",
        "Who was set aside",
        headings=["", *(f"{_SHORT[s]}, {part}" for s in studies for part in ("set aside", "kept"))],
        rows=[row for _, row in ranked[:_MOST_DIFFERENCES]],
        note="Mean (SD), or count (share of the column). Those that differ most come first. The "
        "comparison says nothing about people like those set aside.",
    )
