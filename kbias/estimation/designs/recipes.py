"""How the studies' models become scores: orthogonally, or by the paper's plug-in."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kbias.components.learners.crossfit import CrossFitter
from kbias.components.learners.linear import Linear
from kbias.components.tolerances.base import Estimates
from kbias.data.study import Study
from kbias.errors import Notice
from kbias.estimation.scores.folds import Fitters
from kbias.estimation.scores.nuisances import Nuisances
from kbias.estimation.scores.propensity import start_propensity
from kbias.estimation.scores.trial import TrialFit, fit_trial
from kbias.estimation.scores.weights import balanced
from kbias.numerics.arrays import Floats, Mask

PLUG_IN_RATIO = 10


class Recipe:
    """Scores on the rows of both studies, in which the models' errors cancel to first order."""

    adds_splits = True
    """Whether splits are added, beyond `--repeats`, until the answer is steady."""

    def start_propensity(
        self, fitter: CrossFitter, study: Study, member: Mask, among: Mask
    ) -> Callable[[], Floats]:
        """Begin to fit a probability whose inverse is a weight."""
        return start_propensity(fitter, member, among, study.units)

    def fit_trial(
        self, study: Study, outcome: Floats, obs_means: list[Floats], fitter: CrossFitter
    ) -> TrialFit:
        return fit_trial(study, outcome, obs_means, fitter)

    def balanced(self, study: Study, fitters: Fitters, fitted: Nuisances, used: Mask) -> Nuisances:
        """The models, with the propensities that the weights are to come from."""
        return balanced(study, fitters, fitted, used)

    def refined(self, estimates: Estimates) -> Estimates:
        """The study's estimates, as the tolerance is to see them."""
        return estimates

    def scored(self, study: Study, used: Mask) -> Mask:
        """The rows that get a score."""
        return used

    def notices(self, study: Study) -> list[Notice]:
        return []


class PlugIn(Recipe):
    """The paper's scores: the trial's rows alone, with plain weights, against a DR-learner."""

    adds_splits = False

    def start_propensity(
        self, fitter: CrossFitter, study: Study, member: Mask, among: Mask
    ) -> Callable[[], Floats]:
        # The paper's propensity is logistic. Its scores use no selection model, which then serves
        # only to find trial rows outside the observational study's support.
        return super().start_propensity(replace(fitter, learner=Linear()), study, member, among)

    def fit_trial(
        self, study: Study, outcome: Floats, obs_means: list[Floats], fitter: CrossFitter
    ) -> TrialFit:
        return fit_trial(study, outcome, obs_means, fitter, adjusted=False)

    def balanced(self, study: Study, fitters: Fitters, fitted: Nuisances, used: Mask) -> Nuisances:
        return fitted

    def refined(self, estimates: Estimates) -> Estimates:
        """The effect at the trial's rows is a regression of the pseudo-outcome (Kennedy 2023)."""
        if len(estimates.arms) == 1:
            return estimates
        fitter, trial = estimates.fitter, estimates.in_trial
        rows = fitter.order[~trial[fitter.order]]
        effect = estimates.effect.copy()
        effect[trial] = fitter.fit(estimates.pseudo_outcome, rows, "DR-learner")(
            fitter.features[trial]
        )
        pseudo_outcome = np.where(trial, effect, estimates.pseudo_outcome)
        return replace(estimates, effect=effect, pseudo_outcome=pseudo_outcome)

    def scored(self, study: Study, used: Mask) -> Mask:
        return used & study.in_trial

    def notices(self, study: Study) -> list[Notice]:
        ratio = (~study.in_trial).sum() / study.in_trial.sum()
        message = (
            f"The observational study has only {ratio:.2g} times the trial's rows. The paper's "
            "scores ignore its sampling noise, so they can reject a sound study unless it is much "
            "larger. Without --preset paper, that noise is accounted for."
        )
        return (
            [Notice("adjustment-suspect", message, decisive=True)] if ratio < PLUG_IN_RATIO else []
        )
