"""Time to event: the doubly robust censoring-unbiased transform (Rubin and van der Laan 2007).

Each row gets a value whose mean, given the covariates, is the risk or the restricted mean at the
horizon, provided that either the event model or the model of who is under follow-up is right. With
competing events these are the cumulative incidence, and the time that is not lost to the event.
With delayed entry they are those from time 0, as if no one had had to survive to be in the table.
"""

from collections.abc import Callable

import numpy as np

from kbias.components.learners.crossfit import CrossFitter
from kbias.data.sentences import counted
from kbias.data.study import Study
from kbias.errors import DataError, Notice
from kbias.estimation.designs.outcome import Outcome
from kbias.estimation.survival.cox import Spells
from kbias.estimation.survival.hazards import Hazard, hazard_indices, proportional_hazards
from kbias.numerics.arrays import Floats, Ints, Mask

# The grid of times. Each interval holds 2% of them, and the error is of the second order in that.
INTERVALS = 50
# Inverse probabilities of being under follow-up are truncated at 50: a convention.
LEAST_FOLLOWED = 0.02
# By judgement: the rows from which a hazard can be read, and, with delayed entry, the first share
# of the horizon in which follow-up is looked for.
FEWEST_AT_RISK, EARLY = 20, 0.1
_BLOCK = 4_096


def outcome_at_horizon(study: Study, horizon: float, estimand: str, fitter: CrossFitter) -> Outcome:
    """Follow-up is modelled in each study and arm, given the covariates and what was taken."""
    assert study.event is not None
    time, in_time = np.minimum(study.outcome, horizon), study.outcome <= horizon
    event = study.event & in_time
    competing = np.zeros_like(event) if study.competing is None else study.competing & in_time
    censored = ~event & ~competing & (study.outcome < horizon)
    entry = np.zeros(len(time)) if study.entry is None else np.minimum(study.entry, horizon)
    if not event.any():
        raise DataError(
            f"No event happens by the horizon of {horizon:g}. Choose a later --horizon, in the "
            "units of the follow-up time."
        )
    risk = estimand == "risk"
    observed = _observed(time, event, horizon, risk)
    values = observed.copy()

    cell = 2 * study.in_trial + study.treated
    if study.received is not None:
        cell = _by_what_was_taken(cell, study.received != study.treated)
    cells = {int(code): cell == code for code in np.unique(cell[censored | (entry > 0)])}
    notices = [
        notice
        for code, rows in cells.items()
        for notice in _few_at_risk(entry[rows], time[rows], horizon, code)
        if code < 4
    ]
    pending = [
        _start_indices(fitter, rows, event, censored, competing, entry) for rows in cells.values()
    ]
    followed = np.ones(len(time))
    for rows, indices in zip(cells.values(), pending, strict=True):
        values[rows], followed[rows] = censoring_unbiased(
            time[rows],
            event[rows],
            censored[rows],
            indices(),
            horizon,
            risk=risk,
            competing=competing[rows],
            entry=entry[rows],
            weight=None if study.weight is None else study.weight[rows],
        )

    scarce = followed < 0.05
    if any(scarce[rows].mean() > 0.05 for rows in cells.values()):
        notices.append(_seldom_followed(int(scarce.sum()), bool(entry.any())))
    limits = (0.0, 1.0 if risk else horizon)
    return Outcome(values, observed, risk, limits, bool(cells), tuple(notices))


def _by_what_was_taken(cell: Ints, refused: Mask) -> Ints:
    """Those who refuse their arm get cells of their own: they differ in risk, and leave sooner."""
    enough = np.minimum(*(np.bincount(cell[rows], minlength=4) for rows in (refused, ~refused)))
    return cell + 4 * (refused & (enough >= FEWEST_AT_RISK)[cell])


