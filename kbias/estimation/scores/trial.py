"""The trial's side of the comparison: each arm's outcome, estimated without bias at each row."""

from dataclasses import dataclass, replace

import numpy as np

from kbias.components.learners.crossfit import CrossFitter
from kbias.components.learners.linear import Linear
from kbias.data.study import Study
from kbias.numerics.arrays import Floats, Mask, Values

MOST_STRATUM_FEATURES = 100


@dataclass(frozen=True)
class TrialFit:
    """The trial's models. Arrays are over its rows, and arms are listed control first."""

    treated: Mask
    outcome: Floats
    allocation: Floats
    """The known probability of treatment."""
    means: list[Floats]
    adjusted: bool
    """Whether the means were fitted. If not they are zero, which leaves plain weighting."""
    fitter: CrossFitter

    def arms(self, values: Floats, means: list[Floats]) -> list[Floats]:
        """The augmented inverse-probability estimate of a value under each assignment."""
        weights = (~self.treated / (1 - self.allocation), self.treated / self.allocation)
        return [m + weight * (values - m) for m, weight in zip(means, weights, strict=True)]


@dataclass(frozen=True, kw_only=True)
class TrialSide:
    """What a design takes from the trial, over its rows."""

    arms: list[Floats]
    """Those that are compared with the observational study's."""
    both_arms: list[Floats]
    """Those that make the trial's own effect."""
    people: Values = 1.0
    """How much each row counts in the population that the arms' means are over."""


def fit_trial(
    study: Study,
    outcome: Floats,
    obs_means: list[Floats],
    fitter: CrossFitter,
    *,
    adjusted: bool = True,
) -> TrialFit:
    """The trial's outcome models, as corrections to the observational study's control model.

    Randomisation keeps the scores unbiased whatever these models are, so a small trial may safely
    borrow the prognosis that a large study has learned. For a trial alone, `obs_means` is empty.
    """
    trial = study.in_trial
    treated, own = study.treated[trial], outcome[trial]
    zero: Floats = np.zeros(len(own))
    baseline = obs_means[0][trial] if obs_means else zero
    effect = obs_means[1][trial] - baseline if len(obs_means) == 2 else zero
    borrowed = np.column_stack([baseline - own.mean(), effect]) / (outcome.std() or 1.0)
    within = _within_trial(study, fitter, borrowed)
    means = [zero, zero]
    if adjusted:
        pending = [within.start(own - baseline, arm) for arm in (~treated, treated)]
        means = [baseline + wait() for wait in pending]
    if study.allocation is None:
        allocation = zero + study.units.average(study.treated, trial)
    else:
        allocation = study.allocation[trial]
    return TrialFit(treated, own, allocation, means, adjusted, within)


def _within_trial(study: Study, fitter: CrossFitter, borrowed: Floats) -> CrossFitter:
    trial = study.in_trial
    columns = [fitter.features[trial], borrowed]
    if study.allocation is not None:
        columns.append(study.allocation[trial, None])
    if study.stratum is not None and study.stratum.max() < MOST_STRATUM_FEATURES:
        columns.append(study.stratum[trial, None] == np.arange(study.stratum.max() + 1))
    features = np.hstack(columns, dtype=np.float32)
    added = range(features.shape[1] - fitter.features.shape[1])
    return replace(
        continuous(fitter),
        features=features,
        names=(*fitter.names, *(f"kbias {number}" for number in added)),
        fold=fitter.fold[trial],
        weight=study.units.take(trial).weight,
        order=fitter.order[trial[fitter.order]],  # the trial's rows come first, so indices hold
    )


def continuous(fitter: CrossFitter) -> CrossFitter:
    """A fitter for corrections to a model, which are continuous even for a binary outcome."""
    return fitter if fitter.learner.fits_continuous else replace(fitter, learner=Linear())
