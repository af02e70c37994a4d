"""The cross U-statistic on a kernel factor, in JAX.

With `F` the factor, `h_i = psi_i F_i . v`, where `v` sums `psi_j F_j` over the second half. The
statistic is the t-statistic of `h` over the first half. Observational rows enter through three
sums, so a step of the solver costs the same however many of them there are.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike


class Halves(NamedTuple):
    """The factor, with a column per trial row. Padding has a score of zero, and adds nothing."""

    first: ArrayLike
    second: ArrayLike
    cluster: ArrayLike | None
    """For the first half, numbered from 0."""
    units: ArrayLike
    """The number of independent units in the first half, in both studies."""


class Collapsed(NamedTuple):
    """The observational rows' `psi_i F_i`: each half's sum, and the first half's second moment."""

    first: ArrayLike
    second: ArrayLike
    moment: ArrayLike


def cross_statistic(psi: jax.Array, halves: Halves, collapsed: Collapsed) -> jax.Array:
    """The signed statistic, from the trial's signal: the first half's rows, then the second's."""
    size = jnp.shape(halves.first)[1]
    direction = jnp.asarray(halves.second) @ psi[size:] + collapsed.second
    # The statistic ignores the length of this vector; single precision does not.
    direction = direction / jax.lax.stop_gradient(jnp.abs(direction).max() + 1e-30)
    h = psi[:size] * (direction @ jnp.asarray(halves.first))
    if halves.cluster is not None:
        h = jax.ops.segment_sum(h, halves.cluster, size)
    total = h.sum() + direction @ jnp.asarray(collapsed.first)
    squares = h @ h + direction @ jnp.asarray(collapsed.moment) @ direction
    return total * jax.lax.rsqrt(jnp.maximum(squares - total**2 / halves.units, 1e-20))
