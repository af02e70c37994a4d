"""Doubts about how a typed paper was read that need the rows' own effect, and so the fit.

Each needs a clear gap, which the other reading would close. Any other gap is reported as bias.
"""

import math
from collections.abc import Sequence

from kbias.data.log import Log
from kbias.data.summaries.model import Summary
from kbias.data.summaries.risks import is_like
from kbias.estimation.effects.linearised import Linearised
from kbias.settings.fields import Settings

CLEAR_GAP = 2.5
"""In standard errors. About one sound study in a hundred has such a gap by chance."""


def is_clear_gap(own: Linearised, paper: Linearised) -> bool:
    return abs(own.estimate - paper.estimate) > CLEAR_GAP * math.hypot(own.se, paper.se)


def doubt_survival(
    summary: Summary,
    own: Linearised,
    paper: Linearised,
    risks: Sequence[float],
    settings: Settings,
    log: Log,
) -> None:
    """Doubt an effect on risk that fits survival. `risks` are the rows', control first."""
    declared = summary.estimand or summary.written or summary.effects[0].events
    if declared or settings.estimand != "risk" or not is_clear_gap(own, paper):
        return
    if summary.scale == "ratio":
        fits = _fits_a_ratio_of_survival(paper, risks, summary.rows)
    else:
        # A difference, or the log of an odds ratio, only changes its sign.
        fits = is_like(-own.estimate, paper.estimate, factor=3)
    if fits:
        log.doubt(
            "different-coding",
            "estimand",
            f"The effect in {summary.source} is read as one on the risk of the event, but it fits "
            "the rows' effect on survival. If the paper prints survival, add "
            'estimand = "survival" there. If it prints risk, add estimand = "risk".',
        )


def _fits_a_ratio_of_survival(paper: Linearised, risks: Sequence[float], rows: int | None) -> bool:
    """In its size and, if the paper gives its number of patients, in the width of its interval."""
    control, treated = risks
    if not 0 < min(risks) <= max(risks) < 1:
        return False
    if rows is not None:
        odds = [risk / (1 - risk) for risk in risks]
        on_survival, on_risk = 2 * sum(odds) / rows, 2 * sum(1 / each for each in odds) / rows
        if abs(math.log(paper.se**2 / on_risk)) < abs(math.log(paper.se**2 / on_survival)) / 2:
            return False
    return is_like(math.log((1 - treated) / (1 - control)), paper.estimate)


def doubt_adjustment(summary: Summary, own: Linearised, paper: Linearised, log: Log) -> None:
    """Adjusting for a prognostic column moves a ratio away from 1, but hardly doubles its log."""
    explains = is_clear_gap(own, paper) and is_like(own.estimate, paper.estimate)
    if summary.assumed_adjustment and explains:
        log.doubt(
            "doubtful-summary",
            "adjusted_for",
            f"A ratio in {summary.source} is printed as adjusted, but not for what, and that could "
            "make its gap from the rows' ratio. Name the columns of the paper's model there, as in "
            'adjusted_for = ["age", "stage"].',
        )
