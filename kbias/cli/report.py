"""`kbias report`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from kbias.cli import terminal
from kbias.errors import DataError, KbiasError
from kbias.settings.commands import MIN_CELL


@click.command()
@click.argument("path", metavar="RESULT.json")
@click.option("--out", metavar="DIR", help="Write here. Default: the folder of RESULT.json.")
@click.option("--force", is_flag=True, help="Let --out replace a file that kbias did not write.")
@click.option(
    "--min-cell",
    type=click.IntRange(min=0),
    metavar="N",
    help=f"Mask counts under this. It cannot be lowered. Default: the result's own, or {MIN_CELL}.",
)
@terminal.debug_option
def report(path: str, out: str | None, force: bool, min_cell: int | None) -> None:
    """Write report.html and the figures again, from a saved result alone.

    It needs neither the data nor the plugins of the run. The folder's result.json is masked as far
    as the new report is. One that was never masked is left as it is.
    """
    from kbias.report.folder import REPORT, RESULT, write_report
    from kbias.result import load

    source = Path(path)
    record = load(source).to_dict()
    folder = Path(out) if out else source if source.is_dir() else source.parent
    try:
        beside = load(folder / RESULT).to_dict()
    except KbiasError:
        beside = None
    if beside and _identity(beside) != _identity(record):
        raise DataError(
            f"'{folder}' holds the {RESULT} of another run, which this report would not match. "
            "Choose another folder with --out."
        )
    # A result that was never masked may be the user's only copy of its small counts.
    is_unmasked = beside is not None and beside.get("min_cell") is None
    is_free = out is not None and not (folder / RESULT).exists()
    with_result = is_free or (beside is not None and not is_unmasked)
    write_report(record, folder, min_cell, with_result=with_result, again=True, force=force)
    files = f"{RESULT}, {REPORT}" if with_result else REPORT
    terminal.note(f"Saved {files} and the figures in {folder}")
    if is_unmasked or (out is None and record.get("min_cell") is None):
        kept = folder / RESULT if is_unmasked else source
        terminal.note(
            f"{kept} is not masked. For a folder that is safe to hand over, name a new one with "
            "--out."
        )


def _identity(record: Mapping[str, Any]) -> list[Any]:
    """What tells one run from another, however far each is masked."""
    hashes = [table["sha256"] for table in record["settings"]["inputs"].values()]
    claim = (record["critical"]["effect"] or {}).get("estimate")
    answers = (record.get(key) for key in ("lower_bound", "upper_bound", "p_value"))
    return [hashes, claim, record["critical"]["value"], *answers]
