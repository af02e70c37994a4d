"""The probabilities whose inverses are weights: of being in the trial, and of being treated."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit, logit

from kbias.learners.balancing import fit_tilt
from kbias.learners.crossfit import CrossFitter
from kbias.learners.linear import fit_linear_index
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.sampling import thin
from kbias.numerics.units import Units

MOST_ROWS = 200_000
MOST_BALANCED_ROWS = 200_000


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


def balanced_selection(
    fitter: CrossFitter,
    chance: Floats,
    in_trial: Mask,
    among: Mask,
    means: Sequence[Floats],
    units: Units,
) -> Floats:
    """The chance of being in the trial, tilted until its odds make the study resemble the trial."""
    return _balanced(fitter, chance, in_trial, among, means, units, None)


def balanced_propensity(
    fitter: CrossFitter,
    chance: Floats,
    treated: Mask,
    among: Mask,
    odds: Floats,
    means: Sequence[Floats],
    units: Units,
) -> Floats:
    """The chance of treatment, tilted until the arms are alike once weighted to match the trial."""
    return _balanced(fitter, chance, treated, among, means, units, odds)


def _balanced(
    fitter: CrossFitter,
    chance: Floats,
    member: Mask,
    among: Mask,
    means: Sequence[Floats],
    units: Units,
    odds: Floats | None,
) -> Floats:
    rows = np.flatnonzero(among)
    if len(rows) > MOST_BALANCED_ROWS:
        return chance
    index = logit(np.clip(chance, 1e-9, 1 - 1e-9))
    tilt = fit_tilt(fitter.features, means, index, member, rows, units, odds)
    return np.asarray(expit(index + tilt))
