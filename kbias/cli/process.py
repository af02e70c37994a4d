"""The start and the exit of the command's own process. The library never touches them."""

import atexit
import gc
import importlib
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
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


@contextmanager
def head_start(components: Iterable["Component"]) -> Iterator[None]:
    """Import the components' `preload` modules in a thread, while the block does other work."""
    names = [name for component in components for name in component.preload]
    over = threading.Event()

    def load() -> None:
        for name in names:
            if not over.is_set():
                with suppress(Exception):  # The component tries again, and explains the failure.
                    importlib.import_module(name)

    threading.Thread(target=load, name="kbias-imports").start()
    try:
        yield
    finally:
        over.set()


@contextmanager
def orderly_termination() -> Iterator[None]:
    """Let SIGTERM unwind the block, as Ctrl-C does, so that what it started is ended too."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
