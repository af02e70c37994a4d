"""Weighted regressions whose first coefficient is a log ratio: Cox's, and the logistic.

Each returns that coefficient, and how far each row moves it for each unit of its weight. Weighted,
summed within clusters and squared, these influences add up to the robust variance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from kbias.estimation.survival.cox import LARGEST_LOG, Spells
from kbias.numerics.arrays import Floats, Ints

# A ridge on the other coefficients, worth a thousandth of one row. It moves no estimate, but keeps
# the fit finite when a column is constant in a subgroup, or a rare level has no event.
RIDGE = 1e-3
Likelihood = Callable[[Floats], tuple[float, Floats, Floats]]
"""From the coefficients to the log likelihood, its gradient, and the information."""


@dataclass(frozen=True)
class TimeWeights:
    """Weights that change from one event time to the next."""

    kind: Ints
    """For each spell, its row of `at_risk`."""
    at_risk: Floats
    """By kind and event time, a factor on a spell's weight in the risk set. 1 for any event."""
    emphasis: Floats
    """By event time, its weight in the partial likelihood."""


def fit_logistic(design: Floats, outcome: Floats, weight: Floats) -> tuple[float, Floats]:
    """Solves sum w x (y - expit(x b)) = 0, so the outcome may be a pseudo-outcome of a risk."""
    unit = weight.mean()
    weight = weight / unit

    def likelihood(slopes: Floats) -> tuple[float, Floats, Floats]:
        index = design @ slopes
        risk = expit(index)
        value = float(weight @ (outcome * index - np.logaddexp(0, index)))
        information = (design.T * (weight * risk * (1 - risk))) @ design
        return value, design.T @ (weight * (outcome - risk)), information

    slopes, lever = _maximise(likelihood, design.shape[1])
    return float(slopes[0]), design @ lever * (outcome - expit(design @ slopes)) / unit


def fit_cox_with(
    spells: Spells, design: Floats, weight: Floats, times: TimeWeights
) -> tuple[float, Floats]:
    """Cox's model with Efron's ties, and Lin and Wei's (1989) influences. `design` is by spell."""
    event, count, unit = spells.event & (weight > 0), len(times.emphasis), weight.mean()
    if len(np.unique(spells.treated[event])) < 2:
        return np.nan, np.zeros(len(weight))
    weight, kinds, last = weight / unit, len(times.at_risk), spells.stop[event] - 1
    first, stop = (times.kind * (count + 1) + place for place in (spells.first, spells.stop))
    # Efron: tied events leave the risk set a share at a time, each with their mean weight.
    ties = np.bincount(last, minlength=count)
    when = np.repeat(np.arange(count), ties)
    gone = (np.arange(len(when)) - (ties.cumsum() - ties)[when]) / ties[when]
    mass = (np.bincount(last, weight[event], count) * times.emphasis)[when] / ties[when]
    counted = weight[event] * times.emphasis[last]

    def in_risk_set(values: Floats) -> Floats:
        """For each event, the sum of some values over the spells at risk."""
        size = kinds * (count + 1)
        leaving = (np.bincount(stop, values, size) - np.bincount(first, values, size)).reshape(
            kinds, -1
        )
        at_risk = (leaving[:, :0:-1].cumsum(axis=1)[:, ::-1] * times.at_risk).sum(axis=0)
        return np.asarray(at_risk[when] - gone * np.bincount(last, values[event], count)[when])

    def while_at_risk(values: Floats) -> Floats:
        """For each spell, the sum of some values over the events at which it is at risk."""
        steps = np.bincount(when, values, count) * times.at_risk
        passed = np.c_[np.zeros(kinds), steps.cumsum(axis=1)].ravel()
        sums: Floats = passed[stop] - passed[first]
        sums[event] -= np.bincount(when, gone * values, count)[last]
        return sums

    def risk_sets(slopes: Floats) -> tuple[Floats, Floats, Floats]:
        ratio = np.exp(np.clip(design @ slopes, -2 * LARGEST_LOG, 2 * LARGEST_LOG))
        total = np.maximum(in_risk_set(weight * ratio), 1e-300)
        means = np.column_stack([in_risk_set(weight * ratio * x) / total for x in design.T])
        return ratio, total, means

    def likelihood(slopes: Floats) -> tuple[float, Floats, Floats]:
        ratio, total, means = risk_sets(slopes)
        exposure = weight * ratio * while_at_risk(mass / total)
        return (
            float(counted @ np.log(ratio[event]) - mass @ np.log(total)),
            counted @ design[event] - mass @ means,
            (design.T * exposure) @ design - (means.T * mass) @ means,
        )

    slopes, lever = _maximise(likelihood, design.shape[1])
    if np.isnan(slopes[0]):
        return np.nan, np.zeros(len(weight))
    ratio, total, means = risk_sets(slopes)
    own, usual, hazard = design @ lever, means @ lever, mass / total
    influence = ratio * (while_at_risk(hazard * usual) - own * while_at_risk(hazard))
    surprise = own[event] - np.bincount(when, usual / ties[when], count)[last]
    influence[event] += times.emphasis[last] * surprise
    return float(slopes[0]), influence / unit


def _maximise(likelihood: Likelihood, columns: int) -> tuple[Floats, Floats]:
    """Newton's method with halved steps. The coefficients, and the inverse information's first row.

    They are NaN if the first coefficient is infinite, as when one arm has no event.
    """
    ridge = np.r_[1e-12, np.full(columns - 1, RIDGE)]
    slopes, step, best = np.zeros(columns), np.zeros(columns), -np.inf
    for _ in range(200):
        tried = slopes + step
        value, gradient, information = likelihood(tried)
        value, gradient = value - ridge @ tried**2 / 2, gradient - ridge * tried
        if not value >= best - 1e-10 * abs(best):
            step = step / 2
            continue
        if abs(tried[0]) > LARGEST_LOG:
            break
        inverse = np.linalg.inv(information + np.diag(ridge))
        slopes, step, best = tried, inverse @ gradient, value
        if gradient @ step < 1e-14:
            return slopes, inverse[0]
    return np.full(columns, np.nan), np.full(columns, np.nan)
