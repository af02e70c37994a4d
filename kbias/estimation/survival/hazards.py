"""Hazards on a grid of times, from any learner of probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kbias.estimation.survival.cox import PartialLikelihood, RiskSets, Spells
from kbias.numerics.arrays import Floats
from kbias.numerics.newton import minimise

RIDGE = 5.0
"""It keeps a handful of events from giving extreme ratios."""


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


def proportional_hazards(spells: Spells, indices: Floats, weight: Floats, steps: int) -> Hazard:
    """Cox's model in the indices and their squares, on a grid, with Breslow's baseline.

    The weights have a mean of 1.
    """
    rate = np.zeros(steps)
    if not (spells.event & (weight > 0)).any():
        return Hazard(rate, np.ones(len(weight)))
    design = np.column_stack([indices, np.clip(indices, -2.5, 2.5) ** 2])
    sets, start = RiskSets(spells, weight, efron=False), np.zeros(design.shape[1])
    model = PartialLikelihood.of(sets, design)
    ratio, total = model.risks(minimise(model.loss, start, start + RIDGE, 1e-3).coefficients)
    rate[sets.time] = sets.mass / total
    return Hazard(rate, ratio)
