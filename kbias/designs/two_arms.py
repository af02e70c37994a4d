"""The usual design: both studies have both arms, and their effects are compared."""

from typing import ClassVar

from kbias.data.study import Study
from kbias.designs.base import Design
from kbias.numerics.arrays import Mask
from kbias.scores.trial import TrialFit, TrialSide


class TwoArms(Design):
    name: ClassVar[str] = "two-arms"

    def obs_arms(self, study: Study) -> list[Mask]:
        return [~study.in_trial & ~study.treated, ~study.in_trial & study.treated]

    def trial_side(self, study: Study, trial: TrialFit) -> TrialSide:
        arms = trial.arms(trial.outcome, trial.means)
        return TrialSide(arms=arms, both_arms=arms)
