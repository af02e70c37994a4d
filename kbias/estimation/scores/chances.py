"""The probabilities whose inverses are weights: of being in the trial, and of being treated."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from kbias.components.learners.balancing import tilted
from kbias.components.learners.crossfit import CrossFitter
from kbias.components.learners.linear import fit_linear_index
from kbias.data.study import Study
from kbias.estimation.scores.folds import Fitters
from kbias.estimation.scores.nuisances import Nuisances
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.sampling import thin
from kbias.numerics.units import Units

MOST_ROWS = 200_000
# With more rows than these allow, the models are shrunk too little to matter.
MOST_BALANCED_ROWS, MOST_BALANCED_CELLS = 200_000, 30_000_000
# Rows unlike the trial's still count this much, since the study's own claim rests on them.
EVERYONE = 0.1
# Fitted odds are cut at this share of the root of the trial's size, or this many usual weights.
ROOT_SHARE, USUAL_WEIGHTS = 0.125, 10


def start_chance(
    fitter: CrossFitter, member: Mask, among: Mask, units: Units
) -> Callable[[], Floats]:
    """Begin to fit the chance of being a member, and return a function that waits for it."""
    pending = fitter.start(member, among)
    if units.count(np.ones_like(member)) == len(member):
        return pending
    return lambda: _tempered(pending(), member, among, units)


def _tempered(chance: Floats, member: Mask, among: Mask, units: Units) -> Floats:
    """Probabilities that are only as sure as they prove to be out of fold (Platt's scaling).

    A learner counts rows, so it takes a covariate of a few clusters for a strong predictor.
    """
    index = logit(np.clip(chance, 1e-6, 1 - 1e-6))[:, None]
    rows = thin(np.flatnonzero(among), MOST_ROWS)
    line = fit_linear_index(
        index[rows], member[rows].astype(np.float64), binary=True, weight=units.take(rows).weight
    )
    slope = float(np.diff(line(np.array([[0.0], [1.0]])))[0])
    if slope <= 0:
        return np.full(len(chance), units.average(member, among))
    return chance if slope >= 1 else np.asarray(expit(line(index)))


def balanced(study: Study, fitters: Fitters, nuisances: Nuisances, used: Mask) -> Nuisances:
    """The same models, with chances whose weights balance the `used` rows.

    These chances have seen each row's own study and arm, though not its outcome. Judge overlap and
    the quality of fit by the out-of-fold ones.
    """
    obs, units, spread = nuisances.obs, study.units, float(nuisances.trial.outcome.std())
    trial, rows = used & study.in_trial, used & ~study.in_trial
    most_rows = min(MOST_BALANCED_ROWS, MOST_BALANCED_CELLS / fitters.full.features.shape[1])
    if used.sum() <= most_rows:
        # Extreme odds are mostly the learner's noise. The tilt restores those that balance needs.
        start = np.minimum(nuisances.selection, expit(np.log(_most_odds(trial, rows, units))))
        # With two arms, what their outcome models both miss cancels unless it drives treatment.
        features, alone = fitters.shared.features, len(obs.members) == 1
        selection = tilted(
            start,
            study.in_trial,
            used,
            features,
            obs.shared_means,
            units,
            outcome_sd=spread,
            shapes=alone,
        )
        # Beyond the largest weight in use, the tilt only extrapolates.
        nuisances = replace(nuisances, selection=np.minimum(selection, selection[rows].max()))
    else:
        most = most_weight(int(trial.sum()), int(rows.sum()))
        nuisances = replace(nuisances, selection=np.minimum(nuisances.selection, most / (1 + most)))
    if len(obs.members) == 1 or rows.sum() > most_rows:
        return nuisances
    counts = nuisances.odds + EVERYONE * units.average(nuisances.odds, rows)
    chance = tilted(
        obs.chances[1],
        study.treated,
        rows,
        fitters.full.features,
        obs.means,
        units,
        counts,
        shapes=True,
        outcome_sd=spread,
    )
    return replace(nuisances, obs=replace(obs, chances=[1 - chance, chance]))


def _most_odds(trial: Mask, obs: Mask, units: Units) -> float:
    """The most of the trial that one observational row may stand for, on the learner's word.

    A row of weight w moves the estimate by w/n of its residual, and the trial's own error is of the
    order of 1/sqrt(n). So the cap grows as the root of n, and binds ever less as the studies grow.
    """
    usual = float(units.weigh(trial).sum() / units.weigh(obs).sum())
    return usual * max(ROOT_SHARE * obs.sum() / np.sqrt(trial.sum()), USUAL_WEIGHTS)


def most_weight(trial_rows: int, arm_rows: int) -> float:
    """The most trial rows that one row of an observational arm may stand for.

    It grows as the root of the trial's size. A region large enough to move the result then holds
    observational rows of each arm, whose residuals correct the outcome model there.
    """
    return max(2 * trial_rows**0.5, USUAL_WEIGHTS * trial_rows / arm_rows)
