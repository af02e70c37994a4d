"""The assertions that the checks of `kbias.testing` are made of."""

from typing import Any

import numpy as np

from kbias.numerics.arrays import Floats
from kbias.settings.discovery import fault_of


def check_class(component: Any, kind: str) -> None:
    require(not isinstance(component, type), "pass an object, not its class")
    fault = fault_of(type(component), kind)
    require(fault is None, f"{type(component).__name__} {fault}")


def as_array(values: Any, shape: tuple[int, ...], what: str) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    require(array.shape == shape, f"{what} has shape {array.shape}, not {shape}")
    require(np.isfinite(array).all(), f"{what} holds NaN or infinite values")
    return array


def require(holds: Any, broken: str) -> None:
    if not holds:
        raise AssertionError(broken)
