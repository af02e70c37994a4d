"""Shorten the start and the exit of the command's own process. The library never does this."""

import atexit
import gc
import importlib
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kbias.components.registry import Components

OWN_PROCESS = "kbias owns this process"
"""Click's `obj` when kbias is the whole program, and not called from someone else's."""


def tune_interpreter() -> None:
    # Imports make millions of objects that live to the end. Scanning them, on the way in and again
    # at exit, takes over a second.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    # The fits need the interpreter between boosting rounds, while another thread is importing.
    sys.setswitchinterval(2e-4)


def with_head_start(
    components: "Components", progress: Callable[[str], None]
) -> Callable[[str], None]:
    """A progress callback that also imports the solver's libraries while the models are fitted."""
    from kbias.analysis import FITTING

    parts = (components.learner, components.tolerance, *components.tests)
    names = {part.name for part in parts}
    built_in = all(type(part).__module__.startswith("kbias.") for part in parts)
    if not (built_in and "lightgbm" in names):
        return progress

    def report(stage: str) -> None:
        progress(stage)
        if stage.startswith(FITTING) and "lightgbm" not in sys.modules:
            _import_lightgbm_alone()
            if "kernel" in names:
                threading.Thread(target=_import_solver_libraries).start()

    return report


def _import_lightgbm_alone() -> None:
    """LightGBM loads scikit-learn and pandas if it can, for wrappers that kbias does not use."""
    hidden = [name for name in ("sklearn", "pandas") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        with suppress(OSError):  # The learner tries again, and explains the failure.
            importlib.import_module("lightgbm")
    finally:
        for name in hidden:
            del sys.modules[name]


def _import_solver_libraries() -> None:
    with suppress(Exception):  # The kernel test tries again, and reports the failure.
        for name in ("jax", "equinox", "optax"):
            importlib.import_module(name)
