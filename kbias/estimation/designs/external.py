"""External controls: the study is untreated, and is compared with the trial's control arm."""

from typing import ClassVar

import numpy as np

from kbias.data.study import Study
from kbias.estimation.designs.base import Design, Exposure
from kbias.estimation.scales.base import MeanScale
from kbias.estimation.scores.trial import TrialFit, TrialSide
from kbias.numerics.arrays import Floats, Mask


class ExternalControls(Design):
    name: ClassVar[str] = "external-controls"
    assignment: ClassVar[str] = "being in the trial"
    claims_for: ClassVar[str] = "rct"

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
