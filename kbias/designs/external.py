"""External controls: the study is untreated, and is compared with the trial's control arm."""

from typing import ClassVar

import numpy as np

from kbias.data.study import Study
from kbias.designs.base import Design, Exposure
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.units import Estimate, among
from kbias.record.types import Effect
from kbias.scales.base import MeanScale
from kbias.scores.claim import Claim
from kbias.scores.effects import Sides, estimate_of
from kbias.scores.observational import ObservationalFit
from kbias.scores.trial import TrialFit, TrialSide


class ExternalControls(Design):
    name: ClassVar[str] = "external-controls"
    assignment: ClassVar[str] = "being in the trial"

    def obs_arms(self, study: Study) -> list[Mask]:
        return [~study.in_trial & ~study.treated]

    def trial_side(self, study: Study, trial: TrialFit) -> TrialSide:
        arms = trial.arms(trial.outcome, trial.means)
        return TrialSide(arms=arms[:1], both_arms=arms)

    def exposures(self, study: Study, outcome: Floats) -> list[Exposure]:
        controls = ~study.treated
        return [Exposure(rows=controls, exposed=study.in_trial, outcome=outcome, measured=controls)]

    def seen(self, chance: Floats) -> Floats:
        # External controls stand in for trial patients, none of whom is among them.
        return np.zeros(len(chance))

    def compared_on(self, scale: MeanScale) -> MeanScale:
        return scale.of_one_arm()

    def separate_effect(self, effect: Effect) -> Effect:
        return effect

    def claim(self, study: Study, obs: ObservationalFit, sides: Sides, scale: MeanScale) -> Claim:
        """The trial's treated patients against the external controls, over the trial's rows."""
        group, trial = study.group[sides.rows], sides.in_trial
        if not (group & trial).any():
            raise DataError(
                "Every trial row in --group was set aside for lack of overlap, so the external "
                "controls claim nothing about it. Choose a wider group."
            )
        treated = sides.on_trial_rows(sides.trial.both_arms[1])

        def at(strength: float) -> tuple[Estimate, Estimate]:
            # The effect is lowest where the controls' mean is highest.
            lower, upper = (
                estimate_of(scale, totals)
                for bound in reversed(obs.interval(strength))
                for control, people in [sides.standardised(bound)]
                for columns in [scale.combine([control, treated], people)]
                for totals in sides.totals(columns, [among(group)])
            )
            return lower, upper

        rows = group & (sides.cell != 0)
        df = sides.units.take(rows).degrees_of_freedom(sides.cell[rows])
        return Claim(at, df, obs_rows=int((group & ~trial).sum()))
