"""The propensities behind the weights: cut where extreme, and tilted to balance the rows."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from kbias.components.learners.balancing import tilted
from kbias.data.study import Study
from kbias.estimation.scores.folds import Fitters
from kbias.estimation.scores.nuisances import Nuisances
from kbias.estimation.scores.propensity import USUAL_WEIGHTS, most_weight
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.units import Units

# With more rows than these allow, the models are shrunk too little to matter.
MOST_BALANCED_ROWS, MOST_BALANCED_CELLS = 200_000, 30_000_000
# Rows unlike the trial's still count this much, since the study's own claim rests on them.
EVERYONE = 0.1
# Fitted odds are cut at this share of the root of the trial's size.
ROOT_SHARE = 0.125


def balanced(study: Study, fitters: Fitters, nuisances: Nuisances, used: Mask) -> Nuisances:
    """The same models, with propensities whose weights balance the `used` rows.

    These propensities have seen each row's own study and arm, though not its outcome. Judge
    overlap and the quality of fit by the out-of-fold ones.
    """
    obs, units, spread = nuisances.obs, study.units, float(nuisances.trial.outcome.std())
    trial, rows = used & study.in_trial, used & ~study.in_trial
    most_rows = most_balanced_rows(fitters.full.features)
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
    propensity = tilted(
        obs.propensities[1],
        study.treated,
        rows,
        fitters.full.features,
        obs.means,
        units,
        counts,
        shapes=True,
        outcome_sd=spread,
    )
    return replace(nuisances, obs=replace(obs, propensities=[1 - propensity, propensity]))


def most_balanced_rows(features: Floats) -> int:
    return min(MOST_BALANCED_ROWS, MOST_BALANCED_CELLS // int(features.shape[1]))


def _most_odds(trial: Mask, obs: Mask, units: Units) -> float:
    """The most of the trial that one observational row may stand for, on the learner's word.

    A row of weight w moves the estimate by w/n of its residual, and the trial's own error is of the
    order of 1/sqrt(n). So the cap grows as the root of n, and binds ever less as the studies grow.
    """
    usual = float(units.weigh(trial).sum() / units.weigh(obs).sum())
    return usual * max(ROOT_SHARE * obs.sum() / np.sqrt(trial.sum()), USUAL_WEIGHTS)
