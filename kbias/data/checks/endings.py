"""Follow-up whose ends the two studies record differently: in other kinds, or on another clock."""

import math
from collections.abc import Sequence

import numpy as np

from kbias.data.cells.spelling import number_text
from kbias.data.checks.spare import SAMPLE
from kbias.data.roles.design import Design
from kbias.data.source import Source
from kbias.data.sql.conditions import quote_name
from kbias.numerics.arrays import Floats
from kbias.numerics.sampling import thin
from kbias.settings.fields import DataSettings

_CHANCE = 1e-4
_FEWEST_EVENTS = 30
_STEPS_TO_HORIZON = 8
"""With fewer steps than this, one step holds a large part of the risk."""


def check_endings(sources: Sequence[Source], design: Design, settings: DataSettings) -> None:
    if len(sources) == 1 or design.event is None:
        return
    # A code or a unit that was misread is the likelier cause, and has been named.
    told = {notice.code for notice in sources[0].log.notices}
    if "event-codes" not in told:
        _warn_of_lone_rivals(sources, design, settings.event or "")
    if "outcome-units" not in told:
        _warn_of_coarse_times(sources, design, settings)


def _warn_of_lone_rivals(sources: Sequence[Source], design: Design, name: str) -> None:
    """Censoring a competing event gives the risk had it been abolished, which is a higher one."""
    if design.event is None or design.competing is None:
        return
    events, rivals = (
        [np.count_nonzero(ending & design.rows_of(source.role)) for source in sources]
        for ending in (design.event, design.competing)
    )
    for has, lacks in ((0, 1), (1, 0)):
        if rivals[lacks] or not rivals[has]:
            continue
        # Among all who ended in either way, that the competing ones fall in one study by chance.
        ended, own = sum(events) + rivals[has], events[has] + rivals[has]
        if rivals[has] * math.log(own / ended) < math.log(_CHANCE):
            sources[0].log.warn(
                "one-sided-competing",
                f"Column {name!r} has competing events in {sources[has].title}, but none in "
                f"{sources[lacks].title}. If they have another code there, add it, as in "
                f"--competing {sources[lacks].role}:CODE. If they were recorded as censoring, "
                "leave --competing out. Otherwise two kinds of risk are compared, and the gap may "
                "be reported as bias.",
                decisive=True,
            )


def _warn_of_coarse_times(
    sources: Sequence[Source], design: Design, settings: DataSettings
) -> None:
    """In completed years, an event at 1 may have come at 1.9, well after a horizon of 1."""
    horizon, name = settings.horizon, settings.outcome or ""
    if horizon is None or design.event is None:
        return
    times = [
        design.outcome[thin(np.flatnonzero(design.event & design.rows_of(source.role)), SAMPLE)]
        for source in sources
    ]
    if min(map(len, times)) < _FEWEST_EVENTS:
        return
    steps = [_step(own) for own in times]
    fine, coarse = (int(at) for at in np.argsort(steps))
    step = steps[coarse]
    if not horizon / _STEPS_TO_HORIZON <= step < math.inf or step < 2 * steps[fine]:
        return
    # Without events at 0 the times were rounded up, as at visits. The risk at a visit is right.
    upwards = times[coarse].min() > 0
    if upwards and settings.estimand == "risk" and np.isclose(times[coarse], horizon, 0.02).any():
        return
    size = number_text(float(f"{step:.5g}"))
    rounded = f"{'CEIL' if upwards else 'FLOOR'}({quote_name(name)} / {size}) * {size}"
    sources[0].log.warn(
        "coarse-times",
        f"The times of events in {name!r} come in steps of {size} in {sources[coarse].title}, but "
        f"are finer in {sources[fine].title}, so the horizon is not the same moment in both. Round "
        f"them alike, as with --derive {f'{sources[fine].role}:{name}={rounded}'!r} if they were "
        f"rounded {'up' if upwards else 'down'}, or the gap may be reported as bias.",
        decisive=True,
    )


def _step(times: Floats) -> float:
    """The least gap between two different times."""
    return float(np.diff(np.unique(times)).min(initial=math.inf))
