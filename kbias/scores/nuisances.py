"""The conditional means and probabilities that the scores are built from."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from kbias.data.study import Study
from kbias.learners.base import AbstractLearner
from kbias.learners.crossfit import CrossFitter
from kbias.learners.linear import Linear
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.sampling import shuffle, split, stream
from kbias.scores.chances import start_chance
from kbias.scores.features import learner_features

MOST_TRAINING_ROWS = 200_000
MOST_STRATUM_FEATURES = 100
# An arm is all but absent where its probability is under this share of its overall one.
RARE_ARM = 0.05


@dataclass(frozen=True)
class Nuisances:
    """Out-of-fold estimates at every row. Arms are listed control first."""

    obs_arms: list[Mask]
    """The observational rows in each arm. An external control has only the first."""
    obs_means: list[Floats]
    obs_chances: list[Floats]
    """The probability of each arm in the observational study."""
    selection: Floats
    """The probability of being in the trial rather than the observational study."""
    trial_means: list[Floats]
    """Each arm's mean outcome in the trial, at the trial's rows."""
    allocation: Floats
    """The trial's known probability of treatment, at its rows."""

    @property
    def odds(self) -> Floats:
        return self.selection / np.maximum(1 - self.selection, 1e-9)

    @property
    def chance_floors(self) -> list[float]:
        rows = sum(int(arm.sum()) for arm in self.obs_arms)
        return [RARE_ARM * int(arm.sum()) / rows for arm in self.obs_arms]


def make_fitter(
    study: Study, learner: AbstractLearner, folds: int, seed: int, pool: Executor, external: bool
) -> CrossFitter:
    """Folds that are even within study and arm, and hold whole clusters."""
    return CrossFitter(
        features=learner_features(
            study.covariates, study.in_trial, observational_arms(study, external), seed
        ),
        fold=split(2 * study.in_trial + study.treated, study.cluster, folds, stream(seed, "folds")),
        order=shuffle(len(study.outcome), study.cluster, stream(seed, "order")),
        learner=learner,
        seed=seed,
        most_rows=max(MOST_TRAINING_ROWS, int(study.in_trial.sum())),
        pool=pool,
        weight=study.weight,
    )


def observational_arms(study: Study, external: bool) -> list[Mask]:
    control, treated = ~study.in_trial & ~study.treated, ~study.in_trial & study.treated
    return [control] if external else [control, treated]


def fit_nuisances(
    study: Study, outcome: Floats, fitter: CrossFitter, *, external: bool, plug_in: bool
) -> Nuisances:
    """Start every fit that can start, so that all cores are busy, and then collect them."""
    arms = observational_arms(study, external)
    pending_means = [fitter.start(outcome, arm) for arm in arms]
    # The paper's propensity is logistic. Its scores use no selection model, which then serves
    # only to find trial rows outside the observational study's support.
    chooser = replace(fitter, learner=Linear()) if plug_in else fitter
    pending_selection = start_chance(chooser, study.in_trial, ~study.outside, study.units)
    pending_chance = (
        None if external else start_chance(chooser, study.treated, ~study.in_trial, study.units)
    )
    means = [wait() for wait in pending_means]

    trial = study.in_trial
    zero: Floats = np.zeros(int(trial.sum()))
    trial_means = [zero, zero] if plug_in else _trial_means(study, outcome, means, fitter)
    chance = np.zeros(len(outcome)) if pending_chance is None else pending_chance()
    if study.allocation is None:
        allocation = zero + study.treated[trial].mean()
    else:
        allocation = study.allocation[trial]
    selection = pending_selection()
    chances = [1 - chance, chance][: len(arms)]
    return Nuisances(arms, means, chances, selection, trial_means, allocation)


def _trial_means(
    study: Study, outcome: Floats, obs_means: list[Floats], fitter: CrossFitter
) -> list[Floats]:
    """The trial's outcome models, as corrections to the observational study's control model.

    Randomisation keeps the scores unbiased whatever these models are, so a small trial may safely
    borrow the prognosis that a large study has learned.
    """
    trial = study.in_trial
    baseline = obs_means[0][trial]
    borrowed = [baseline - outcome[trial].mean(), obs_means[-1][trial] - baseline]
    columns = [fitter.features[trial], np.column_stack(borrowed) / (outcome.std() or 1.0)]
    if study.allocation is not None:
        columns.append(study.allocation[trial, None])
    if study.stratum is not None and study.stratum.max() < MOST_STRATUM_FEATURES:
        columns.append(study.stratum[trial, None] == np.arange(study.stratum.max() + 1))
    # These corrections are continuous even for a binary outcome.
    within = replace(
        fitter,
        learner=fitter.learner if fitter.learner.fits_continuous else Linear(),
        features=np.hstack(columns, dtype=np.float32),
        fold=fitter.fold[trial],
        weight=study.units.take(trial).weight,
        order=fitter.order[trial[fitter.order]],  # the trial's rows come first, so indices hold
    )
    treated = study.treated[trial]
    pending = [within.start(outcome[trial] - baseline, arm) for arm in (~treated, treated)]
    return [baseline + wait() for wait in pending]
