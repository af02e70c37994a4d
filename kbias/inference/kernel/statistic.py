"""The kernel test's two statistics, on a factor `F` of the kernel, in JAX.

The *cross* U-statistic is that of De Bartolomeis et al. (2024). It is the t-statistic, over a
random half of the rows, of `h_i = psi_i F_i . v`, where `v` sums `psi_j F_j` over the other half.

The *complete* one has no halves. With `S` the sum of `psi_i F_i` and `V` its covariance,

    T = (|S|^2 - tr V) / sqrt(S' V S + tr V^2).

Averaged over all halvings, the cross statistic's numerator is a quarter of T's, and its squared
denominator an eighth. Under the null T tends to N(0, 1) as the rank of V grows, and at rank 1 it
is under |z|, so the two-sided normal threshold is on the safe side.

Observational rows enter through sums, so a step of the solver costs the same however many there
are.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike


class Halves(NamedTuple):
    """The factor, with a column per trial row. Padding has a score of zero, and adds nothing."""

    first: ArrayLike
    second: ArrayLike
    cluster: ArrayLike | None
    """For the rows of the first half and then the second, numbered from 0 in that order."""
    units: ArrayLike
    """The independent units of both studies that the variance is taken over."""


class Collapsed(NamedTuple):
    """The observational rows' `psi_i F_i`: each half's sum, and those units' second moment."""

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
        h = jax.ops.segment_sum(h, jnp.asarray(halves.cluster)[:size], size)
    total = h.sum() + direction @ jnp.asarray(collapsed.first)
    squares = h @ h + direction @ jnp.asarray(collapsed.moment) @ direction
    return total * jax.lax.rsqrt(jnp.maximum(squares - total**2 / halves.units, 1e-20))


def complete_statistic(
    start: jax.Array, halves: Halves, collapsed: Collapsed
) -> Callable[[jax.Array], jax.Array]:
    """T as a function of the trial's signal, with `V` held at its value for the signal `start`.

    So a step of the solver is one product, and cannot shrink T by making the signal noisier.
    """
    factor = jnp.hstack([halves.first, halves.second])
    study = jnp.asarray(collapsed.first) + collapsed.second
    terms = (factor * start).T
    if halves.cluster is not None:
        terms = jax.ops.segment_sum(terms, halves.cluster, len(start))
    moment, at_start = terms.T @ terms + collapsed.moment, factor @ start + study
    # T ignores the signal's scale; single precision does not.
    trace = jnp.trace(moment) + 1e-30
    covariance = (moment - jnp.outer(at_start, at_start) / halves.units) / trace
    squares = (covariance**2).sum()

    def statistic(psi: jax.Array) -> jax.Array:
        total = (factor @ psi + study) * jax.lax.rsqrt(trace)
        variance = jnp.maximum(total @ covariance @ total + squares, 1e-20)
        return jnp.maximum(total @ total - 1, 0) * jax.lax.rsqrt(variance)

    return statistic
