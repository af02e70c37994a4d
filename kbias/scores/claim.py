"""The finding under scrutiny: the mean effect that the study claims in the group of interest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kbias.data.study import Study
from kbias.errors import DataError
from kbias.numerics.arrays import Mask
from kbias.numerics.units import Estimate, among
from kbias.scales.base import MeanScale
from kbias.scores.effects import estimate_of
from kbias.scores.observational import ArmModels, ObservationalFit
from kbias.scores.overlap import too_rare


@dataclass(frozen=True)
class Claim:
    """An effect, and the bounds that a tolerance of a given strength puts around it."""

    at: Callable[[float], tuple[Estimate, Estimate]]
    """The lower and the upper bound, after the scale's link."""
    df: int | None
    obs_rows: int | None
    left_out: int = 0
    """Rows of the group that could not have had either treatment."""


def either_arm(study: Study, models: ArmModels) -> Mask:
    """The observational rows where neither arm is all but absent."""
    obs = ~study.in_trial
    arms = zip(models.members, models.held_out_chances, models.floors, strict=True)
    return obs & ~np.any([too_rare(*arm, obs, study.units) for arm in arms], axis=0)


def own_claim(study: Study, obs: ObservationalFit, scale: MeanScale) -> Claim:
    """Over the study's rows that could have had either arm, whether or not the trial has any."""
    group = study.group & ~study.in_trial
    rows = group & either_arm(study, obs.models)
    control, treated = (int((group & arm).sum()) for arm in obs.models.members)
    if not all((rows & arm).any() for arm in obs.models.members):
        amount = "next to none" if min(control, treated) else "none"
        raise DataError(
            f"Of the {group.sum():,} observational rows in --group, {amount} is "
            f"{'treated' if treated < control else 'untreated'}, so the study says nothing about "
            "the effect there. Choose a group that has both arms."
        )

    def at(strength: float) -> tuple[Estimate, Estimate]:
        lower, upper = (
            estimate_of(scale, study.units.totals(columns, [among(rows)], study.treated)[0])
            for bound in obs.interval(strength)
            for columns in [[np.broadcast_to(mean.pseudo, len(rows)) for mean in bound]]
        )
        return lower, upper

    df = study.units.take(rows).degrees_of_freedom(study.treated[rows])
    return Claim(at, df, obs_rows=int(rows.sum()), left_out=int((group & ~rows).sum()))
