"""Keep JAX's compiled code between runs of the command. The library never does this."""

import hashlib
import os
import platform
import re
import stat
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from kbias.cli import terminal

MOST_BYTES = 200_000_000


def cache_folder() -> Path | None:
    """Where compiled code and simulated runs are kept; nowhere if KBIAS_CACHE_DIR is empty."""
    chosen = os.environ.get("KBIAS_CACHE_DIR")
    if chosen is None:
        return platformdirs.user_cache_path("kbias", appauthor=False, opinion=False).absolute()
    return Path(chosen).expanduser().absolute() if chosen else None


def private_folder(name: str) -> Path | None:
    """A folder of the cache, made if need be; or none, if someone else could write to it."""
    base = cache_folder()
    if base is None:
        return None
    base.mkdir(mode=0o700, parents=True, exist_ok=True)
    (base / name).mkdir(mode=0o700, exist_ok=True)
    folder = (base / name).resolve()
    # Whoever can write to a folder above can put another in its place.
    for path in (folder, *folder.parents):
        if _others_can_write(path, above=path != folder):
            terminal.warn(
                f"The cache is not used, because others can write to {path}. "
                "Set KBIAS_CACHE_DIR to a folder of your own, or to nothing."
            )
            return None
    return folder


def _others_can_write(path: Path, *, above: bool) -> bool:
    if sys.platform == "win32":  # The mode says nothing there, and a user's profile is private.
        return False
    import grp
    import pwd

    status = path.stat()
    if status.st_uid not in (os.getuid(), 0):
        return True
    if above and status.st_mode & stat.S_ISVTX:  # As in /tmp, only an entry's owner can move it.
        return False
    shared = stat.S_IWOTH | stat.S_IWGRP
    with suppress(KeyError):  # Many systems give each user a group of their own.
        if above and grp.getgrgid(status.st_gid).gr_name == pwd.getpwuid(os.getuid()).pw_name:
            shared = stat.S_IWOTH
    return bool(status.st_mode & shared)


def jax_environment(folder: Path) -> dict[str, str]:
    """The variables that make JAX keep everything it compiles, however quickly, in a folder."""
    return {
        "JAX_COMPILATION_CACHE_DIR": str(folder),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }


def use_compilation_cache() -> None:
    """Point JAX, before it is imported, at the cache. With no usable cache, do nothing."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = private_folder(f"jax-{_processor()}")  # JAX runs what it finds there.
    except (OSError, RuntimeError):
        return
    if folder is not None:
        prune(folder, MOST_BYTES)
        for name, value in jax_environment(folder).items():
            os.environ.setdefault(name, value)
        drop_damaged_entries()


def drop_damaged_entries() -> None:
    """In this process, delete an entry that JAX cannot read. It would never overwrite one."""
    folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR", ""))
    if folder.name != f"jax-{_processor()}":  # A cache of the user's own is left alone.
        return
    show = warnings.showwarning

    def absorb(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        if "persistent compilation cache" not in str(message):
            show(message, *args, **kwargs)
        else:  # JAX names the function, with which the file's name starts.
            function = re.search(r"entry for '(\w+)'", str(message))
            prune(folder, 0, function[1] if function else "")

    warnings.showwarning = absorb
    warnings.filterwarnings("always", ".*persistent compilation cache")


def prune(folder: Path, most_bytes: int, prefix: str = "") -> None:
    """Delete the oldest entries until the rest fit."""
    with suppress(OSError):
        entries = [(path.stat(), path) for path in folder.glob(f"{prefix}*-cache")]
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            most_bytes -= status.st_size + 1
            if most_bytes < 0:
                path.unlink()


def _processor() -> str:
    """Machines that share a home folder must not share code compiled for one of them."""
    features = platform.node()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features = next((line for line in lines if re.match("flags|Features", line)), features)
    return hashlib.sha256(f"{platform.machine()} {features}".encode()).hexdigest()[:12]
