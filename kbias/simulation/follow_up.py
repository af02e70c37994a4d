"""Time to event in a simulated study: each row draws an event time and a censoring time.

Only the earlier of a real row's two times is seen. The other is filled in from the Kaplan-Meier
curve of similar rows (Taylor, Murray and Hsu 2002), so that both can be lent to simulated rows.
"""

import numpy as np

from kbias.learners.crossfit import CrossFitter
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.kaplan_meier import kaplan_meier
from kbias.simulation.donors import DONORS_PER_BAND, MOST_BANDS, Donors, match


def never(horizon: float) -> float:
    """The time that stands for any time past the horizon."""
    return float(np.nextafter(horizon, np.inf))


def fit_times(
    fitter: CrossFitter,
    time: Floats,
    event: Mask,
    cell: Ints,
    horizon: float,
    rng: np.random.Generator,
) -> tuple[Floats, dict[tuple[bool, bool], Donors]]:
    """Every row's event time, and the law of censoring in each study and arm.

    `cell` is 2 for the trial plus 1 for treated, or -1 for a row that is not to be learned from.
    """
    event_times, censoring = np.zeros(len(time)), {}
    for code in np.unique(cell[cell >= 0]).tolist():
        rows = rng.permutation(np.flatnonzero(cell == code))
        event_times += _completed(fitter, time, event, rows, horizon, rng)
        ends = _completed(fitter, time, ~event & (time < horizon), rows, horizon, rng)
        censoring[code > 1, code % 2 == 1] = match(fitter, ends, rows)
    return event_times, censoring


def _completed(
    fitter: CrossFitter,
    time: Floats,
    seen: Mask,
    rows: Ints,
    horizon: float,
    rng: np.random.Generator,
) -> Floats:
    """For each of the `rows`, when it happened, or else a likely later time. Other rows get 0."""
    seen = seen & (time <= horizon)
    bands = int(np.clip(len(rows) // DONORS_PER_BAND, 1, MOST_BANDS))
    chance = fitter.fit(seen, rows, "follow-up")(fitter.features[rows])
    whole = np.zeros(len(time))
    for band in np.array_split(rows[np.argsort(chance, kind="stable")], bands):
        times, _, survival = kaplan_meier(time[band], seen[band])
        reached = np.r_[1.0, survival][np.searchsorted(times, time[band], "right")]
        later = np.searchsorted(-survival, -reached * rng.random(len(band)), "right")
        whole[band] = np.where(seen[band], time[band], np.r_[times, never(horizon)][later])
    return whole
