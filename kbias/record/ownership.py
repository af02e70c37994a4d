"""Telling the files that some release of kbias wrote from the user's own, which it must keep."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

from kbias.errors import DataError

FIGURE_MARK = "Drawn by kbias"
"""In each figure's metadata, so that a later run can tell its own files from the user's."""
_HEAD = 4096
"""Figures and reports have their mark within so many bytes."""
_REPORT_MARK = b"default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LARGEST = 2**30


def is_ours(path: Path) -> bool:
    """Whether this is a result, a report or a figure of kbias's."""
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST:
            return False
        content = path.read_bytes()
        if path.suffix == ".json":
            return "kbias" in json.loads(content)["settings"]["versions"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False
    if path.suffix == ".html":
        return _REPORT_MARK in content[:_HEAD] and b"kbias" in content
    return FIGURE_MARK.encode() in content[:_HEAD]


def refuse_to_replace(folder: Path, names: Iterable[str], *, force: bool) -> None:
    """Raise if saving under these names would destroy a file that kbias did not write."""
    paths = [folder / name for name in names if os.path.lexists(folder / name)]
    for path in filter(Path.is_dir, paths):
        raise DataError(f"Cannot write '{path}': a folder has that name.")
    if not force and (foreign := [f"'{path}'" for path in paths if not is_ours(path)]):
        them = "it" if len(foreign) == 1 else "them"
        raise DataError(
            f"kbias did not write {', '.join(foreign)}, and will not replace {them}. Choose "
            f"another folder with --out, or add --force to replace {them}."
        )
