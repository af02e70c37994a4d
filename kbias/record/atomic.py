"""Writing files so that a failure or an interruption leaves the earlier ones whole."""

import os
import shutil
import signal
import sys
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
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
    """Write `files` and delete `remove`, both named relative to the folder: all of it, or none.

    Other writers wait, and so does a request to terminate. `remove` may be lazy: it is read once
    no other writer is at work. The folder itself stays, since it may hold the user's own files.
    """
    folder = Path(directory)
    try:
        for name in files:
            if (folder / name).is_dir():
                raise DataError(f"Cannot write '{folder / name}': a folder has that name.")
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder), _undisturbed(), _staging(folder) as staging:
            changes: dict[Path, Path | None] = {folder / name: None for name in remove}
            for number, (name, content) in enumerate(files.items()):
                changes[folder / name] = _stage(staging / f"new-{number}", content)
            _commit(changes, staging)
    except OSError as error:
        raise _refusal(folder, error) from error


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """One writer at a time. The system frees the lock of a process that is killed."""
    with ExitStack() as stack:
        # A file system without locks, as some network shares are, must not stop the saving.
        with suppress(OSError):
            _lock(folder, stack.callback)
        yield


if sys.platform == "win32":

    def _lock(folder: Path, afterwards: Callable[..., object]) -> None:
        import msvcrt

        # A folder cannot be locked there. This file goes when its last user closes it.
        handle = os.open(folder / ".kbias-lock", os.O_CREAT | os.O_RDWR | os.O_TEMPORARY)
        afterwards(os.close, handle)
        msvcrt.locking(handle, msvcrt.LK_LOCK, 1)
        afterwards(msvcrt.locking, handle, msvcrt.LK_UNLCK, 1)

else:

    def _lock(folder: Path, afterwards: Callable[..., object]) -> None:
        import fcntl

        handle = os.open(folder, os.O_RDONLY)
        afterwards(os.close, handle)
        fcntl.flock(handle, fcntl.LOCK_EX)
        afterwards(fcntl.flock, handle, fcntl.LOCK_UN)  # A forked child may hold a copy.


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Put off a signal to end until the block is over. Only the main thread may catch one."""
    names = ("SIGTERM", "SIGHUP", "SIGINT", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    caught: list[int] = []
    with ExitStack() as stack:
        stack.callback(_raise, caught)
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            if (before := signal.getsignal(number)) is not None:  # or else it was not set in Python
                signal.signal(number, lambda number, _: caught.append(number))
                stack.callback(signal.signal, number, before)
        yield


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


def _raise(numbers: list[int]) -> None:
    for number in dict.fromkeys(numbers):
        signal.raise_signal(number)
