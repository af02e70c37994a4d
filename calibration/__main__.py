"""`python -m calibration`: run cells, print their rates, and keep the manual's table current."""

import hashlib
import sys
import time
import zlib
from pathlib import Path

import click

from calibration import table
from calibration.cells import CELLS, Cell
from kbias.errors import KbiasError, did_you_mean
from kbias.simulation.engine import repeat, seed_of
from kbias.simulation.journal import Journal

HERE = Path(__file__).parent
SIDE_RUNS = 20
"""Runs without a design's flags, and with a planted bias: both rates are near 100%."""


def run_cell(
    cell: Cell, runs: int, *, journal: Path, seed: int, jobs: int, scheduler: str | None
) -> table.Outcome:
    """Run a cell, or as much of it as the journal lacks."""
    stream = zlib.crc32(cell.name.encode())
    cases = [
        {"variant": variant, "seed": seed_of(seed, stream, run)}
        for variant in cell.variants
        for run in range(runs if variant == "null" else min(runs, SIDE_RUNS))
    ]
    generator = hashlib.sha256(
        b"".join(p.read_bytes() for p in sorted(HERE.glob("worlds/*.py")))
    ).hexdigest()
    kept = Journal(journal, cell.name, [repr(cell), generator])
    return table.Outcome(cell, repeat(cell, cases, journal=kept, jobs=jobs, scheduler=scheduler))


def _show(outcome: table.Outcome, seconds: float) -> None:
    status = "ok" if outcome.passed else "FAILED"
    click.echo(f"{outcome.cell.name}: {status} ({seconds:.0f} s)")
    entries = list(zip(table.HEADER, outcome.row(), strict=True))[2:]
    click.echo("  " + " | ".join(f"{name} {entry}" for name, entry in entries if entry))
    if outcome.warnings:
        counts = ", ".join(f"{code} {count}" for code, count in outcome.warnings.most_common())
        click.echo(f"  warnings: {counts}")
    for message, count in outcome.errors.most_common():
        click.echo(f"  {count} failed: {message}")


@click.command(epilog=f"Cells: {', '.join(CELLS)}.")
@click.option("--cells", multiple=True, help="Cells to run, comma-separated. Default: all.")
@click.option("--runs", type=click.IntRange(1), help="Runs per cell. Default: each cell's own.")
@click.option("--jobs", type=click.IntRange(1), help="Worker processes. Default: one per core.")
@click.option("--scheduler", help="The address of a Dask scheduler.")
@click.option("--seed", type=click.IntRange(0), default=0)
@click.option(
    "--journal",
    type=click.Path(file_okay=False, path_type=Path),
    default=HERE.parent / "build" / "calibration",
    help="The folder of finished runs. Default: build/calibration.",
)
@click.option(
    "--page",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    default=HERE.parent / "docs" / "calibration.md",
    help="The page whose table gets each cell that was run in full.",
)
def main(
    cells: tuple[str, ...],
    runs: int | None,
    jobs: int | None,
    scheduler: str | None,
    seed: int,
    journal: Path,
    page: Path,
) -> None:
    """Count false rejections. Exits 1 if a run fails or the default rejects too often."""
    names = [name for entry in cells for name in entry.split(",")] or list(CELLS)
    for name in names:
        if name not in CELLS:
            raise click.UsageError(f"There is no cell '{name}'.{did_you_mean(name, CELLS)}")
    failed = []
    for cell in (CELLS[name] for name in names):
        began, count = time.monotonic(), runs or cell.runs
        try:
            outcome = run_cell(
                cell, count, journal=journal, seed=seed, jobs=jobs or -1, scheduler=scheduler
            )
        except KbiasError as error:
            raise click.ClickException(str(error)) from error
        _show(outcome, time.monotonic() - began)
        if count >= cell.runs:
            table.update(page, outcome)
        if not outcome.passed:
            failed.append(cell.name)
    if failed:
        click.echo(f"Failed: {', '.join(failed)}", err=True)
        sys.exit(1)


if __name__ == "__main__":
    main()
