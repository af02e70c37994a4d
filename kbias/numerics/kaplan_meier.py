"""Who is at risk, the hazard at each event time, and the Kaplan-Meier estimate.

A row is at risk after its entry, and from the very start if that is 0, up to and including its
time. One that ends as it enters is at risk for that instant.
"""

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask


def at_risk(
    moments: Floats,
    time: Floats,
    ended: Mask,
    weight: Floats | None = None,
    entry: Floats | None = None,
) -> Floats:
    """The weight of the rows that are at risk at each of some ascending moments."""

    def reaching(times: Floats) -> Floats:
        reached = np.searchsorted(moments, times, side="right")
        return np.bincount(reached, weight, len(moments) + 1)[:0:-1].cumsum()[::-1]

    if entry is None or not entry.any():
        return reaching(time)
    before = np.minimum(entry, np.where(ended, np.nextafter(time, -np.inf), time))
    return reaching(time) - reaching(np.where(entry > 0, before, -np.inf))


def hazards(
    time: Floats, ended: Mask, weight: Floats | None = None, entry: Floats | None = None
) -> tuple[Floats, Floats]:
    """The distinct times at which rows end, and the share of those at risk who end at each."""
    moments, moment = np.unique(time[ended], return_inverse=True)
    ending = np.bincount(moment, None if weight is None else weight[ended])
    return moments, np.minimum(ending / at_risk(moments, time, ended, weight, entry), 1)


def kaplan_meier(
    time: Floats,
    event: Mask,
    *,
    weight: Floats | None = None,
    entry: Floats | None = None,
    competing: Mask | None = None,
) -> tuple[Floats, Ints, Floats]:
    """The distinct event times, the rows with an event at each, and the survival just after it.

    With competing events, the curve is one minus Aalen and Johansen's cumulative incidence.
    """
    ended = event if competing is None else event | competing
    moments, hazard = hazards(time, ended, weight, entry)
    curve = np.cumprod(1 - hazard)
    if competing is not None:
        moment = np.searchsorted(moments, time[event])
        own = np.bincount(moment, None if weight is None else weight[event], len(moments))
        own_hazard = own / at_risk(moments, time, ended, weight, entry)
        curve = np.maximum(1 - np.cumsum(np.r_[1, curve][:-1] * own_hazard), 0)
    times, events = np.unique(time[event], return_counts=True)
    return times, events, curve[np.searchsorted(moments, times)]
