"""Hazards on a grid of times, from any learner of probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Hazard:
    """A rate for each step of the grid, times a ratio for each row."""

    rate: Floats
    ratio: Floats

    def of(self, rows: slice, most: float = 1.0) -> Floats:
        """The probability that it happens, by step and row."""
        return np.minimum(np.outer(self.rate, self.ratio[rows]), most)


def hazard_indices(endings: Sequence[Floats], late: Floats | None = None) -> Floats:
    """Standardised indices, from the probabilities of each way to end and of a late entry.

    An ending's index is the log of the constant hazard that would give these probabilities. So
    any learner of probabilities becomes a survival model: it ranks the rows, and
    `proportional_hazards` then finds the time course and the scale.
    """
    probabilities = np.clip(np.column_stack(endings), 1e-3, 1)
    either = probabilities.sum(axis=1, keepdims=True)
    logs = np.log(probabilities / either * -np.log1p(-np.minimum(either, 0.99)))
    if late is not None:
        logs = np.column_stack([logs, np.log(-np.log(np.clip(late, 0.01, 0.99)))])
    return (logs - logs.mean(axis=0)) / np.maximum(logs.std(axis=0), 1e-6)


def proportional_hazards(
    first: Ints | None, last: Ints, happened: Mask, indices: Floats, weight: Floats, count: int
) -> Hazard:
    """Cox's model on a grid of `count` steps, with Breslow's baseline.

    A row is at risk from step `first`, or 0, to step `last`; never if `last` is the step before.
    The weights have a mean of 1.
    """
    design = np.column_stack([indices, np.clip(indices, -2.5, 2.5) ** 2])
    events = np.bincount(last[happened], weight[happened], count)
    # The penalty keeps a handful of events from giving extreme ratios.
    penalty = 5.0 * np.eye(design.shape[1])

    def at_risk(values: Floats) -> Floats:
        leaving = np.bincount(last + 1, values, count + 1)
        if first is not None:
            leaving -= np.bincount(first, values, count + 1)
        return leaving[:0:-1].cumsum()[::-1]

    slopes = np.zeros(design.shape[1])
    for _ in range(25):
        ratio = np.exp(design @ slopes)
        mass = weight * ratio
        # A step with no event has no part in the fit, and may have no one at risk.
        total = np.where(events > 0, at_risk(mass), 1.0)
        rate = events / total
        passed = np.r_[0, rate.cumsum()]
        exposure = mass * (passed[last + 1] - (0 if first is None else passed[first]))
        means = np.column_stack([at_risk(mass * column) / total for column in design.T])
        gradient = design.T @ (weight * happened - exposure) - penalty @ slopes
        curvature = (design.T * exposure) @ design - (means.T * events) @ means + penalty
        step = np.linalg.solve(curvature, gradient)
        if gradient @ step < 1e-3:
            break
        slopes += step / max(1.0, float(np.abs(step).max()) * 2)
    return Hazard(rate, ratio)
