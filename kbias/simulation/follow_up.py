"""Time to event in a simulated study: each row draws an event time and a censoring time.

Only the earlier of a real row's two times is seen. The other is filled in from the Kaplan-Meier
curve of similar rows (Taylor, Murray and Hsu 2002), so that both can be lent to simulated rows.
"""

from dataclasses import dataclass

import numpy as np

from kbias.components.learners.crossfit import CrossFitter
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.kaplan_meier import kaplan_meier
from kbias.simulation.donors import DONORS_PER_BAND, MOST_BANDS, Donors, match

CENSORED, HAPPENED, COMPETED = 0, 1, 2


def never(horizon: float) -> float:
    """The time that stands for any time past the horizon."""
    return float(np.nextafter(horizon, np.inf))


@dataclass(frozen=True, kw_only=True)
class Seen:
    """The real follow-up of each row."""

    time: Floats
    event: Mask
    competing: Mask
    entry: Floats
    weight: Floats


@dataclass(frozen=True, kw_only=True)
class FollowUp:
    """What decides how much of an event time is seen."""

    horizon: float
    censoring: dict[tuple[bool, bool], Donors]
    """When follow-up ends, by whether in the trial and whether assigned to treatment."""
    rival: Floats
    """For each lender, the time of a competing event, or never."""
    entry: Floats

    def observe(
        self,
        times: Floats,
        lenders: Ints,
        rows: Ints,
        cell: tuple[Mask, Mask],
        rng: np.random.Generator,
    ) -> tuple[Floats, Ints]:
        """The time that is seen and how it ends, given each row's event time and its lender."""
        end = np.zeros(len(rows))
        for (study, arm), law in self.censoring.items():
            own = (cell[0] == study) & (cell[1] == arm)
            end[own] = np.minimum(law.draw(rows[own], rng), self.horizon)
        # An event that was planted takes the place of a competing one.
        rival = np.where(times <= self.horizon, np.inf, self.rival[lenders])
        status = np.select([times <= end, rival <= end], [HAPPENED, COMPETED], CENSORED)
        time, entry = np.minimum(np.minimum(times, rival), end), self.entry[rows]
        late = (entry >= self.horizon) & (time == self.horizon) & (status == CENSORED)
        return np.where(late, entry + self.horizon, time), status

    def missed(self, time: Floats, rows: Ints) -> Mask:
        """The rows whose follow-up ended before it began, and who would be in no study."""
        return (self.entry[rows] > 0) & (time <= self.entry[rows])


def fit_follow_up(
    fitter: CrossFitter, seen: Seen, cell: Ints, horizon: float, rng: np.random.Generator
) -> tuple[Floats, FollowUp]:
    """Every row's event time, and the laws of censoring.

    `cell` is 2 for the trial plus 1 for treated, or -1 for a row that is not to be learned from.
    """
    times, competed = np.zeros(len(cell)), np.zeros(len(cell), dtype=bool)
    ended, censoring = seen.event | seen.competing, {}
    for code in np.unique(cell[cell >= 0]).tolist():
        rows = rng.permutation(np.flatnonzero(cell == code))
        whole, rivals = _completed(fitter, seen, ended, rows, horizon, rng)
        times, competed = times + whole, competed | rivals
        ends, _ = _completed(fitter, seen, ~ended & (seen.time < horizon), rows, horizon, rng)
        weight = seen.weight if np.ptp(seen.weight[rows]) else None
        censoring[code > 1, code % 2 == 1] = match(fitter, ends, rows, weight)
    rival = np.where(competed, times, never(horizon))
    follow_up = FollowUp(horizon=horizon, censoring=censoring, rival=rival, entry=seen.entry)
    return np.where(competed, never(horizon), times), follow_up


def _completed(
    fitter: CrossFitter,
    seen: Seen,
    happened: Mask,
    rows: Ints,
    horizon: float,
    rng: np.random.Generator,
) -> tuple[Floats, Mask]:
    """For each of the `rows`, when it happened, or else a likely time; and whether what happened
    then was a competing event. Other rows get 0."""
    happened = happened & (seen.time <= horizon)
    bands = int(np.clip(len(rows) // DONORS_PER_BAND, 1, MOST_BANDS))
    chance = fitter.fit(happened, rows, "follow-up")(fitter.features[rows])
    whole, competed = np.zeros(len(happened)), np.zeros(len(happened), dtype=bool)
    for band in np.array_split(rows[np.argsort(chance, kind="stable")], bands):
        time, entry, weight = seen.time[band], seen.entry[band], seen.weight[band]
        own = happened[band]
        times, _, survival = kaplan_meier(time, own, weight=weight, entry=entry)
        curve, draw = np.r_[1.0, survival], rng.random(len(band))
        reached = curve[np.searchsorted(times, time, "right")]
        entered = np.where(entry > 0, curve[np.searchsorted(times, entry, "right")], 1.0)
        # A row that entered late also stands for those like it who did not last until then.
        early = draw >= entered
        level = np.where(early, draw, draw / np.maximum(entered, 1e-300) * reached)
        place = np.searchsorted(-survival, -level, "right")
        kept = own & ~early
        whole[band] = np.where(kept, time, np.r_[times, never(horizon)][place])
        if (rivals := seen.competing[band] & own).any():
            mass = [
                np.bincount(np.searchsorted(times, time[kind]), weight[kind], len(times))
                for kind in (rivals, own)
            ]
            drawn = rng.random(len(band)) < np.r_[mass[0] / mass[1], 0][place]
            competed[band] = np.where(kept, rivals, drawn)
    return whole, competed
