"""Writing files so that a failure or an interruption leaves the earlier ones whole."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from kbias.errors import DataError


def ensure_writable(directory: str | os.PathLike[str]) -> None:
    """Refuse a folder that cannot be made or written to. Leaves nothing behind."""
    folder = Path(directory)
    try:
        nearest = next(path for path in (folder, *folder.parents) if _exists(path))
        if not nearest.is_dir():
            raise DataError(
                f"Cannot write to '{folder}': '{nearest}' is not a folder. Choose another folder."
            )
        # Permission bits do not tell the truth for root, read-only mounts or network shares.
        with _staging(nearest):
            pass
    except (OSError, ValueError) as error:
        raise _refusal(folder, error) from error


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Replace one file with UTF-8 text, making its folder if need be."""
    target = Path(path)
    write_files(target.parent, {target.name: text.encode()})


def write_files(
    directory: str | os.PathLike[str], files: Mapping[str, bytes], remove: Iterable[str] = ()
) -> None:
    """Write `files` and delete `remove`, both named relative to the folder: all of it, or none."""
    folder = Path(directory)
    try:
        for name in files:
            if (folder / name).is_dir():
                raise DataError(f"Cannot write '{folder / name}': a folder has that name.")
        folder.mkdir(parents=True, exist_ok=True)
        with _staging(folder) as staging:
            changes: dict[Path, Path | None] = {folder / name: None for name in remove}
            for number, (name, content) in enumerate(files.items()):
                changes[folder / name] = _stage(staging / f"new-{number}", content)
            _commit(changes, staging)
    except OSError as error:
        raise _refusal(folder, error) from error


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    staging = folder / f".kbias-{uuid.uuid4().hex[:12]}"
    # On Windows, files that are made in a private folder stay private when they are moved out.
    staging.mkdir(mode=0o777 if sys.platform == "win32" else 0o700)
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _exists(path: Path) -> bool:
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def _stage(path: Path, content: bytes) -> Path:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    return path


def _commit(changes: Mapping[Path, Path | None], staging: Path) -> None:
    """Move each staged file into place, or delete the target if there is none; undo on failure."""
    backups: dict[Path, Path] = {}
    for number, (target, staged) in enumerate(changes.items()):
        target.parent.mkdir(exist_ok=True)
        if target.exists():
            # A copy, so that the earlier file is never absent, even if the process is killed.
            backups[target] = Path(shutil.copy2(target, staging / f"old-{number}"))
            if staged is not None:
                shutil.copymode(target, staged)
    touched = []
    try:
        for target, staged in changes.items():
            touched.append(target)
            if staged is None:
                target.unlink(missing_ok=True)
            else:
                staged.replace(target)
    except BaseException:
        for target in reversed(touched):
            with suppress(OSError):
                if target in backups:
                    backups[target].replace(target)
                else:
                    target.unlink(missing_ok=True)
        raise


def _refusal(folder: Path, error: Exception) -> DataError:
    reason = getattr(error, "strerror", None) or str(error)
    return DataError(f"Cannot write to '{folder}': {reason.lower()}. Choose another folder.")
