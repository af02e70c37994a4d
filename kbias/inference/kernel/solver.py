"""Gradient descent on g. Each loop is compiled once, for every strength and start."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax.typing import ArrayLike

from kbias.inference.kernel.statistic import Collapsed, Halves, complete_statistic, cross_statistic

P = ParamSpec("P")
R = TypeVar("R")

TRACE_POINTS = 60
FEWEST_IN_BATCH = 256
BATCHES_IN_HALF = 8
# Progress means closing this share of the distance to the threshold, and at least this much.
PROGRESS_SHARE, LEAST_PROGRESS = 0.08, 0.03

_ADAM = optax.scale_by_adam(b2=0.99, eps=1e-12)


def accepted_options(options: dict[str, bool]) -> dict[str, bool]:
    """Those of some compiler options that this version of XLA knows."""
    try:
        jax.jit(jnp.negative, compiler_options=options).lower(1.0).compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        alone = [{name: value} for name, value in options.items() if len(options) > 1]
        return {name: value for one in alone for name, value in accepted_options(one).items()}
    return options


# Together these nearly halve the time to compile the small loops below.
_OPTIONS = accepted_options(
    {"xla_cpu_use_fusion_emitters": False, "xla_llvm_disable_expensive_passes": True}
)


def _compiled(function: Callable[P, R]) -> Callable[P, R]:
    return eqx.filter_jit(function, compiler_options=_OPTIONS)  # type: ignore[call-overload, no-any-return, unused-ignore]


class Problem(NamedTuple):
    """The trial's rows at one strength. The signal is `above + g(inputs) * (below - above)`."""

    inputs: ArrayLike
    above: ArrayLike
    below: ArrayLike
    halves: Halves
    collapsed: Collapsed


class Schedule(NamedTuple):
    """When a descent stops. These are arrays, so that changing them compiles nothing."""

    steps: ArrayLike
    learning_rate: ArrayLike
    goal: ArrayLike
    """Stop once the statistic's size is under this."""
    threshold: ArrayLike
    patience: ArrayLike
    """Stop after so many steps without progress towards the threshold."""
    complete: bool
    """Which statistic is shrunk. Unlike the rest, each value of this is compiled."""


class Descent(NamedTuple):
    g: Any
    """The best member found."""
    statistic: jax.Array
    steps: jax.Array
    trace: jax.Array
    """The best statistic so far, at evenly spaced steps; NaN after the last."""


class _State(NamedTuple):
    parameters: Any
    optimiser: Any
    best: Descent
    milestone: jax.Array
    milestone_step: jax.Array


def _adam_step(parameters: Any, gradient: Any, state: Any, rate: ArrayLike) -> tuple[Any, Any]:
    direction, state = _ADAM.update(gradient, state)
    return jax.tree.map(lambda p, d: p - rate * d, parameters, direction), state


@_compiled
def least_squares(
    g: eqx.Module, problem: Problem, halves: ArrayLike, steps: ArrayLike, rate: ArrayLike
) -> Any:
    """Minimise the signal's mean square by minibatches, drawn in turn from the two `halves`.

    `halves` is (0, 1) for all of the trial's rows, and (0, 0) or (1, 1) for one half of them.
    """
    start, structure = eqx.partition(g, eqx.is_inexact_array)
    size = jnp.shape(problem.above)[0] // 2
    batches = max(1, min(BATCHES_IN_HALF, size // FEWEST_IN_BATCH))
    rows = -(-size // batches)

    def loss(parameters: Any, inputs: jax.Array, above: jax.Array, below: jax.Array) -> jax.Array:
        psi = above + jax.vmap(eqx.combine(parameters, structure))(inputs) * (below - above)
        return psi @ psi

    def advance(step: jax.Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
        offset = jnp.minimum(step // 2 % batches * rows, size - rows)
        first = jnp.asarray(halves)[step % 2] * size + offset
        batch = (jax.lax.dynamic_slice_in_dim(array, first, rows) for array in problem[:3])  # type: ignore[arg-type]
        # The rate falls to zero, so that the noise of the batches averages out.
        falling = rate * (1 - step / steps)
        return _adam_step(state[0], jax.grad(loss)(state[0], *batch), state[1], falling)

    fitted, _ = jax.lax.fori_loop(0, steps, advance, (start, _ADAM.init(start)))
    return eqx.combine(fitted, structure)


@_compiled
def descend(g: eqx.Module, problem: Problem, schedule: Schedule) -> Descent:
    """Shrink the statistic until it reaches the goal, progress stalls, or the steps run out."""
    start, structure = eqx.partition(g, eqx.is_inexact_array)
    above, span = jnp.asarray(problem.above), jnp.asarray(problem.below) - problem.above

    def signal(parameters: Any) -> jax.Array:
        return above + jax.vmap(eqx.combine(parameters, structure))(problem.inputs) * span

    of_signal = (
        complete_statistic(signal(start), problem.halves, problem.collapsed)
        if schedule.complete
        else partial(cross_statistic, halves=problem.halves, collapsed=problem.collapsed)
    )

    def statistic(parameters: Any) -> jax.Array:
        return jnp.abs(of_signal(signal(parameters)))

    def unfinished(state: _State) -> jax.Array:
        best = state.best
        moving = best.steps - state.milestone_step <= schedule.patience
        return (best.steps < schedule.steps) & (best.statistic >= schedule.goal) & moving

    def advance(state: _State) -> _State:
        size, gradient = jax.value_and_grad(statistic)(state.parameters)
        old, step = state.best, state.best.steps
        better = size < old.statistic
        member = jax.tree.map(lambda a, b: jnp.where(better, a, b), state.parameters, old.g)
        least = jnp.where(better, size, old.statistic)
        trace = old.trace.at[step * TRACE_POINTS // schedule.steps].set(least)
        progress = jnp.maximum(PROGRESS_SHARE * (size - schedule.threshold), LEAST_PROGRESS)
        advanced = size + progress < state.milestone
        return _State(
            *_adam_step(state.parameters, gradient, state.optimiser, schedule.learning_rate),
            best=Descent(member, least, step + 1, trace),
            milestone=jnp.where(advanced, size, state.milestone),
            milestone_step=jnp.where(advanced, step, state.milestone_step),
        )

    infinite, zero = jnp.array(jnp.inf, above.dtype), jnp.int32(0)
    nothing = Descent(start, infinite, zero, jnp.full(TRACE_POINTS, jnp.nan, above.dtype))
    first = _State(start, _ADAM.init(start), nothing, infinite, zero)
    best = jax.lax.while_loop(unfinished, advance, first).best
    return best._replace(g=eqx.combine(best.g, structure))


@_compiled
def apply(g: Any, inputs: ArrayLike) -> jax.Array:
    """A member at each row."""
    return jax.vmap(g)(inputs)
