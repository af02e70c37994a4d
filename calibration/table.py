"""A cell's rates, and its row of the table in the manual."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from calibration.cells import ALPHA, CELLS, TESTS, Cell
from kbias.record.atomic import write_text
from kbias.simulation.engine import Run
from kbias.simulation.rates import Rate

START, END = "<!-- calibration: start -->", "<!-- calibration: end -->"
HEADER = (
    "Cell",
    "Trial, study rows",
    "Truth",
    "Runs",
    "Default",
    "Kernel",
    "Scan",
    "Averages",
    "Also",
)


@dataclass(frozen=True)
class Outcome:
    """The runs of one cell."""

    cell: Cell
    runs: Sequence[Run]

    def _finished(self, variant: str = "null") -> list[Run]:
        return [run for run in self.runs if run.error is None and run.case["variant"] == variant]

    def rate(self, test: str = "default", variant: str = "null") -> Rate:
        """How often a test rejected."""
        return Rate.of(run.value[test] for run in self._finished(variant))

    @property
    def errors(self) -> Counter[str]:
        """How many runs failed with each message."""
        return Counter(run.error for run in self.runs if run.error is not None)

    @property
    def warnings(self) -> Counter[str]:
        """How many runs of the true null drew each warning."""
        return Counter(code for run in self._finished() for code in run.value["warnings"])

    @property
    def passed(self) -> bool:
        """Whether every run finished, and the default is within Monte Carlo error of its level."""
        return not self.errors and not self.rate().exceeds(ALPHA)

    def _remarks(self) -> list[str]:
        remarks = []
        plain, planted = self.rate(variant="plain"), self.rate(variant="planted")
        if plain.runs:
            remarks.append(f"without the flags {plain.count} of {plain.runs} rejected")
        if planted.runs:
            remarks.append(f"a planted bias found in {planted.count} of {planted.runs}")
        if self.cell.bound:
            bounds = [run.value["lower_bound"] for run in self._finished()]
            if finite := [bound for bound in bounds if bound is not None]:
                remarks.append(f"mean lower bound {fmean(finite):.2f}")
            if None in bounds:
                remarks.append(f"{bounds.count(None)} unbounded")
        if self.errors:
            remarks.append(f"**{self.errors.total()} runs failed**")
        return remarks

    def row(self) -> tuple[str, ...]:
        """The entries under `HEADER`."""
        cell, default = self.cell, self.rate()
        return (
            f"{cell.title} (`{cell.name}`)",
            f"{cell.world.n_rct:,}, {cell.world.n_obs:,}",
            cell.null,
            str(default.runs),
            f"**{default}, too high**" if default.exceeds(ALPHA) else str(default),
            *(str(self.rate(test)) for test in TESTS),
            "; ".join(self._remarks()),
        )


def _line(entries: Sequence[str]) -> str:
    return f"| {' | '.join(entries)} |"


def update(page: Path, outcome: Outcome) -> None:
    """Replace one cell's row between the page's markers, and keep the other cells' rows."""
    before, rest = page.read_text(encoding="utf-8").split(START)
    table, after = rest.split(END)
    rows = {
        found[1]: line for line in table.splitlines() if (found := re.search(r"\(`(.+?)`\)", line))
    }
    rows[outcome.cell.name] = _line(outcome.row())
    lines = [_line(HEADER), _line(["---"] * len(HEADER))]
    lines += [rows[name] for name in CELLS if name in rows]
    write_text(page, "\n".join([before + START, "", *lines, "", END + after]))
