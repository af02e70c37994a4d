"""Every cell, by the table that shows it, and the runs of any of them on one pool of workers.

A file in `calibration/cells/` is a table: its `CELLS` are the rows, and its name is the file's.
"""

import hashlib
import importlib
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibration.cell import ONLY_READING, SIDE_RUNS, Cell, Experiment, StudiesRead
from calibration.goals import Goal, Values
from kbias.simulation.engine import Run, repeat, seed_of
from kbias.simulation.journal import Journal

_HERE = Path(__file__).parent
MODULES = {
    path.stem.replace("_", "-"): importlib.import_module(f"calibration.cells.{path.stem}")
    for path in sorted(_HERE.glob("cells/[!_]*.py"))
}
TABLES: dict[str, Sequence[Cell | Experiment]] = {n: m.CELLS for n, m in MODULES.items()}
CELLS = {cell.name: cell for cells in TABLES.values() for cell in cells}
TABLE_OF = {cell.name: table for table, cells in TABLES.items() for cell in cells}


@dataclass(frozen=True)
class Outcome:
    """The runs of one cell."""

    cell: Cell | Experiment
    runs: Sequence[Run]

    def values(self, variant: str = "stated") -> Values:
        """What each finished run of a variant measured."""
        return [r.value for r in self.runs if r.error is None and r.case["variant"] == variant]

    def in_full(self, variant: str = "stated") -> bool:
        """Whether a variant had as many runs as the cell asks for."""
        had = sum(run.case["variant"] == variant for run in self.runs)
        return had >= self.cell.counts()[variant]

    @property
    def errors(self) -> Counter[str]:
        """How many runs failed with each message."""
        return Counter(run.error for run in self.runs if run.error is not None)

    def warnings(self, key: str = "warnings") -> Counter[str]:
        """How many runs of the cell as stated drew each warning, or each `decisive` one."""
        return Counter(code for value in self.values() for code in value.get(key, ()))

    @property
    def seconds(self) -> float:
        """The processor time of the finished runs."""
        return float(sum(run.value["seconds"] for run in self.runs if run.error is None))

    def meets(self, goal: Goal) -> bool:
        """Whether one goal is met."""
        return goal.met(self.values(goal.variant), in_full=self.in_full(goal.variant))

    @property
    def passed(self) -> bool:
        """Whether it ran, every run finished, and every goal is met."""
        return bool(self.runs) and not self.errors and all(map(self.meets, self.cell.goals))


def _run(case: Mapping[str, Any]) -> dict[str, Any]:
    began = time.process_time()
    value = CELLS[case["cell"]].run(case["variant"], case["seed"])
    return {**value, "seconds": time.process_time() - began}


def read(case: Mapping[str, Any]) -> dict[str, Any]:
    """The codes of the doubts about one run's studies."""
    token = ONLY_READING.set(True)
    try:
        CELLS[case["cell"]].run(case["variant"], case["seed"])
    except StudiesRead as done:
        return {"stops": done.stops}
    finally:
        ONLY_READING.reset(token)
    raise AssertionError(f"{case['cell']} analysed nothing")


def cases_of(cell: Cell | Experiment, runs: int | None, seed: int) -> list[tuple[float, Any]]:
    """Each run with its turn, which keeps the cells at equal shares of their runs."""
    # The table's source is part of a case, so that a change to it keeps the runs of the others.
    source = Path(str(MODULES[TABLE_OF[cell.name]].__file__)).read_bytes()
    shared = {"cell": cell.name, "definition": zlib.crc32(source + repr(cell).encode())}
    stream = zlib.crc32(cell.name.encode())
    return [
        (
            run * SIDE_RUNS.get(variant, (1, 1))[1] / cell.runs,
            shared | {"variant": variant, "seed": seed_of(seed, stream, run)},
        )
        for variant, count in cell.counts(runs).items()
        for run in range(count)
    ]


class _OutOfTimeError(Exception):
    """The deadline has passed."""


def run_cells(
    cells: Sequence[Cell | Experiment],
    on_cell: Callable[[Outcome], None],
    *,
    journal: Path,
    runs: int | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    minutes: float = float("inf"),
) -> None:
    """Run what the journal lacks. `on_cell` sees each cell as it ends, or when time is up."""
    turns = {cell.name: cases_of(cell, runs, seed) for cell in cells}
    done: dict[str, list[Run]] = defaultdict(list)
    deadline = time.monotonic() + 60 * minutes

    def collect(run: Run) -> None:
        name = run.case["cell"]
        done[name].append(run)
        if len(done[name]) == len(turns[name]):
            on_cell(Outcome(CELLS[name], done[name]))
        if not run.resumed and time.monotonic() >= deadline:
            raise _OutOfTimeError

    sources = [_HERE / "cell.py", _HERE / "reader.py", *sorted(_HERE.glob("worlds/*.py"))]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    queue = sorted((turn for each in turns.values() for turn in each), key=lambda turn: turn[0])
    try:
        repeat(
            _run,
            [case for _, case in queue],
            journal=Journal(journal, "cells", digest),
            jobs=jobs,
            scheduler=scheduler,
            on_run=collect,
        )
    except _OutOfTimeError:
        for name, each in turns.items():
            if len(done[name]) < len(each):
                on_cell(Outcome(CELLS[name], done[name]))
