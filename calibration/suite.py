"""Every cell, by the table that shows it, and the runs of any of them on one pool of workers."""

import hashlib
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibration.cell import Cell
from calibration.cells import adjustment, bounds, designs, ratios, sampling
from calibration.goals import Goal, Values
from kbias.simulation.engine import Run, repeat, seed_of
from kbias.simulation.journal import Journal

TABLES = {
    "adjustment": adjustment.CELLS,
    "ratios": ratios.CELLS,
    "bounds": bounds.CELLS,
    "designs": designs.CELLS,
    "sampling": sampling.CELLS,
}
CELLS = {cell.name: cell for cells in TABLES.values() for cell in cells}
_HERE = Path(__file__).parent


@dataclass(frozen=True)
class Outcome:
    """The runs of one cell."""

    cell: Cell
    runs: Sequence[Run]

    def values(self, variant: str = "stated") -> Values:
        """What each finished run of a variant measured."""
        return [r.value for r in self.runs if r.error is None and r.case["variant"] == variant]

    @property
    def in_full(self) -> bool:
        """Whether the cell had as many runs as it asks for."""
        return sum(run.case["variant"] == "stated" for run in self.runs) >= self.cell.runs

    @property
    def errors(self) -> Counter[str]:
        """How many runs failed with each message."""
        return Counter(run.error for run in self.runs if run.error is not None)

    @property
    def warnings(self) -> Counter[str]:
        """How many runs of the cell as stated drew each warning."""
        return Counter(code for value in self.values() for code in value["warnings"])

    @property
    def seconds(self) -> float:
        """The processor time of the finished runs."""
        return float(sum(run.value["seconds"] for run in self.runs if run.error is None))

    def meets(self, goal: Goal) -> bool:
        """Whether one goal is met."""
        return goal.met(self.values(goal.variant), in_full=self.in_full)

    @property
    def passed(self) -> bool:
        """Whether every run finished, and every goal is met."""
        return not self.errors and all(map(self.meets, self.cell.goals))


def _run(case: Mapping[str, Any]) -> dict[str, Any]:
    return CELLS[case["cell"]].run(case["variant"], case["seed"])


def _cases(cell: Cell, runs: int | None, seed: int) -> list[dict[str, Any]]:
    # The definition is part of a case, so that a change to one cell keeps the runs of the others.
    definition, stream = zlib.crc32(repr(cell).encode()), zlib.crc32(cell.name.encode())
    shared = {"cell": cell.name, "definition": definition}
    return [
        shared | {"variant": variant, "seed": seed_of(seed, stream, run)}
        for variant, count in cell.counts(runs).items()
        for run in range(count)
    ]


def run_cells(
    cells: Sequence[Cell],
    on_cell: Callable[[Outcome], None],
    *,
    journal: Path,
    runs: int | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
) -> None:
    """Run what the journal lacks. `on_cell` sees each cell as its last run ends."""
    cases = {cell.name: _cases(cell, runs, seed) for cell in cells}
    done: dict[str, list[Run]] = defaultdict(list)

    def collect(run: Run) -> None:
        name = run.case["cell"]
        done[name].append(run)
        if len(done[name]) == len(cases[name]):
            on_cell(Outcome(CELLS[name], done[name]))

    sources = [_HERE / "cell.py", *sorted(_HERE.glob("worlds/*.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    repeat(
        _run,
        [case for each in cases.values() for case in each],
        journal=Journal(journal, "cells", digest),
        jobs=jobs,
        scheduler=scheduler,
        on_run=collect,
    )
