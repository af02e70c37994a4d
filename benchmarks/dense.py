"""The baseline: the paper's solver for one delta, on a dense kernel. Prints its seconds.

Only the compiled steps are timed. Imports, fits, the kernel matrix and compilation come free.
"""

import sys
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import polars as pl

import kbias
from kbias.simulation.hillstrom import COVARIATES, EFFECT

DELTA = 58.0


def main(trial: str, steps: int) -> None:
    frame = pl.read_csv(trial, infer_schema_length=None)
    levels = [name for name in COVARIATES if name != "history"]
    x = frame.select(COVARIATES).to_dummies(levels).to_numpy().astype(np.float64)
    x = (x - x.min(axis=0)) / np.ptp(x, axis=0)
    t, y, half = frame["treated"].to_numpy(), frame["spend"].to_numpy(), frame.height // 2
    gap = y * (t / t.mean() - (1 - t) / (1 - t.mean())) - EFFECT
    data = [jnp.asarray(a, jnp.float32) for a in (kbias.Laplacian()(x[:half], x[half:]), x, gap)]
    adam = optax.adam(0.1)

    def statistic(g: Any, kernel: jax.Array, x: jax.Array, gap: jax.Array) -> jax.Array:
        psi = gap - DELTA * (2 * jax.vmap(g)(x) - 1)
        h = psi[:half] * (kernel @ psi[half:]) / half
        return jnp.abs(half**0.5 * h.mean() / h.std())

    @jax.jit
    def solve(g: Any, count: int, *data: jax.Array) -> Any:
        def step(_: int, state: Any) -> Any:
            updates, optimiser = adam.update(jax.grad(statistic)(state[0], *data), state[1])
            return optax.apply_updates(state[0], updates), optimiser

        return jax.lax.fori_loop(0, count, step, (g, adam.init(g)))

    start = kbias.MLP(widths=(10,)).build(x.shape[1], jax.random.key(0))
    solve(start, 1, *data)[0].weights[0].block_until_ready()
    began = time.perf_counter()
    solve(start, steps, *data)[0].weights[0].block_until_ready()
    print(time.perf_counter() - began)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
