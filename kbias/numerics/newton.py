"""Newton's method for a convex loss with a ridge penalty."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kbias.numerics.arrays import Floats

Derivatives = Callable[[], tuple[Floats, Floats]]
"""Computes the gradient and the Hessian, which cost more than the loss and are not always used."""
Loss = Callable[[Floats], tuple[float, Derivatives]]
"""From the coefficients to the loss, and to its derivatives there."""

MOST_STEPS, MOST_HALVINGS = 60, 50
ROUNDING = 1e-12
"""A loss that rises by less than this share of itself has not risen."""


@dataclass(frozen=True)
class Minimum:
    """Where the search stopped. The loss and its derivatives include the penalty."""

    coefficients: Floats
    loss: float
    gradient: Floats
    hessian: Floats
    converged: bool


def minimise(loss: Loss, start: Floats, ridge: Floats, tolerance: float) -> Minimum:
    """Minimise loss(b) + sum(ridge b^2) / 2, halving any step that does not lower it.

    It stops when the Newton decrement g' H^-1 g is under `tolerance`. For a negative log
    likelihood, that is the squared distance to the minimum, in standard errors. The last
    derivatives that it asks for are those at the coefficients that it returns.
    """

    def penalised(coefficients: Floats) -> tuple[float, Derivatives]:
        value, derivatives = loss(coefficients)
        return value + float(ridge @ coefficients**2) / 2, derivatives

    coefficients = start
    value, derivatives = penalised(start)
    for steps_left in reversed(range(MOST_STEPS)):
        gradient, hessian = derivatives()
        gradient, hessian = gradient + ridge * coefficients, hessian + np.diag(ridge)
        step = np.linalg.solve(hessian, gradient)
        found = Minimum(coefficients, value, gradient, hessian, bool(gradient @ step < tolerance))
        if found.converged or not steps_left:
            break
        for size in 0.5 ** np.arange(MOST_HALVINGS):
            coefficients = found.coefficients - size * step
            value, derivatives = penalised(coefficients)
            if value <= found.loss + ROUNDING * (1 + abs(found.loss)):
                break
        else:
            break
    return found
