"""How well each nuisance predicts out of fold."""

from functools import partial

import numpy as np

from kbias.data.study import Study
from kbias.estimation.scores.nuisances import Nuisances
from kbias.estimation.types import Fit
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.sampling import thin

# Enough for an AUC or an R^2 to two places.
MOST_ROWS = 200_000


def fit_quality(study: Study, outcome: Floats, nuisances: Nuisances) -> list[Fit]:
    """The result's `nuisances` entry."""
    trial, treated = study.in_trial, study.treated
    fits: list[tuple[str, Floats | Mask, Floats, Mask]] = [
        (f"Observational outcome, {name} arm", outcome, mean, arm)
        for name, mean, arm in zip(
            ("control", "treated"), nuisances.obs.means, nuisances.obs.members, strict=False
        )
    ]
    if len(nuisances.obs.members) > 1:
        fits.append(
            ("Observational treatment", treated, nuisances.obs.held_out_propensities[1], ~trial)
        )
    fits.append(("Selection into the trial", trial, nuisances.held_out_selection, ~study.outside))
    if nuisances.trial.adjusted:
        control_mean, treated_mean = nuisances.trial.means
        fits.append(("Trial outcome, control arm", outcome[trial], control_mean, ~treated[trial]))
        fits.append(("Trial outcome, treated arm", outcome[trial], treated_mean, treated[trial]))
    return [_measure(*fit) for fit in fits]


def _measure(name: str, target: Floats | Mask, prediction: Floats, rows: Mask) -> Fit:
    sample = thin(np.flatnonzero(rows), MOST_ROWS)
    truth, guess = target[sample].astype(np.float64), prediction[sample]
    entry = partial(Fit, name=name, rows=int(rows.sum()))
    if truth.min() == truth.max():
        return entry(metric="r2", value=None)
    if ((truth == 0) | (truth == 1)).all():
        others = np.sort(guess[truth == 0])
        ranks = sum(np.searchsorted(others, guess[truth == 1], side) for side in ("left", "right"))
        return entry(metric="auc", value=float(np.mean(ranks)) / 2 / len(others))
    return entry(metric="r2", value=float(1 - np.mean((truth - guess) ** 2) / truth.var()))
