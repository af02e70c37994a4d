"""The finding under scrutiny: the mean effect that the study claims in the group of interest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kbias.data.study import Study
from kbias.numerics.units import Estimate, among
from kbias.scales.base import MeanScale
from kbias.scores.effects import estimate_of
from kbias.scores.observational import ObservationalFit


@dataclass(frozen=True)
class Claim:
    """An effect, and the bounds that a tolerance of a given strength puts around it."""

    at: Callable[[float], tuple[Estimate, Estimate]]
    """The lower and the upper bound, after the scale's link."""
    df: int | None
    obs_rows: int | None
    left_out: int = 0
    """Rows of the group that could not have had either treatment."""


def own_claim(study: Study, obs: ObservationalFit, scale: MeanScale) -> Claim:
    """Over the observational study's own rows, whether or not the trial has any like them."""
    rows = study.group & ~study.in_trial

    def at(strength: float) -> tuple[Estimate, Estimate]:
        lower, upper = (
            estimate_of(scale, study.units.totals(columns, [among(rows)], study.treated)[0])
            for bound in obs.interval(strength)
            for columns in [[np.broadcast_to(mean.pseudo, len(rows)) for mean in bound]]
        )
        return lower, upper

    df = study.units.take(rows).degrees_of_freedom(study.treated[rows])
    return Claim(at, df, obs_rows=int(rows.sum()))
