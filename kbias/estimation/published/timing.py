"""Whether a gap between two studies may come from when they looked, as the effect changes."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kbias.data.log import Log
from kbias.data.study import Study
from kbias.data.summaries.model import EVERYONE
from kbias.estimation.effects.sides import Measured, Side, Weighted
from kbias.estimation.published.gaps import is_clear_gap
from kbias.estimation.survival.cox import Spells, fit_cox
from kbias.numerics.arrays import Floats
from kbias.settings.fields import Settings

STRETCHES = 4
# In standard errors: a change over time that is beyond doubt, and a gap that may be called bias.
CLEAR, APPARENT = 3.0, 1.645
# An effect that is worth a doubt, once a gap has been seen.
LIKELY = 2.5
FEWEST_EVENTS = 10
FEWER_AT_THE_END = 0.8


def doubt_timing(
    rct: Side, obs: Side, settings: Settings, log: Log, unsure_horizon: str | None = None
) -> None:
    """`unsure_horizon` says why the horizon may be in other units, if it may."""
    horizon, hazards = settings.horizon or math.inf, settings.scale == "hazard-ratio"
    ours, theirs = rct.effects[EVERYONE], obs.effects[EVERYONE]
    noise = math.hypot(ours.se, theirs.se)
    if rct.rows and obs.rows:
        if hazards:
            _warn_of_two_tables(rct.rows, obs.rows, horizon, noise, log)
        return
    side, own, paper = (rct, ours, theirs) if rct.rows else (obs, theirs, ours)
    gap = paper.estimate - own.estimate
    if side.rows is None or side.rows.study.event is None or abs(gap) < APPARENT * noise:
        return
    clear = is_clear_gap(own, paper)
    if clear and not settings.event_value and _censoring_fits(side.rows, own, paper, settings):
        log.doubt(
            "different-coding",
            settings.event,
            f"The rows show the published effect on what {settings.event!r} codes as censoring, "
            "and not on what it codes as the event. Name the event's code with --event-value: 0 "
            "if the column is 1 for the living.",
        )
        return
    if clear and unsure_horizon and _may_be_later(side.rows, own, paper, settings):
        log.doubt(
            "possible-units",
            "horizon",
            f"{unsure_horizon} A later horizon could close the gap between the studies. Say what "
            "both are in, with time_unit in the summary and --time-unit for the rows.",
        )
    if hazards:
        logs, variances = _by_stretch(side.rows, _edges(side.rows, horizon))
        changes = abs(logs[-1] - logs[0]) > CLEAR * math.sqrt(variances[0] + variances[-1])
        if changes and np.nanmin(logs) < paper.estimate < np.nanmax(logs):
            log.warn(
                "limited-follow-up",
                f"The rows' hazard ratio goes from {math.exp(logs[0]):.2f} early in follow-up to "
                f"{math.exp(logs[-1]):.2f} late in it, so the gap may come from how long each "
                "study followed people. Set the horizon to the paper's typical follow-up, or "
                'type its risks at a fixed time, with scale = "ratio".',
                decisive=True,
            )


def _may_be_later(side: Weighted, own: Measured, paper: Measured, settings: Settings) -> bool:
    """Whether a later horizon would move the rows' effect towards the paper's.

    A difference grows with the risk, so it does if the paper's is the larger. A ratio does only
    if it changes with time.
    """
    gap = paper.estimate - own.estimate
    if settings.scale == "difference":
        return gap * paper.estimate > 0 and np.sign(paper.estimate) * own.estimate > -2 * own.se
    edges = np.array([-np.inf, settings.horizon or np.inf, np.inf])
    (early, late), variances = _by_stretch(side, edges)
    changes = np.sign(gap) * (late - early) > CLEAR * math.sqrt(variances.sum())
    return bool(changes or settings.estimand == "rmst")


def _censoring_fits(side: Weighted, own: Measured, paper: Measured, settings: Settings) -> bool:
    """Whether the treatment does to censoring what the paper says that it does to the event."""
    assert side.study.event is not None
    swapped = replace(side, study=replace(side.study, event=~side.study.event))
    [hazard], [variance] = _by_stretch(swapped, np.array([-np.inf, settings.horizon or np.inf]))
    sign = np.sign(paper.estimate)
    if abs(paper.estimate) < 2 * paper.se or sign * own.estimate > LIKELY * own.se:
        return False
    if settings.scale == "hazard-ratio" and (
        abs(hazard - paper.estimate) > CLEAR * math.sqrt(variance + paper.se**2)
    ):
        return False
    if _ends_in_censoring(side.study):
        return False
    # A lower hazard is a lower risk, but a longer time without the event.
    towards = -sign if settings.estimand == "rmst" else sign
    return bool(towards * hazard > LIKELY * math.sqrt(variance))


def _ends_in_censoring(study: Study) -> bool:
    """Whether those who are followed longest are more often censored, as the end of a study makes
    them. Treatment often changes who is lost, so that alone must not pass for a swapped coding."""
    assert study.event is not None
    longest = study.outcome >= np.quantile(study.outcome, 0.9)
    return bool(study.event[longest].mean() < FEWER_AT_THE_END * study.event.mean())


def _warn_of_two_tables(
    rct: Weighted, obs: Weighted, horizon: float, noise: float, log: Log
) -> None:
    """A hazard ratio is about the mean of those at its events' times, which follow-up decides."""
    edges = _edges(obs, horizon)
    surplus = _event_shares(obs, edges) - _event_shares(rct, edges)
    gaps, precisions = [], []
    for side in (rct, obs):
        logs, variances = _by_stretch(side, edges)
        if (variance := surplus**2 @ variances) > 0:
            gaps.append(surplus @ logs)
            precisions.append(1 / variance)
    if not gaps:
        return
    gap = float(np.average(gaps, weights=precisions))
    if abs(gap) > max(CLEAR / math.sqrt(sum(precisions)), noise / 2):
        log.warn(
            "limited-follow-up",
            "The hazard ratio changes over time, and the two studies' events fall at different "
            f"times. That alone makes a gap of about a factor of {math.exp(gap):.2f}. Compare "
            "risks at a horizon, with --scale ratio, which does not depend on follow-up.",
            decisive=True,
        )


