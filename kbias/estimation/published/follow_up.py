"""A study's weighted follow-up, and its hazard ratio period by period."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from kbias.data.study import Study
from kbias.estimation.effects.one_study import Fitted
from kbias.estimation.survival.cox import Spells, fit_cox
from kbias.numerics.arrays import Floats, Ints, Mask

PERIODS = 4
FEWEST_EVENTS = 10
"""In each arm, for a period to have a hazard ratio."""


@dataclass(frozen=True)
class FollowUp:
    time: Floats
    event: Mask
    entry: Floats
    treated: Mask
    cluster: Ints | None
    weights: Floats
    """They make each arm resemble the population that is compared."""

    @classmethod
    def of(cls, study: Study, fitted: Fitted, weights: Floats) -> "FollowUp":
        """That of the rows which were `fitted`. `weights` are those of the population."""
        assert study.event is not None
        rows = fitted.sample.rows
        time = study.outcome[rows]
        return cls(
            time=time,
            event=study.event[rows],
            entry=np.zeros(len(time)) if study.entry is None else study.entry[rows],
            treated=study.treated[rows],
            cluster=None if study.cluster is None else study.cluster[rows],
            weights=weights[rows] / fitted.propensity[rows],
        )

    def edges(self, horizon: float) -> Floats:
        """Those of periods with equal numbers of events."""
        times = self.time[self.event & (self.time <= horizon)]
        return np.r_[-math.inf, np.quantile(times, np.arange(1, PERIODS) / PERIODS), horizon]

    def event_shares(self, edges: Floats) -> Floats:
        """Each period's share of the weighted events."""
        sums = np.array([self.weights @ (self.event & (self.time <= edge)) for edge in edges])
        return np.asarray(np.diff(sums) / sums[-1])

    def by_period(self, edges: Floats) -> tuple[Floats, Floats]:
        """Each period's log hazard ratio, and its robust variance. NaN if events are few."""
        found = np.full((2, len(edges) - 1), np.nan)
        for place, (start, end) in enumerate(pairwise(edges)):
            rows = (self.time > start) & (self.entry < end) & (self.weights > 0)
            event = rows & (self.time <= end) & self.event
            if np.bincount(self.treated[event], minlength=2).min() < FEWEST_EVENTS:
                continue
            spells = Spells.of(np.minimum(self.time, end), event, self.entry)
            estimate, influence = fit_cox(spells.take(rows), self.treated[rows], self.weights[rows])
            units = np.arange(rows.sum()) if self.cluster is None else self.cluster[rows]
            by_unit = np.bincount(units, influence * self.weights[rows])
            found[:, place] = estimate, by_unit @ by_unit
        return found[0], found[1]
