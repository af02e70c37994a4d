"""Propensity scores, whose inverses are weights: of being in the trial, and of being treated."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from kbias.components.learners.crossfit import CrossFitter
from kbias.components.learners.linear import fit_linear_index
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.sampling import thin
from kbias.numerics.units import Units

MOST_ROWS = 200_000
# No weight is cut at less than this many times the usual one.
USUAL_WEIGHTS = 10


def start_propensity(
    fitter: CrossFitter, member: Mask, among: Mask, units: Units
) -> Callable[[], Floats]:
    """Begin to fit the probability of being a member, and return a function that waits for it."""
    pending = fitter.start(member, among)
    if units.count(np.ones_like(member)) == len(member):
        return pending
    return lambda: _tempered(pending(), member, among, units)


def _tempered(propensity: Floats, member: Mask, among: Mask, units: Units) -> Floats:
    """Probabilities that are only as sure as they prove to be out of fold (Platt's scaling).

    A learner counts rows, so it takes a covariate of a few clusters for a strong predictor.
    """
    index = logit(np.clip(propensity, 1e-6, 1 - 1e-6))[:, None]
    rows = thin(np.flatnonzero(among), MOST_ROWS)
    line = fit_linear_index(
        index[rows], member[rows].astype(np.float64), binary=True, weight=units.take(rows).weight
    )
    slope = float(np.diff(line(np.array([[0.0], [1.0]])))[0])
    if slope <= 0:
        return np.full(len(propensity), units.average(member, among))
    return propensity if slope >= 1 else np.asarray(expit(line(index)))


def most_weight(trial_rows: int, arm_rows: int) -> float:
    """The most trial rows that one row of an observational arm may stand for.

    It grows as the root of the trial's size. A region large enough to move the result then holds
    observational rows of each arm, whose residuals correct the outcome model there.
    """
    return max(2 * trial_rows**0.5, USUAL_WEIGHTS * trial_rows / arm_rows)
