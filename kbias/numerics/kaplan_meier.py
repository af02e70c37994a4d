"""The Kaplan-Meier estimate, for the report's curves and for simulated follow-up."""

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask


def kaplan_meier(time: Floats, event: Mask) -> tuple[Floats, Ints, Floats]:
    """The distinct event times, the number of events at each, and the survival just after it."""
    moments, events = np.unique(time[event], return_counts=True)
    at_risk = len(time) - np.searchsorted(np.sort(time), moments, side="left")
    return moments, events, np.cumprod(1 - events / at_risk)
