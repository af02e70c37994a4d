"""A cell's row, and its place in the manual's tables."""

import re
from collections.abc import Iterable
from pathlib import Path

from calibration.cell import TESTS
from calibration.goals import COVERAGE, FOUND, LEVEL, Goal
from calibration.suite import TABLES, Outcome
from kbias.record.atomic import write_text
from kbias.simulation.rates import Rate

END = "<!-- calibration: end -->"


def start(table: str) -> str:
    """The marker above one of the tables."""
    return f"<!-- calibration: {table} -->"


def row(outcome: Outcome) -> dict[str, str]:
    """The entries by their headings. A goal that is missed is in bold."""
    cell, values = outcome.cell, outcome.values()

    def marked(goal: Goal, text: str | None = None) -> str:
        text = text or goal.result(outcome.values(goal.variant))
        return text if outcome.meets(goal) else f"**{text}, missed**"

    remarks = [
        f"{goal.label} {marked(goal)}" + (f" (target {goal.target})" if goal.target else "")
        for goal in cell.aims
    ]
    if plain := outcome.values("plain"):
        remarks.append(f"plain run rejects {LEVEL.result(plain)}")
    if outcome.errors:
        remarks.append(f"**{outcome.errors.total()} runs failed**")
    entries = {
        "Cell": f"{cell.title} (`{cell.name}`)",
        "Trial, study": f"{cell.world.n_rct:,}, {cell.world.n_obs:,}",
        "Truth": cell.world.truth,
    }
    if not cell.level:
        return entries | {"Result": "; ".join(remarks)}
    if cell.planted:
        remarks.insert(0, f"finds {cell.world_of('planted').truth} in {marked(FOUND)}")
    alone = (Rate.of(v["alone"][name] for v in values if name in v["alone"]) for name in TESTS)
    covered = Rate.of(value["covered"] for value in values)
    return entries | {
        "Rejected": marked(LEVEL),
        "Each alone": ", ".join(str(rate.count) for rate in alone if rate.runs),
        "Covers": marked(COVERAGE, f"{covered.value or 0:.1%}"),
        "Also": "; ".join(remarks),
    }


def _line(entries: Iterable[str]) -> str:
    return f"| {' | '.join(entries)} |"


def update(page: Path, outcome: Outcome) -> None:
    """Replace one cell's row between its table's markers, and keep the other cells' rows."""
    table = next(table for table, cells in TABLES.items() if outcome.cell in cells)
    before, rest = page.read_text(encoding="utf-8").split(start(table))
    old, after = rest.split(END, 1)
    rows = {
        found[1]: line for line in old.splitlines() if (found := re.search(r"\(`(.+?)`\)", line))
    }
    entries = row(outcome)
    rows[outcome.cell.name] = _line(entries.values())
    lines = [_line(entries), _line(["---"] * len(entries))]
    lines += [rows[cell.name] for cell in TABLES[table] if cell.name in rows]
    write_text(page, "\n".join([before + start(table), "", *lines, "", END + after]))
