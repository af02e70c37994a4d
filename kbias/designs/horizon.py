"""Time to event: the doubly robust censoring-unbiased transform (Rubin and van der Laan 2007).

Each row gets a value whose mean, given the covariates, is the risk or the restricted mean at the
horizon, provided that either the event model or the censoring model is right.
"""

import numpy as np

from kbias.data.study import Study
from kbias.designs.outcome import Outcome
from kbias.errors import DataError, Notice
from kbias.learners.crossfit import CrossFitter
from kbias.numerics.arrays import Floats, Ints, Mask

INTERVALS = 50
# The least chance of still being followed that a weight may be based on.
LEAST_FOLLOWED = 0.02


def outcome_at_horizon(study: Study, horizon: float, estimand: str, fitter: CrossFitter) -> Outcome:
    """Censoring is modelled apart in each study and arm, given the covariates."""
    assert study.event is not None
    time = np.minimum(study.outcome, horizon)
    event = study.event & (study.outcome <= horizon)
    censored = ~study.event & (study.outcome < horizon)
    if not event.any():
        raise DataError(
            f"No event happens by the horizon of {horizon:g}. Choose a later --horizon, in the "
            "units of the follow-up time."
        )
    risk = estimand == "risk"
    observed = event.astype(np.float64) if risk else np.where(event, time, horizon)
    values = observed.copy()

    cell = 2 * study.in_trial + study.treated
    cells = [cell == code for code in np.unique(cell[censored])]
    pending = [(fitter.start(event, c, at=c), fitter.start(censored, c, at=c)) for c in cells]
    followed = np.ones(len(time))
    for rows, (event_chance, censoring_chance) in zip(cells, pending, strict=True):
        indices = _log_hazards(event_chance()[rows], censoring_chance()[rows])
        values[rows], followed[rows] = censoring_unbiased(
            time[rows], event[rows], censored[rows], indices, horizon, risk=risk
        )

    notices = []
    scarce = followed < 0.05
    if any(scarce[rows].mean() > 0.05 for rows in cells):
        message = (
            f"{scarce.sum():,} rows had under a 5% chance of being followed to the horizon, so "
            "their outcomes rest on the event model alone. Choose an earlier --horizon."
        )
        notices.append(Notice("heavy-censoring", message))
    limits = (0.0, 1.0 if risk else horizon)
    return Outcome(values, observed, risk, limits, bool(censored.any()), tuple(notices))


def censoring_unbiased(
    time: Floats, event: Mask, censored: Mask, indices: Floats, horizon: float, *, risk: bool
) -> tuple[Floats, Floats]:
    """The transformed outcome, and each row's chance of being followed to the horizon.

    A row starts at its expected outcome. Each interval in which it is seen adds the change in that
    expectation, divided by the chance of being seen then. The changes have mean zero if the event
    model is right, and add up to the outcome on average if the censoring model is.
    """
    edges = _edges(time[event | censored], horizon)
    count = len(edges) - 1
    # Interval k ends at edges[k + 1]. Censoring is moved to the nearest edge, which leaves no
    # first-order error from the grid; an event at the same time comes first.
    seen = np.maximum(np.searchsorted(edges, time, "left"), 1)
    seen[censored] = np.searchsorted((edges[1:] + edges[:-1]) / 2, time[censored], "right")
    seen[~event & ~censored] = count
    event_rate, event_ratio = _proportional_hazards(seen - 1, event, indices, count)
    last_edge = np.where(censored, seen, seen - 1)
    loss_rate, loss_ratio = _proportional_hazards(last_edge, censored, indices, count + 1)

    observed = np.ones(len(time)) if risk else time
    events = np.bincount(seen[event] - 1, minlength=count)
    if_event = np.bincount(seen[event] - 1, observed[event], count) / np.maximum(events, 1)

    def stay(edge: int) -> Floats:
        return 1 - np.minimum(loss_rate[edge] * loss_ratio, 0.999)

    log_followed = sum((np.log(stay(edge)) for edge in range(count)), np.zeros(len(time)))
    to_horizon = np.exp(log_followed)
    expected = np.full(len(time), 0.0 if risk else horizon)
    changes = np.zeros(len(time))
    for k in reversed(range(count)):
        hazard = np.minimum(event_rate[k] * event_ratio, 1)
        after = np.where(event & (seen == k + 1), observed, expected)
        expected = hazard * if_event[k] + (1 - hazard) * expected
        changes += (
            (seen > k) * (after - expected) / np.maximum(np.exp(log_followed), LEAST_FOLLOWED)
        )
        log_followed -= np.log(stay(k))
    return expected + changes, to_horizon


def _edges(times: Floats, horizon: float) -> Floats:
    distinct = np.unique(times)
    if len(distinct) > INTERVALS:
        distinct = np.quantile(times, np.linspace(0, 1, INTERVALS + 1)[1:], method="nearest")
    # The first interval is the instant 0, for events on the day of entry.
    return np.r_[-1e-9 * horizon, np.unique(np.r_[0.0, distinct, horizon])]


def _log_hazards(event_chance: Floats, censoring_chance: Floats) -> Floats:
    """The constant hazards that would give these two chances, as standardised indices.

    This turns any learner of probabilities into a survival model: it ranks the rows, and
    `_proportional_hazards` then finds the time course and the scale.
    """
    chances = np.clip(np.column_stack([event_chance, censoring_chance]), 1e-3, 1)
    either = chances.sum(axis=1, keepdims=True)
    logs = np.log(chances / either * -np.log1p(-np.minimum(either, 0.99)))
    return (logs - logs.mean(axis=0)) / np.maximum(logs.std(axis=0), 1e-6)


def _proportional_hazards(
    last: Ints, happened: Mask, indices: Floats, count: int
) -> tuple[Floats, Floats]:
    """Cox's model on a grid, with Breslow's baseline: a rate per step, and a ratio per row.

    A row is at risk up to step `last`, or never if that is -1.
    """
    design = np.column_stack([indices, np.clip(indices, -2.5, 2.5) ** 2])
    events = np.bincount(last[happened], minlength=count)
    # The penalty keeps a handful of events from giving extreme ratios.
    penalty = 5.0 * np.eye(design.shape[1])

    def at_risk(values: Floats) -> Floats:
        return np.bincount(last + 1, values, count + 1)[:0:-1].cumsum()[::-1]

    slopes = np.zeros(design.shape[1])
    for _ in range(25):
        ratio = np.exp(design @ slopes)
        total = np.maximum(at_risk(ratio), 1e-300)
        rate = events / total
        exposure = ratio * np.r_[0, rate.cumsum()][last + 1]
        means = np.column_stack([at_risk(ratio * column) / total for column in design.T])
        gradient = design.T @ (happened - exposure) - penalty @ slopes
        curvature = (design.T * exposure) @ design - (means.T * events) @ means + penalty
        step = np.linalg.solve(curvature, gradient)
        if gradient @ step < 1e-3:
            break
        slopes += step / max(1.0, float(np.abs(step).max()) * 2)
    return rate, ratio
