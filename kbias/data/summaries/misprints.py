"""Signs, within one line of a forest, that a figure was mistyped."""

import math

from kbias.data.log import Log
from kbias.data.summaries.effect_lines import from_events
from kbias.data.summaries.model import Effect, Summary

MOST_ASYMMETRY = 1.5
"""The ratio of an interval's two sides. Profile and exact intervals are a little asymmetric."""
MOST_ASYMMETRY_IF_WIDE, WIDE = 2.5, math.log(4)
"""An exact interval that rests on one or two events is more so, and its short side is this wide."""


def doubt_misprints(summary: Summary, log: Log) -> None:
    for effect in summary.effects:
        if leans(effect, ratio=summary.ratio):
            where = " on the log scale" if summary.ratio else ""
            log.doubt(
                "doubtful-summary",
                summary.label(effect),
                f"In {summary.source}, {effect.entry}, {effect.printed}, is far from the middle of "
                f"its interval{where}. Check the figures and the scale against the paper: the "
                "standard error is taken from the interval's width.",
            )
        _doubt_swapped_arms(summary, effect, log)


def leans(effect: Effect, *, ratio: bool) -> bool:
    """Whether the estimate is further from the middle of its interval than rounding explains."""
    if effect.interval is None:
        return False
    figures = [float(each) for each in (effect.interval[0], effect.estimate, effect.interval[1])]
    low, middle, high = map(math.log, figures) if ratio else figures
    slack = [effect.rounding / 2 / (figure if ratio else 1) for figure in figures]
    below, above = (middle - low, slack[0] + slack[1]), (high - middle, slack[1] + slack[2])
    (short, short_slack), (long, long_slack) = sorted([below, above])
    most = MOST_ASYMMETRY_IF_WIDE if ratio and short > WIDE else MOST_ASYMMETRY
    return long - long_slack > most * (short + short_slack)


def _doubt_swapped_arms(summary: Summary, effect: Effect, log: Log) -> None:
    """Confounding may reverse the crude effect, but seldom makes it the estimate's mirror image."""
    if effect.events is None or summary.estimand == "rmst":
        return
    scale = summary.scale.replace("hazard-", "")
    crude, se = from_events(effect.events, scale, summary.estimand == "survival")
    link = math.log if summary.ratio else float
    if abs(link(crude)) > 2 * se and abs(link(crude) + link(effect.as_share().estimate)) < se:
        log.doubt(
            "different-coding",
            summary.label(effect),
            f"In {summary.source}, {effect.entry} is {effect.printed}, but its events give "
            f"{crude:.2g}. Write both as the treated arm against the control, in that order.",
        )
