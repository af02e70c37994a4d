"""`kbias report`."""

from pathlib import Path

import click

from kbias.cli import terminal
from kbias.cli.options import force_option, min_cell_option
from kbias.errors import DataError, KbiasError


@click.command()
@click.argument("path", metavar="RESULT.json")
@click.option("--out", metavar="DIR", help="Write here. Default: the folder of RESULT.json.")
@force_option
@min_cell_option
def report(path: str, out: str | None, force: bool, min_cell: int) -> None:
    """Write report.html and the figures again, from a saved result alone.

    It needs neither the data nor the plugins of the run, and leaves RESULT.json as it is.
    """
    from kbias.report.folder import REPORT, RESULT, write_report
    from kbias.result import load

    source = Path(path)
    result = load(source)
    folder = Path(out) if out else source if source.is_dir() else source.parent
    try:
        beside = load(folder / RESULT)
    except KbiasError:
        beside = result
    if beside != result:
        raise DataError(
            f"'{folder}' holds the {RESULT} of another run, which this report would not match. "
            "Choose another folder with --out."
        )
    write_report(result.to_dict(), folder, min_cell, force=force)
    terminal.note(f"Saved {REPORT} and the figures in {folder}")
