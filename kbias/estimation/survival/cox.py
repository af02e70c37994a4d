"""Cox's model for one yes-or-no treatment, with weights, delayed entry and Efron's ties."""

from dataclasses import dataclass

import numpy as np

from kbias.numerics.arrays import Floats, Ints, Mask

LARGEST_LOG = 15.0


@dataclass(frozen=True)
class Spells:
    """Stretches of follow-up, placed among the distinct times at which events happen."""

    first: Ints
    stop: Ints
    """A spell is at risk at the times numbered from `first` up to, but not including, `stop`."""
    event: Mask
    treated: Mask

    @classmethod
    def of(cls, time: Floats, event: Mask, treated: Mask, entry: Floats | None = None) -> "Spells":
        """At risk after `entry`, up to and including `time`. An entry at 0 includes that time."""
        times = np.unique(time[event])
        stop = np.searchsorted(times, time, "right")
        first = np.zeros_like(stop)
        if entry is not None:
            first = np.where(entry > 0, np.searchsorted(times, entry, "right"), 0)
        return cls(np.minimum(first, stop - event), stop, event, treated)

    def take(self, rows: Mask) -> "Spells":
        return Spells(self.first[rows], self.stop[rows], self.event[rows], self.treated[rows])


def fit_cox(spells: Spells, weight: Floats) -> tuple[float, Floats]:
    """The log hazard ratio, and how far each spell moves it for each unit of its weight.

    Weighted, summed within clusters and squared, these influences add up to the robust variance
    (Lin and Wei 1989). The estimate is NaN if it is infinite, as when one arm has no event.
    """
    event, arm = spells.event & (weight > 0), spells.treated.astype(np.intp)
    failed = np.nan, np.zeros(len(weight))
    if not event.any():
        return failed
    count = int(spells.stop.max()) + 1

    def by_arm(places: Ints, values: Floats) -> Floats:
        return np.bincount(arm * count + places, values, 2 * count).astype(float).reshape(2, count)

    # Summed from the end, so that the last, smallest risk sets keep their digits.
    leaving = by_arm(spells.stop, weight) - by_arm(spells.first, weight)
    at_risk = np.c_[leaving[:, :0:-1].cumsum(axis=1)[:, ::-1], np.zeros(2)]
    last = np.maximum(spells.stop - 1, 0)
    dying = by_arm(last, weight * event)
    ties = np.bincount(last[event], minlength=count)
    # Efron: tied events leave the risk set a share at a time, each with their mean weight.
    when = np.repeat(np.arange(count), ties)
    gone = (np.arange(len(when)) - (ties.cumsum() - ties)[when]) / ties[when]
    mass = dying.sum(axis=0)[when] / ties[when]
    control, treated = np.maximum(at_risk[:, when] - gone * dying[:, when], 1e-300)

    def chance(log_ratio: float) -> Floats:
        """That each event falls in the treated arm."""
        raised = np.exp(log_ratio) * treated
        return np.asarray(raised / (control + raised))

    observed, margin = dying[1].sum(), 1e-9 * mass.sum()
    if not mass @ chance(-LARGEST_LOG) + margin < observed < mass @ chance(LARGEST_LOG) - margin:
        return failed
    estimate = 0.0
    for _ in range(100):
        share = chance(estimate)
        information = mass @ (share * (1 - share))
        step = (observed - mass @ share) / information
        if abs(step) < 1e-11:
            break
        estimate += float(np.clip(step, -1, 1))

    hazard = mass / (control + np.exp(estimate) * treated)
    residual = np.zeros(len(weight))
    for code in (0, 1):
        term = np.exp(code * estimate) * hazard * (code - share) * (at_risk[code, when] > 0)
        expected = np.r_[0, np.bincount(when, term, count).cumsum()]
        own = np.bincount(when, (code - share) / ties[when] + gone * term, count)
        values = event * own[last] - (expected[spells.stop] - expected[spells.first])
        residual = np.where(arm == code, values, residual)
    return estimate, residual / information