def censoring_unbiased(
    time: Floats,
    event: Mask,
    censored: Mask,
    indices: Floats,
    horizon: float,
    *,
    risk: bool,
    competing: Mask | None = None,
    entry: Floats | None = None,
    weight: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The transformed outcome, and the least probability of being followed, early or at the end.

    It is Q_0 + sum over the intervals k in which the row is seen of (Q_k+1 - Q_k) / G_k, where Q_k
    is its expected outcome as interval k begins, and G_k its probability of being seen then. The
    changes have mean zero if the event model is right, and add up to the mean outcome if G is.
    """
    weight = np.ones(len(time)) if weight is None else weight / weight.mean()
    competing = np.zeros_like(event) if competing is None else competing
    ended = event | competing
    entry = np.zeros(len(time)) if entry is None else entry
    edges = _edges(np.r_[time[ended | censored], entry[entry > 0]], horizon)
    count = len(edges) - 1
    first, seen = _intervals(edges, entry, time, ended, censored)

    def fitted(spells: Spells, steps: int = count) -> Hazard:
        return proportional_hazards(spells, indices, weight, steps)

    events, others = (fitted(Spells(first, seen, kind)) for kind in (event, competing))
    losses = fitted(Spells(first, seen + censored, censored), count + 1)
    entries = None
    if first.any():
        waited = np.minimum(first + 1, count)
        entries = fitted(Spells(np.zeros_like(first), waited, first < count))

    observed, if_none = _observed(time, event, horizon, risk), 0.0 if risk else horizon
    mass = np.bincount(seen[event] - 1, weight[event], count)
    summed = np.bincount(seen[event] - 1, (weight * observed)[event], count)
    if_event = summed / np.where(mass > 0, mass, 1)
    early = min(int(np.searchsorted(edges[1:], EARLY * horizon)), count - 1)

    values, least = np.empty(len(time)), np.empty(len(time))
    for rows in (slice(start, start + _BLOCK) for start in range(0, len(time), _BLOCK)):
        hazard = events.of(rows)
        other = np.minimum(others.of(rows), 1 - hazard)
        neither, stay = 1 - hazard - other, 1 - losses.of(rows, 0.999)[:count]
        if entries is None:
            followed = np.cumprod(stay, axis=0)
        else:
            followed = _followed_after_entry(entries.of(rows), stay, neither)
        expected, changes = np.full(hazard.shape[1], if_none), np.zeros(hazard.shape[1])
        for k in reversed(range(count)):
            after = np.where(ended[rows] & (seen[rows] == k + 1), observed[rows], expected)
            expected = hazard[k] * if_event[k] + other[k] * if_none + neither[k] * expected
            at_risk = (first[rows] <= k) & (seen[rows] > k)
            changes += at_risk * (after - expected) / np.maximum(followed[k], LEAST_FOLLOWED)
        values[rows], least[rows] = expected + changes, np.minimum(followed[early], followed[-1])
    return values, least


def _observed(time: Floats, event: Mask, horizon: float, risk: bool) -> Floats:
    return event.astype(np.float64) if risk else np.where(event, time, horizon)


def _followed_after_entry(entering: Floats, stay: Floats, neither: Floats) -> Floats:
    """By interval: P(entered and not yet lost), over P(alive at one's own entry).

    The table holds only those who lived to enter, so one who enters late stands for 1 / survival
    people. Through that, an error of the event model reaches the weights too; but it is then
    multiplied by itself, and stays of the second order.
    """
    followed = np.empty_like(stay)
    waiting, alive = np.ones((2, stay.shape[1]))
    inside = np.zeros(stay.shape[1])
    for k in range(len(stay)):
        inside = (inside + waiting * entering[k] / np.maximum(alive, 1e-3)) * stay[k]
        followed[k] = inside
        waiting, alive = waiting * (1 - entering[k]), alive * neither[k]
    return followed


def _edges(times: Floats, horizon: float) -> Floats:
    distinct = np.unique(times)
    if len(distinct) > INTERVALS:
        distinct = np.quantile(times, np.linspace(0, 1, INTERVALS + 1)[1:], method="nearest")
    # The first interval is the instant 0, for events on the first day.
    return np.r_[-1e-9 * horizon, np.unique(np.r_[0.0, distinct, horizon])]


def _intervals(
    edges: Floats, entry: Floats, time: Floats, ended: Mask, censored: Mask
) -> tuple[Ints, Ints]:
    """The first interval in which each row is seen, and the first in which it no longer is.

    Interval k ends at edges[k + 1]. Entry and censoring are moved to the nearest edge, which leaves
    no first-order error from the grid, so long as every event that was seen still counts.
    """
    middles = (edges[1:] + edges[:-1]) / 2
    seen = np.maximum(np.searchsorted(edges, time, "left"), 1)
    seen[censored] = np.searchsorted(middles, time[censored], "right")
    seen[~ended & ~censored] = len(middles)
    first = np.where(entry > 0, np.searchsorted(middles, entry, "right"), 0)
    return np.minimum(first, seen - ended), seen


def _start_indices(
    fitter: CrossFitter, rows: Mask, event: Mask, censored: Mask, competing: Mask, entry: Floats
) -> Callable[[], Floats]:
    """Begin the fits that rank one arm's rows, and return a function that waits for them."""
    kinds = [event, censored, competing] if competing[rows].any() else [event, censored]
    endings = [fitter.start(kind, rows, at=rows) for kind in kinds]
    late = None
    if entry[rows].any():
        middle = np.median(entry[rows])
        is_late = entry > middle if middle < entry[rows].max() else entry >= middle
        late = fitter.start(is_late, rows, at=rows)
    return lambda: hazard_indices(
        [wait()[rows] for wait in endings], None if late is None else late()[rows]
    )


def _few_at_risk(entry: Floats, time: Floats, horizon: float, cell: int) -> list[Notice]:
    """Events that come before an arm has filled up cannot be counted, and the risk is too low."""
    if not entry.any():
        return []
    grid = (np.arange(200) + 0.5) / 200 * horizon
    at_risk = np.searchsorted(np.sort(entry), grid) - np.searchsorted(np.sort(time), grid)
    filling = at_risk[: int(at_risk.argmax())] if at_risk.any() else at_risk
    who = ("observational study's", "trial's")[cell // 2] + (" controls", " treated")[cell % 2]
    remedy = (
        "Start the clock later in both studies: keep those still followed at a landmark with "
        "--where, and subtract it from the times with --derive."
    )
    if (empty := np.count_nonzero(filling == 0) / len(grid)) > EARLY:
        raise DataError(
            f"Because of --entry, none of the {who} is at risk for {empty:.0%} of the time up to "
            f"the horizon (the first enters at {entry.min():g}), so their risk from time 0 cannot "
            f"be known. {remedy}"
        )
    enough = max(min(FEWEST_AT_RISK, len(time) // 2), round(LEAST_FOLLOWED * len(time)))
    if (thin := np.count_nonzero(filling < enough) / len(grid)) <= EARLY / 2:
        return []
    message = (
        f"Because of --entry, fewer than {enough:,} of the {who} are at risk early on, for "
        f"{thin:.0%} of the time up to the horizon. Events in that time are mostly unseen, so "
        f"their risk may be too low and more uncertain than it looks. {remedy}"
    )
    return [Notice("small-sample", message, decisive=True)]


def _seldom_followed(rows: int, delayed: bool) -> Notice:
    when = (
        "under follow-up early on, or else at the horizon" if delayed else "followed to the horizon"
    )
    remedy = "Choose an earlier --horizon"
    if delayed:
        remedy += ", or leave out with --where the kinds of patient who all enter late"
    message = counted(rows) + (
        f" had under a 5% chance of being {when}, so their outcomes rest on the event model alone. "
        f"{remedy}."
    )
    return Notice("limited-follow-up", message)
