"""What a worker process does before its first run."""

import os
import signal
import threading
import time
from collections.abc import Callable

Setup = Callable[[], None]

MOST_LOSSES = 3
KILLED = f"A worker was killed {MOST_LOSSES} times in a row, most often for lack of memory."


def start_worker(parent: int, setup: Setup | None, _code: str) -> None:
    """Prepare a local worker, which must not outlive the process that gives it runs."""
    share_gpu()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent hears Ctrl-C too, and ends the pool.
    if os.name == "posix":
        threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    if setup is not None:
        setup()


def share_gpu() -> None:
    """Unless told otherwise, JAX takes three quarters of a GPU's memory in every process."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
