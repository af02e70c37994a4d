"""The Kaplan-Meier estimate, for the report's curves and for simulated follow-up."""

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask


def kaplan_meier(
    time: Floats,
    event: Mask,
    *,
    weight: Floats | None = None,
    entry: Floats | None = None,
    competing: Mask | None = None,
) -> tuple[Floats, Ints, Floats]:
    """The distinct event times, the rows with an event at each, and the survival just after it.

    A row is at risk after its entry, and from the very start if that is 0. With competing events,
    the curve is one minus Aalen and Johansen's cumulative incidence.
    """
    weight = np.ones(len(time)) if weight is None else weight
    ended = event if competing is None else event | competing
    moments, moment = np.unique(time[ended], return_inverse=True)

    def from_each_moment(times: Floats, mass: Floats) -> Floats:
        reached = np.searchsorted(moments, times, side="right")
        return np.bincount(reached, mass, len(moments) + 1)[:0:-1].cumsum()[::-1]

    at_risk = from_each_moment(time, weight)
    if entry is not None:
        # A row that ends as it enters is at risk for that instant.
        late = entry > 0
        before = np.minimum(entry, np.where(ended, np.nextafter(time, -np.inf), time))
        at_risk = at_risk - from_each_moment(before[late], weight[late])
    hazard = np.minimum(np.bincount(moment, weight[ended], len(moments)) / at_risk, 1)
    curve = np.cumprod(1 - hazard)
    own = event[ended]
    if competing is not None:
        own_hazard = np.bincount(moment[own], weight[event], len(moments)) / at_risk
        curve = np.maximum(1 - np.cumsum(np.r_[1, curve][:-1] * own_hazard), 0)
    events = np.bincount(moment[own], minlength=len(moments))
    return moments[events > 0], events[events > 0], curve[events > 0]