def _edges(side: Weighted, horizon: float) -> Floats:
    """Stretches of time with equal numbers of events."""
    study = side.study
    assert study.event is not None
    times = study.outcome[(study.outcome <= horizon) & study.event]
    return np.r_[-np.inf, np.quantile(times, np.arange(1, STRETCHES) / STRETCHES), horizon]


def _event_shares(side: Weighted, edges: Floats) -> Floats:
    study = side.study
    assert study.event is not None
    weights = side.weights * study.event
    sums = np.array([weights @ (study.outcome <= edge) for edge in edges])
    return np.asarray(np.diff(sums) / sums[-1])


def _by_stretch(side: Weighted, edges: Floats) -> tuple[Floats, Floats]:
    """The log hazard ratio in each stretch, and its variance. Both are NaN if events are few."""
    study, weights = side.study, side.weights
    entry = np.zeros(len(weights)) if study.entry is None else study.entry
    found = np.full((2, len(edges) - 1), np.nan)
    for place, (start, end) in enumerate(pairwise(edges)):
        rows = (study.outcome > start) & (entry < end) & (weights > 0)
        event = rows & (study.outcome <= end) & study.event
        if np.bincount(study.treated[event], minlength=2).min() < FEWEST_EVENTS:
            continue
        spells = Spells.of(np.minimum(study.outcome, end), event, entry)
        estimate, influence = fit_cox(spells.take(rows), study.treated[rows], weights[rows])
        moves = influence * weights[rows]
        if study.cluster is not None:
            moves = np.bincount(study.cluster[rows], moves)
        found[:, place] = estimate, moves @ moves
    return found[0], found[1]
