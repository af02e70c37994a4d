"""The start and the exit of the command's own process. The library never touches them."""

import atexit
import ctypes
import gc
import importlib
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import entry_points
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kbias.components.base import Component

OWN_PROCESS = "kbias owns this process"
"""Click's `obj` when kbias is the whole program, and not called from someone else's."""


def tune_interpreter() -> None:
    # Imports make millions of objects that live to the end. Scanning them, on the way in and again
    # at exit, takes over a second.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    # The fits need the interpreter between boosting rounds, while another thread is importing.
    sys.setswitchinterval(2e-4)
    # Left alone, glibc keeps freed arrays of up to 32 MB, and returns small ones only to fetch
    # them again. These are M_MMAP_THRESHOLD and M_TRIM_THRESHOLD.
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).mallopt(-3, 8 << 20)
            ctypes.CDLL(None).mallopt(-1, 32 << 20)


@contextmanager
def head_start(components: Iterable["Component"]) -> Iterator[None]:
    """Import the components' `preload` modules in a thread, while the block does other work."""
    names = [name for component in components for name in component.preload]
    over = threading.Event()

    def load() -> None:
        for name in names:
            if not over.is_set():
                # If it fails, the component tries again, and explains the failure.
                with suppress(Exception), _without_extras(name):
                    importlib.import_module(name)

    threading.Thread(target=load, name="kbias-imports").start()
    try:
        yield
    finally:
        over.set()


@contextmanager
def _without_extras(module: str) -> Iterator[None]:
    """Let LightGBM find neither scikit-learn nor pandas, which take it a second to import.

    It needs them only for interfaces that kbias does not use, though a plugin may. Other threads,
    and later imports, find them as usual.
    """
    if module != "lightgbm" or entry_points(group="kbias"):
        yield
        return
    thread = threading.get_ident()

    class Hiding:
        def find_spec(self, name: str, path: object = None, target: object = None) -> None:
            if name in ("sklearn", "pandas") and threading.get_ident() == thread:
                raise ModuleNotFoundError(name, name=name)

    # A new list each time, since another thread may be going through the old one.
    finder = Hiding()
    sys.meta_path = [finder, *sys.meta_path]
    try:
        yield
    finally:
        sys.meta_path = [other for other in sys.meta_path if other is not finder]


class _Terminated(BaseException):
    """Unlike `SystemExit`, it is never taken for the fault of a plugin that is being loaded."""


@contextmanager
def orderly_termination() -> Iterator[None]:
    """Let SIGTERM unwind the block, as Ctrl-C does, so that the workers it started end too."""

    def terminate(*_: object) -> None:
        raise _Terminated

    signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    except _Terminated:
        sys.exit(128 + signal.SIGTERM)
    finally:
        # While Python waits for the last fits to end, either signal would print a traceback.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
