"""The usual design: both studies have both arms, and their effects are compared."""

from typing import ClassVar

import numpy as np

from kbias.data.study import Study
from kbias.estimation.designs.base import Design, Exposure
from kbias.estimation.scores.trial import TrialFit, TrialSide
from kbias.numerics.arrays import Floats, Mask


class TwoArms(Design):
    name: ClassVar[str] = "two-arms"

    def obs_arms(self, study: Study) -> list[Mask]:
        return [~study.in_trial & ~study.treated, ~study.in_trial & study.treated]

    def trial_side(self, study: Study, trial: TrialFit) -> TrialSide:
        arms = trial.arms(trial.outcome, trial.means)
        return TrialSide(arms=arms, both_arms=arms)

    def exposures(self, study: Study, outcome: Floats) -> list[Exposure]:
        """The study's arms, in the outcome; and the two studies, in the effect."""
        trial, treated = study.in_trial, study.treated
        found = [Exposure(rows=~trial, exposed=treated, outcome=outcome, measured=~trial)]
        if trial.any():
            share = treated[trial].mean()
            effect = (outcome - outcome[trial].mean()) * (treated - share) / (share * (1 - share))
            everyone = np.ones_like(trial)
            found.append(Exposure(rows=everyone, exposed=trial, outcome=effect, measured=trial))
        return found
