"""A trial in which not everyone took what they were assigned, against a study of use.

The trial's effect of assignment is its uptake times the effect among those who comply (Angrist,
Imbens and Rubin 1996). So each trial row counts for an estimate of its chance of complying.
"""

from typing import ClassVar

from kbias.data.study import Study
from kbias.estimation.designs.two_arms import TwoArms
from kbias.estimation.scores.trial import TrialFit, TrialSide
from kbias.numerics.arrays import Floats


class Adherence(TwoArms):
    name: ClassVar[str] = "adherence"

    def trial_side(self, study: Study, trial: TrialFit) -> TrialSide:
        assert study.received is not None
        took = study.received[study.in_trial].astype(float)
        pending = [trial.fitter.start(took, arm) for arm in (~trial.treated, trial.treated)]
        shares = [wait() for wait in pending]
        unassigned, assigned = trial.arms(took, shares)
        control, treated = trial.arms(trial.outcome, trial.means)
        # Assignment moves the outcomes of compliers, and only theirs, in with those who took it.
        # Randomisation keeps that sum unbiased, however rough these models of it are.
        models: list[Floats] = [
            share * mean for share, mean in zip(shares, trial.means, strict=True)
        ]
        before, after = trial.arms(took * trial.outcome, models)
        arms: list[Floats] = [after - before - (treated - control), after - before]
        return TrialSide(arms=arms, both_arms=arms, people=assigned - unassigned)
