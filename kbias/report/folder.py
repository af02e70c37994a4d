"""The output folder: `result.json`, `report.html` and `figures/`."""

import json
import os
from collections.abc import Iterator
from pathlib import Path

from kbias.errors import DataError
from kbias.record.atomic import ensure_writable, write_files
from kbias.record.ownership import is_ours, refuse_to_replace
from kbias.report import Record

RESULT, REPORT, FIGURES = "result.json", "report.html", "figures"
_KINDS = ("svg", "png")


def ensure_savable(directory: str | os.PathLike[str], *, force: bool = False) -> None:
    """Refuse, before any work is done, a folder that a result could not be saved in."""
    folder = Path(directory)
    ensure_writable(folder)
    ensure_writable(folder / FIGURES)
    refuse_to_replace(folder, (RESULT, REPORT), force=force)


def write_report(
    record: Record,
    folder: Path,
    min_cell: int | None = None,
    *,
    with_result: bool = True,
    again: bool = False,
    force: bool = False,
) -> None:
    """Render everything, then replace the folder's earlier report and figures together.

    Every file is written from the masked record alone. A report that is made `again`, from a saved
    result, gives way to any run that saves in the folder meanwhile.
    """
    from kbias.record.masking import masked
    from kbias.report.figures import NAMES, draw
    from kbias.report.page import page

    beside = _stamp(folder / RESULT)
    record = masked(record, min_cell)
    plots = draw(record)
    files = {_path(name, "svg"): plot.svg for name, plot in plots.items()}
    files |= {_path(name, "png"): plot.export("png") for name, plot in plots.items()}
    files[REPORT] = page(record, plots).encode()
    if with_result:
        files[RESULT] = f"{json.dumps(record, indent=2, allow_nan=False)}\n".encode()
    unused = [_path(name, kind) for name in NAMES if name not in plots for kind in _KINDS]

    def stale() -> Iterator[str]:
        """Asked once the folder is locked, since another run may have saved there meanwhile."""
        if again and _stamp(folder / RESULT) != beside:
            raise DataError(
                f"Another run saved its {RESULT} in '{folder}' while this report was being made. "
                "Choose another folder with --out."
            )
        refuse_to_replace(folder, files, force=force)
        yield from (path for path in unused if is_ours(folder / path))

    write_files(folder, files, remove=stale())


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        return path.stat().st_ino, path.stat().st_mtime_ns
    except OSError:
        return None


def _path(name: str, kind: str) -> str:
    # The prefix keeps clear of the user's own files, if the folder is a paper's.
    return f"{FIGURES}/kbias-{name}.{kind}"
