"""The finding under scrutiny: the mean effect that the study claims in the group of interest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kbias.data.study import Study
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.units import Estimate
from kbias.scores.base import Scores
from kbias.tolerances.base import Bounds


@dataclass(frozen=True)
class Claim:
    """An effect, and the interval that a tolerance of a given strength puts around it."""

    effect: Estimate
    interval: Callable[[float], tuple[float, float]]
    obs_rows: int
    df: int


def observational_claim(
    study: Study, pseudo_outcome: Floats, bounds: Callable[[float], Bounds]
) -> Claim:
    """Over the observational study's own rows, whether or not the trial has any like them."""
    rows = study.group & ~study.in_trial
    units = study.units.take(rows)

    def interval(strength: float) -> tuple[float, float]:
        b = bounds(strength)
        return float(b.lower_pseudo_outcome[rows].mean()), float(
            b.upper_pseudo_outcome[rows].mean()
        )

    effect = units.mean(pseudo_outcome[rows], np.ones(rows.sum(), dtype=bool))
    return Claim(effect, interval, int(rows.sum()), units.degrees_of_freedom(study.treated[rows]))


def external_claim(scores: Scores, trial_effect: Floats, group: Mask) -> Claim:
    """The trial's treated patients against the external controls, over the trial's rows."""
    trial_rows = int((group & scores.in_trial).sum())
    if trial_rows == 0:
        raise DataError(
            "Every trial row in --group was set aside for lack of overlap, so the external "
            "controls claim nothing about it. Choose a wider group."
        )

    def interval(strength: float) -> tuple[float, float]:
        above, below = scores.at(strength)
        low, high = (float((trial_effect + s)[group].sum()) / trial_rows for s in (below, above))
        return low, high

    effect = scores.mean(trial_effect + scores.gap, group)
    rows = group & (scores.treated | ~scores.in_trial)
    df = scores.units.take(rows).degrees_of_freedom(scores.cell[rows])
    return Claim(effect, interval, int((group & ~scores.in_trial).sum()), df)
