"""Checks at the places where kbias calls a component, so that a fault names its source."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from kbias.components.base import Component
from kbias.errors import KbiasError, PluginError
from kbias.numerics.arrays import Floats


def fault(kind: str, component: Component, problem: str) -> PluginError:
    """The error for a component that broke its contract."""
    name = getattr(component, "name", type(component).__name__)
    package = component.credited_class().__module__.partition(".")[0]
    return PluginError(
        f"The {kind} '{name}' (from {package}) {problem}. "
        f"Choose another with --{kind}, or report this to its author."
    )


@contextmanager
def blaming(kind: str, component: Component) -> Iterator[None]:
    """Turn any unexpected exception into one that names the component."""
    try:
        yield
    except (KbiasError, MemoryError):
        raise
    except Exception as error:
        detail = str(error).strip().partition("\n")[0].rstrip(".")
        raise fault(kind, component, f"failed with {type(error).__name__}: {detail}") from error


def finite_array(kind: str, component: Component, values: object, shape: tuple[int, ...]) -> Floats:
    """What a component returned, once it is known to be finite numbers of the right shape."""
    with blaming(kind, component):
        array = np.asarray(values, dtype=np.float64)
    if array.shape != shape:
        raise fault(kind, component, f"returned shape {array.shape} where {shape} was needed")
    if not np.isfinite(array).all():
        raise fault(kind, component, "returned NaN or infinite values")
    return array
