"""The built-in G-classes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from kbias.components.base import option
from kbias.components.g_classes.base import AbstractGClass


class Network(eqx.Module):
    """Dense layers with a logistic output. With no hidden layer it is linear."""

    weights: tuple[jax.Array, ...]
    offsets: tuple[jax.Array, ...]

    def __init__(self, sizes: Sequence[int], key: jax.Array) -> None:
        # NumPy draws the start: JAX would compile a sampler for each shape, which takes longer
        # than fitting the network.
        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        shapes = list(pairwise(sizes))
        weights = [rng.normal(0, max(n, 1) ** -0.5, (n, m)) for n, m in shapes]
        offsets = [rng.uniform(-0.5, 0.5, m) for _, m in shapes]
        if len(shapes) > 1:
            # Some first-layer units start steep, with their bend among the data. From gentle
            # slopes alone, a bias that changes sign several times is learned too slowly.
            steepness = np.geomspace(1, 6, sizes[1])
            weights[0], offsets[0] = weights[0] * steepness, offsets[0] * steepness
            weights[1] = weights[1] / np.sqrt(steepness)[:, None] / 2
        self.weights = tuple(jax.device_put(w.astype(np.float32)) for w in weights)
        self.offsets = tuple(jax.device_put(b.astype(np.float32)) for b in offsets)

    def __call__(self, row: jax.Array) -> jax.Array:
        hidden = 2 * row[: len(self.weights[0])] - 1
        for weight, offset in zip(self.weights[:-1], self.offsets[:-1], strict=True):
            hidden = jax.nn.leaky_relu(hidden @ weight + offset)
        return jax.nn.sigmoid(jnp.squeeze(hidden @ self.weights[-1] + self.offsets[-1]))


@dataclass(frozen=True)
class _NetworkClass(AbstractGClass):
    learning_rate: float = option(0.05, "Adam's step size.")

    def __post_init__(self) -> None:
        if not 0 < self.learning_rate < np.inf:
            raise ValueError(f"learning_rate must be positive, not {self.learning_rate}")


@dataclass(frozen=True)
class MLP(_NetworkClass):
    """A neural network, which can express any pattern of bias."""

    name: ClassVar[str] = "mlp"
    in_methods: ClassVar[str] = "a neural network"
    widths: tuple[int, ...] = option((16,), "The hidden layers' widths, as in 100-50-10-5.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.widths or min(self.widths) < 1:
            raise ValueError(f"widths must be one or more positive numbers, not {self.widths}")

    def build(self, columns: int, key: jax.Array) -> eqx.Module:
        return Network([columns, *self.widths, 1], key)


@dataclass(frozen=True)
class LinearG(_NetworkClass):
    """A logistic function of a linear index. It misses most patterns, and so rejects too much."""

    name: ClassVar[str] = "linear"
    in_methods: ClassVar[str] = "a linear model"
    flexible: ClassVar[bool] = False

    def build(self, columns: int, key: jax.Array) -> eqx.Module:
        return Network([columns, 1], key)

    def describe(self, g: eqx.Module, columns: Sequence[str]) -> Mapping[str, Sequence[float]]:
        """The change in the log-odds of g from the bottom of each column to its top."""
        assert isinstance(g, Network)
        slopes = 2 * np.asarray(g.weights[0])[:, 0]
        return {column: [float(slope)] for column, slope in zip(columns, slopes, strict=True)}


@dataclass(frozen=True)
class ConstantG(_NetworkClass):
    """One number for everyone. Any bias that varies between subgroups is rejected."""

    name: ClassVar[str] = "constant"
    in_methods: ClassVar[str] = "a constant"
    flexible: ClassVar[bool] = False

    def build(self, columns: int, key: jax.Array) -> eqx.Module:
        return Network([0, 1], key)
