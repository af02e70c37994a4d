"""The figures of a baseline table, checked against each other and against the study's rows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from kbias.data.log import Log
from kbias.data.summaries.model import Summary
from kbias.data.summaries.moments import QUARTILES, Moment, entries_of, moments_of
from kbias.estimation.published.spellings import doubt_levels
from kbias.numerics.arrays import Floats

# These limits are all by judgement.
ROUNDED_SHARE = 0.011
"""Shares that contradict each other by less than this pass as rounded."""
LEAST_KNOWN, MOST_ROUNDED = 0.4, 1.15
"""The sums between which a column's levels are scaled to 1. A trial may test only some people, and
a small trial's counts may be rounded up. A smaller sum is more likely one of events."""
MOSTLY_KNOWN = 0.9
"""Under this sum, those who lack the value are many enough for a warning."""
MOST_BETWEEN_QUARTILES = 0.75
"""If this share of the rows lie between a trial's quartiles, its sd would be 1.7 times the study's
for a normal column, and a trial is seldom the broader of the two."""
NARROWEST = 5
"""A standard error is under a fifth of the sd in any arm of over 25 people."""
IF_RANGE = "If the figures beside a median are its least and greatest, write range = [low, high]."


def checked_moments(summary: Summary, frame: pl.DataFrame, base: Floats, log: Log) -> list[Moment]:
    """The moments to match. Shares that split the study into classes are scaled to add up to 1."""
    moments, scaled = moments_of(summary, frame, base), dict[Moment, Moment]()
    for family in families(moments):
        classes = np.sum([moment.values for moment in family], axis=0)
        total = sum(moment.target for moment in family)
        splits = len(family) > 1 and (classes[~np.isnan(classes)] == 1).all()
        if splits and LEAST_KNOWN <= total <= MOST_ROUNDED:
            scaled |= {moment: replace(moment, target=moment.target / total) for moment in family}
            _report_scaling(summary, family, total, log)
    moments = [scaled.get(moment, moment) for moment in moments]
    doubt_levels(summary, moments, frame, base, log)
    _doubt_quartiles(summary, moments, base, log)
    _doubt_spreads(summary, moments, log)
    return moments


def families(moments: Sequence[Moment]) -> list[list[Moment]]:
    """The shares that are of the same columns, and likewise the subgroups' sizes."""
    found: dict[tuple[str, frozenset[str]], list[Moment]] = defaultdict(list)
    for moment in moments:
        if moment.columns:
            found[moment.statistic, moment.columns].append(moment)
    return list(found.values())


def _report_scaling(summary: Summary, family: Sequence[Moment], total: float, log: Log) -> None:
    """Under 100%, the rest lack the value. Over it, counts were rounded, or a figure is wrong."""
    if abs(total - 1) <= max(ROUNDED_SHARE, sum(moment.rounding for moment in family)):
        return
    said = f"In {summary.source}, {entries_of(family)} add up to {total:.1%}"
    scaled, column = f"{said}, and were scaled to 100%.", min(family[0].columns)
    if total > 1 and not summary.written:
        message = f"{said}, though no row is in two of them. Check them against the paper."
        log.doubt("doubtful-summary", column, message)
    elif total < MOSTLY_KNOWN:
        message = f"{scaled} That takes the rest to lack the value by chance."
        log.warn("missing-values", message, column=column)
    else:
        log.say(scaled)


def _doubt_quartiles(summary: Summary, moments: Sequence[Moment], base: Floats, log: Log) -> None:
    """Figures beside a median are read as quartiles, unless a word or a key says otherwise."""
    under = {(m.name, m.statistic): m.mean(base) for m in moments if m.statistic in QUARTILES}
    for line in summary.baseline:
        if not line.unlabelled:
            continue
        if (share := under[line.name, "q3"] - under[line.name, "q1"]) > MOST_BETWEEN_QUARTILES:
            log.doubt(
                "doubtful-summary",
                line.name,
                f"In {summary.source}, {line.entry} has {line.q1} to {line.q3} beside its median. "
                f"They were read as quartiles, but {share:.0%} of the rows lie between them. "
                f"{IF_RANGE} If they are quartiles, write them as q1 and q3.",
            )


def _doubt_spreads(summary: Summary, moments: Sequence[Moment], log: Log) -> None:
    """Some papers print a standard error beside a mean, where others print the sd."""
    means = {moment.name: moment for moment in moments if moment.statistic == "mean"}
    for moment in moments:
        if moment.statistic != "sd" or summary.written:
            continue
        values = means[moment.name].values
        known = ~np.isnan(values)
        # By the quartiles, since a few extreme values would widen the rows' sd.
        quartiles = np.quantile(values[known], (0.25, 0.75)) if known.any() else np.zeros(2)
        if (spread := np.ptp(quartiles) / 1.35) > NARROWEST * moment.target**0.5:
            log.doubt(
                "doubtful-summary",
                moment.name,
                f"In {summary.source}, {moment.entry} has an sd of {moment.printed}, but the rows' "
                f"is about {spread:.2g}. If the paper prints a standard error, leave it out. If "
                "its people had so narrow a range, add that criterion to eligible.",
            )
