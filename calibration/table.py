"""A cell's row, and its place in the manual's tables."""

import inspect
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from calibration.goals import COVERAGE, FOUND, LEVEL, QUIET, Goal
from calibration.suite import MODULES, TABLE_OF, TABLES, Outcome
from kbias.record.atomic import write_text

END = "<!-- calibration: end -->"
WARNINGS, STOPS = "warning rates", "stop rates"
_HEADINGS: dict[Goal, str] = {LEVEL: "Rejected", COVERAGE: "Covers", QUIET: "False warning"}


def start(table: str) -> str:
    """The marker above one of the tables."""
    return f"<!-- calibration: {table} -->"


def row(outcome: Outcome) -> dict[str, str]:
    """The entries by their headings. A goal that is missed is in bold."""
    cell = outcome.cell

    def marked(goal: Goal) -> str:
        text = goal.result(outcome.values(goal.variant))
        return text if outcome.meets(goal) else f"**{text}, missed**"

    def target(goal: Goal) -> str:
        return f" (target {goal.target})" if goal.target else ""

    def remark(goal: Goal) -> str:
        if goal is FOUND:
            return f"finds {cell.world_of('planted').truth} in {marked(goal)}"  # type: ignore[union-attr]
        return f"{goal.label} {marked(goal)}{target(goal)}"

    table = TABLES[TABLE_OF[cell.name]]
    entries = {"Cell": f"{cell.title} (`{cell.name}`)"}
    if all(other.sizes for other in table):
        entries |= {"Trial, study": cell.sizes, "Truth": cell.truth}
    # A goal that most of a table's cells have is a column, and any other is a remark.
    having = Counter(goal for other in table for goal in other.goals if goal is not FOUND)
    columns = [goal for goal, count in having.items() if 2 * count > len(table)]
    for goal in columns:
        heading = _HEADINGS.get(goal) or goal.label.capitalize() + target(goal)
        entries[heading] = marked(goal) if goal in cell.goals else ""
    remarks = [remark(goal) for goal in cell.goals if goal not in columns]
    if plain := outcome.values("plain"):
        remarks.append(f"plain run rejects {LEVEL.result(plain)}")
    if outcome.errors:
        remarks.append(f"**{outcome.errors.total()} runs failed**")
    return entries | {"Also" if columns else "Result": "; ".join(remarks)}


def _line(entries: Iterable[str]) -> str:
    return f"| {' | '.join(entries)} |"


def _parts(page: Path, table: str) -> tuple[str, str, str]:
    """The text before a table, the table, and the text after. A new table gets a section."""
    text = page.read_text(encoding="utf-8")
    if start(table) not in text:
        title, _, prose = (inspect.getdoc(MODULES[table]) or table).partition("\n")
        section = [f"## {title.removesuffix('.')}", prose.strip(), f"{start(table)}\n{END}"]
        before, last, after = text.rpartition("\n## ")
        text = before + "\n" + "\n\n".join(filter(None, section)) + "\n" + last + after
    before, rest = text.split(start(table))
    old, after = rest.split(END, 1)
    return before + start(table), old, END + after


def _write(page: Path, table: str, headings: Sequence[str], rows: Iterable[str]) -> None:
    before, _, after = _parts(page, table)
    lines = [_line(headings), _line(["---"] * len(headings)), *rows]
    write_text(page, "\n".join([before, "", *lines, "", after]))


def update(page: Path, outcome: Outcome) -> None:
    """Replace one cell's row between its table's markers, and keep the other cells' rows."""
    table, entries = TABLE_OF[outcome.cell.name], row(outcome)
    old = _parts(page, table)[1].splitlines()
    rows = {found[1]: line for line in old if (found := re.search(r"\(`(.+?)`\)", line))}
    rows[outcome.cell.name] = _line(entries.values())
    _write(page, table, [*entries], (rows[c.name] for c in TABLES[table] if c.name in rows))


def update_stops(page: Path, rows: Iterable[Sequence[str]]) -> None:
    """Write how often each kind of study is stopped."""
    _write(page, STOPS, ["Study", "Stopped", "By", "Most often"], map(_line, rows))


def update_warnings(page: Path, outcomes: Iterable[Outcome]) -> None:
    """Write how often each warning fires over the sound cells, and where it does so most."""
    sound = [each for each in outcomes if QUIET in each.cell.goals and each.values()]
    runs = sum(len(each.values()) for each in sound)
    fired, decisive = (
        sum((each.warnings(key) for each in sound), Counter[str]())
        for key in ("warnings", "decisive")
    )
    rows = []
    for code, count in sorted(fired.items(), key=lambda item: (-item[1], item[0])):
        most = max(sound, key=lambda each: each.warnings()[code] / len(each.values()))
        where = f"`{most.cell.name}`, {most.warnings()[code]}/{len(most.values())}"
        true = [f"`{e.cell.name}`" for e in sound if code in getattr(e.cell, "warns", ())]
        rates = (f"{count}/{runs}", str(decisive[code]))
        rows.append(_line([f"`{code}`", *rates, where, ", ".join(true)]))
    _write(page, WARNINGS, ["Code", "Fires", "Decisive", "Most often", "True of"], rows)
