"""Weights over time that make Cox's model estimate what a paper's did.

Both kinds need G(t), the probability of being followed at t had nothing else ended follow-up.
"""

from dataclasses import replace

import numpy as np

from kbias.estimation.regression import TimeWeights
from kbias.estimation.survival.censoring import LARGEST_WEIGHT, FollowUp, Stretches
from kbias.estimation.survival.cox import Spells
from kbias.numerics.arrays import Floats, Mask

# Follow-up whose weights would vary by less than this factor is left alone: by judgement, they
# would cost more in variance than they remove in bias.
LEAST_VARIATION = 1.5
_GRID = (np.arange(100) + 0.5) / 100


def followed(rows: FollowUp, members: Mask, times: Floats) -> Floats:
    """G just before each time, up to a factor: the number at risk, over the Kaplan-Meier curve.

    With delayed entry this is the product of the censoring and entry curves (Geskus 2011).
    """
    entry, time = np.sort(rows.entry[members & (rows.entry > 0)]), np.sort(rows.time[members])

    def at_risk(when: Floats) -> Floats:
        waiting = len(entry) - np.searchsorted(entry, when)
        return np.asarray(np.maximum(len(time) - np.searchsorted(time, when) - waiting, 0.0))

    ends, counts = np.unique(rows.time[members & (rows.event | rows.competing)], return_counts=True)
    kept = 1 - counts / np.maximum(at_risk(ends), counts)
    # A risk set that empties early, before most have entered, says nothing of those to come.
    survival = np.r_[1, np.where(kept > 0, kept, 1).cumprod()]
    return np.asarray(at_risk(times) / survival[np.searchsorted(ends, times)])


def as_they_are(stretches: Stretches, rows: FollowUp) -> TimeWeights:
    """No weight changes with time."""
    ones = np.ones(len(np.unique(rows.time[rows.event])))
    return TimeWeights(np.zeros(len(stretches.row), dtype=np.intp), ones[None], ones)


def subdistribution(stretches: Stretches, rows: FollowUp) -> tuple[Stretches, TimeWeights]:
    """Fine and Gray's (1999) risk sets, with G by arm.

    After a competing event at T a row stays at risk, with its weight times G(t) / G(T).
    """
    times, spells = np.unique(rows.time[rows.event]), stretches.spells
    last = np.zeros(len(rows.time), dtype=np.intp)
    last[stretches.row] = np.arange(len(stretches.row))
    stays = np.flatnonzero(rows.competing)
    treated, arms = rows.treated[stays], (~rows.treated, rows.treated)
    at_exit = np.choose(1 * treated, [followed(rows, arm, rows.time[stays]) for arm in arms])
    longer = Spells(
        np.r_[spells.first, np.searchsorted(times, rows.time[stays], "right")],
        np.r_[spells.stop, np.full(len(stays), len(times))],
        np.r_[spells.event, np.zeros(len(stays), dtype=bool)],
        np.r_[spells.treated, treated],
    )
    weight = np.r_[stretches.weight, stretches.weight[last[stays]] / np.maximum(at_exit, 1)]
    plain = as_they_are(stretches, rows)
    at_risk = np.array([plain.emphasis, *(followed(rows, arm, times) for arm in arms)])
    return (
        replace(stretches, spells=longer, row=np.r_[stretches.row, stays], weight=weight),
        replace(plain, kind=np.r_[plain.kind, 1 + treated], at_risk=at_risk),
    )


def as_in_the_paper(
    rows: FollowUp, horizon: float, median: float | None
) -> tuple[Floats | None, float, float]:
    """Each event time's weight, G of the paper over G of the rows (Xu and O'Quigley 2000).

    A hazard ratio that changes is about its mean over the events' times, which follow-up decides.
    The weights are None if the two are alike. After them come the time to which weights can reach,
    and roughly the share of the paper's events that fall later.
    """

    def in_paper(times: Floats) -> Floats:
        """All reach the horizon or, given a median, enrolment was even before a fixed end."""
        if median is None or median >= horizon:
            return np.ones(len(times))
        return np.interp(times, [max(2 * median - horizon, 0), median, horizon], [1, 0.5, 0])

    grid, everyone = horizon * _GRID, np.ones(len(rows.time), dtype=bool)
    most = float(followed(rows, everyone, np.r_[0, grid]).max())

    def weights(times: Floats) -> Floats:
        still = np.maximum(followed(rows, everyone, times) / most, 1e-12)
        return np.asarray(in_paper(times) / still)

    ending = (rows.event | rows.competing).sum() / (rows.time - rows.entry).sum()
    events, needed = in_paper(grid) * np.exp(-ending * grid), weights(grid)
    beyond = (needed > LARGEST_WEIGHT) & (grid > np.median(rows.time))
    reach, share = float(grid[beyond].min(initial=horizon)), float(events @ beyond / events.sum())
    if needed.max() < LEAST_VARIATION * needed.min():
        return None, reach, share
    return np.minimum(weights(np.unique(rows.time[rows.event])), LARGEST_WEIGHT), reach, share
