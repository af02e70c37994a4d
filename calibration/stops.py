"""How often kbias stops on the cells' studies, which is found by reading them, with no model.

python -m calibration.stops [--runs N]
"""

import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from calibration import table
from calibration.suite import CELLS, cases_of, read
from kbias.simulation.engine import Run, repeat

MOST = 0.02
"""The share of sound studies that may be stopped."""
SOUND, BIASED, UNDECLARED = "Sound", "Biased, and read rightly", "Without a flag that it needs"


def kind_of(case: Mapping[str, Any]) -> str:
    if case["variant"] == "plain":
        return UNDECLARED
    return SOUND if case["variant"] == "stated" and CELLS[case["cell"]].truth == "0" else BIASED


def row(kind: str, runs: Sequence[Run]) -> list[str]:
    stopped = [run for run in runs if run.value["stops"]]
    codes = Counter(code for run in stopped for code in run.value["stops"])
    cells, of = (Counter(run.case["cell"] for run in some) for some in (stopped, runs))
    return [
        kind,
        f"{len(stopped):,}/{len(runs):,}",
        ", ".join(f"`{code}` {count}" for code, count in codes.most_common()),
        "".join(f"`{cell}`, {count}/{of[cell]}" for cell, count in cells.most_common(1)),
    ]


@click.command()
@click.option("--runs", type=click.IntRange(1), help="Runs per cell. Default: each cell's own.")
@click.option("--jobs", type=click.IntRange(1), help="Worker processes. Default: one per core.")
@click.option(
    "--page",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The manual's page, to write the table in.",
)
def main(runs: int | None, jobs: int | None, page: Path | None) -> None:
    """Count the stops. Exits 1 if a study cannot be read, or 2% of the sound ones are stopped."""
    # A cell with no sizes analyses fixed tables, or the same ones several times.
    cases = [case for cell in CELLS.values() if cell.sizes for _, case in cases_of(cell, runs, 0)]
    done = repeat(read, cases, jobs=jobs or -1)
    failed = Counter(f"{run.case['cell']}: {run.error}" for run in done if run.error is not None)
    kinds = {
        kind: [run for run in done if run.error is None and kind_of(run.case) == kind]
        for kind in (SOUND, BIASED, UNDECLARED)
    }
    rows = [row(kind, each) for kind, each in kinds.items()]
    for line in (*(" | ".join(each) for each in rows), *(f"{n} {e}" for e, n in failed.items())):
        click.echo(line)
    if page is not None:
        table.update_stops(page, rows)
    if failed or sum(bool(run.value["stops"]) for run in kinds[SOUND]) >= MOST * len(kinds[SOUND]):
        sys.exit(1)


if __name__ == "__main__":
    main()
