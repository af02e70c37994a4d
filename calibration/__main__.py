"""`python -m calibration`: run cells, print their rates, and keep the manual's tables current."""

import sys
from pathlib import Path

import click

from calibration import table
from calibration.suite import CELLS, TABLES, Outcome, run_cells
from kbias.errors import KbiasError, did_you_mean

HERE = Path(__file__).parent


def _show(outcome: Outcome) -> None:
    status, seconds = "ok" if outcome.passed else "FAILED", outcome.seconds
    cost = f"{seconds:.0f} s of CPU, {seconds / max(1, len(outcome.runs)):.2f} a run"
    click.echo(f"{outcome.cell.name}: {status} ({cost})")
    entries = list(table.row(outcome).items())[1:]
    click.echo("  " + " | ".join(f"{name} {entry}" for name, entry in entries if entry))
    if outcome.warnings():
        counts = ", ".join(f"{code} {count}" for code, count in outcome.warnings().most_common())
        click.echo(f"  warnings: {counts}")
    for message, count in outcome.errors.most_common():
        click.echo(f"  {count} failed: {message}")


@click.command(epilog=f"Tables: {', '.join(TABLES)}. Cells: {', '.join(CELLS)}.")
@click.option(
    "--cells", multiple=True, help="Cells or whole tables, comma-separated. Default: all."
)
@click.option("--runs", type=click.IntRange(1), help="Runs per cell. Default: each cell's own.")
@click.option(
    "--minutes",
    type=click.FloatRange(0),
    default=float("inf"),
    help="Stop after this long, with every cell at the same share of its runs.",
)
@click.option("--write", is_flag=True, help="Write the tables even with fewer runs than default.")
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
    default=HERE.parent / "docs/reference" / "calibration.md",
    help="The page whose tables get each cell that was run in full.",
)
def main(
    cells: tuple[str, ...],
    runs: int | None,
    minutes: float,
    write: bool,
    jobs: int | None,
    scheduler: str | None,
    seed: int,
    journal: Path,
    page: Path,
) -> None:
    """Measure the error rates. Exits 1 if a run fails or a cell misses a goal."""
    known = {**TABLES, **{name: (cell,) for name, cell in CELLS.items()}}
    names = [name for entry in cells for name in entry.split(",")] or list(TABLES)
    for name in names:
        if name not in known:
            raise click.UsageError(f"There is no cell '{name}'.{did_you_mean(name, known)}")
    outcomes: list[Outcome] = []

    def finish(outcome: Outcome) -> None:
        _show(outcome)
        outcomes.append(outcome)
        if outcome.in_full() or (write and outcome.runs):
            table.update(page, outcome)

    chosen = [cell for name in names for cell in known[name]]
    try:
        run_cells(
            chosen,
            finish,
            journal=journal,
            runs=runs,
            seed=seed,
            jobs=jobs or -1,
            scheduler=scheduler,
            minutes=minutes,
        )
    except KbiasError as error:
        raise click.ClickException(str(error)) from error
    if len(outcomes) == len(CELLS) and (write or all(each.in_full() for each in outcomes)):
        table.update_warnings(page, outcomes)
    if failed := [each.cell.name for each in outcomes if not each.passed]:
        click.echo(f"Failed: {', '.join(failed)}", err=True)
        sys.exit(1)


if __name__ == "__main__":
    main()
