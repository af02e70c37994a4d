"""Weights over time that make Cox's model estimate what a paper's did.

Both kinds need G(t), the probability of being followed at t had nothing else ended follow-up.
"""

from dataclasses import replace

import numpy as np

from kbias.estimation.survival.censoring import LARGEST_WEIGHT, FollowUp, Stretches
from kbias.estimation.survival.cox import Spells
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.kaplan_meier import at_risk, hazards

# Follow-up whose weights would vary by less than this factor is left alone: by judgement, they
# would cost more in variance than they remove in bias.
LEAST_VARIATION = 1.5
_GRID = (np.arange(100) + 0.5) / 100


def followed(rows: FollowUp, members: Mask, times: Floats) -> Floats:
    """G just before each time, up to a factor: the number at risk, over the Kaplan-Meier curve.

    With delayed entry this is the product of the censoring and entry curves (Geskus 2011). Only
    censoring lowers G, so it keeps its value when events empty the risk set.
    """
    entry, time = rows.entry[members], rows.time[members]
    ended = (rows.event | rows.competing)[members]
    # G is read at the times themselves, and at the end of each row's follow-up.
    moments, place = np.unique(np.r_[times, time], return_inverse=True)
    number, exits = at_risk(moments, time, ended, entry=entry), place[len(times) :]
    ends, hazard = hazards(time, ended, entry=entry)
    # A risk set that empties early, before most have entered, says nothing of those to come.
    survival = np.r_[1, np.where(hazard < 1, 1 - hazard, 1).cumprod()]
    curve = number / survival[np.searchsorted(ends, moments)]
    own = np.arange(len(moments))
    latest = np.maximum.accumulate(np.where(number > 0, own, 0))
    censored = np.bincount(exits[~ended], minlength=len(moments)) > 0
    return curve[np.where(censored[latest], own, latest)][place[: len(times)]]


def subdistribution(stretches: Stretches, rows: FollowUp) -> Stretches:
    """Fine and Gray's (1999) risk sets, with G by arm.

    After a competing event at T a row stays at risk, with its weight times G(t) / G(T).
    """
    times, spells = np.unique(rows.time[rows.event]), stretches.spells
    last = np.zeros(len(rows.time), dtype=np.intp)
    last[stretches.row] = np.arange(len(stretches.row))
    stays = np.flatnonzero(rows.competing)
    arm, moments = rows.treated[stays].astype(np.intp), np.r_[times, rows.time[stays]]
    curves = np.array([followed(rows, each, moments) for each in (~rows.treated, rows.treated)])
    at_exit = np.choose(arm, curves[:, len(times) :])
    longer = Spells(
        first=np.r_[spells.first, np.searchsorted(times, rows.time[stays], "right")],
        stop=np.r_[spells.stop, np.full(len(stays), len(times))],
        event=np.r_[spells.event, np.zeros(len(stays), dtype=bool)],
        kind=np.r_[np.zeros_like(spells.stop), 1 + arm],
        factors=np.vstack([np.ones(len(times)), curves[:, : len(times)]]),
    )
    weight = np.r_[stretches.weight, stretches.weight[last[stays]] / np.maximum(at_exit, 1)]
    return replace(stretches, spells=longer, row=np.r_[stretches.row, stays], weight=weight)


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
