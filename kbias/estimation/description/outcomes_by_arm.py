"""The outcome in each arm, unadjusted: events, person-time and follow-up, or a mean."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kbias.data.study import Study
from kbias.estimation.description.moments import FEWEST, Moments
from kbias.numerics.arrays import Ints
from kbias.numerics.kaplan_meier import kaplan_meier

_KEYS = ("events", "competing", "person_time", "follow_up", "mean", "sd", "dominated")


def describe_outcomes(
    study: Study, cells: Sequence[Ints], horizon: float | None
) -> list[dict[str, Any]]:
    """One entry for each cell. Sampling weights enter the means alone: counts are of rows."""
    binary = study.event is None and bool(((study.outcome == 0) | (study.outcome == 1)).all())
    found = []
    for rows in cells:
        entry: dict[str, Any] = dict.fromkeys(_KEYS)
        if study.event is not None and len(rows):
            entry |= _follow_up(study, rows, np.inf if horizon is None else horizon)
        elif binary and len(rows):
            entry["events"] = int(study.outcome[rows].sum())
        elif len(rows) >= FEWEST:
            # Working in units of the largest value keeps the squares finite.
            unit = float(np.abs(study.outcome[rows]).max()) or 1.0
            own = Moments.of(study.outcome[rows] / unit, study.units.take(rows).weight)
            entry |= {"mean": own.mean * unit, "sd": own.sd * unit, "dominated": own.dominated}
        found.append(entry)
    return found


def _follow_up(study: Study, rows: Ints, horizon: float) -> dict[str, Any]:
    """Events and time at risk up to the horizon, and the median of the whole follow-up.

    The median is by reverse Kaplan-Meier (Schemper and Smith 1996): the time by which half would
    have been censored, had nobody had an event. It is kept to two figures, being one row's time.
    """
    assert study.event is not None
    time, event = study.outcome[rows], study.event[rows]
    entry = None if study.entry is None else study.entry[rows]
    competing = np.zeros_like(event) if study.competing is None else study.competing[rows]
    found: dict[str, Any] = {"events": int((event & (time <= horizon)).sum())}
    if study.competing is not None:
        found["competing"] = int((competing & (time <= horizon)).sum())
    if len(rows) >= FEWEST:
        at_risk = np.minimum(time, horizon) - (0 if entry is None else entry)
        found["person_time"] = float(np.maximum(at_risk, 0).sum())
        moments, _, followed = kaplan_meier(time, ~event & ~competing, entry=entry)
        if len(past := moments[followed <= 0.5]):
            found["follow_up"] = float(f"{past[0]:.2g}")
    return found
