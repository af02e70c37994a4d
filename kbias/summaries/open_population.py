"""What a baseline table leaves open of who was studied, and whether that could make a gap."""

import numpy as np

from kbias.compare.estimators import FromMeans
from kbias.compare.linearised import Linearised
from kbias.data.cells.spelling import fold
from kbias.data.log import Log
from kbias.data.sql.conditions import columns_of
from kbias.numerics.sampling import thin
from kbias.summaries.matching import Match
from kbias.summaries.model import Summary
from kbias.summaries.moments import as_sql

CLEAR, APPARENT = 4.0, 1.96
"""In standard errors: variation that is beyond doubt, and a gap that may be called bias."""
LIKELY, FURTHEST = 0.5, 1.5
"""How far, in standard deviations, two populations with the same margins may well differ in the
rest, and at most. By judgement: two conditions of 50% that agree in 75% of people, and not in 50%,
make the first; and in 90% and not in 15%, the second."""
MOST_ROWS = 100_000
FILLED = 0.9
"""Subgroups that hold this share of a trial leave too few without a value to matter."""


def doubt_joint(
    summary: Summary, means: FromMeans, matched: Match, bias: Linearised, log: Log
) -> list[str]:
    """Warn if that could explain the gap, and return a remark if it only could make one.

    The matched figures fix the mean of any effect that is linear in them. What the fitted effect
    has beyond that is real as far as it predicts the pseudo-outcomes, which it never saw.
    """
    rows = thin(np.flatnonzero(matched.weights), MOST_ROWS)
    weight = matched.weights[rows] / matched.weights[rows].sum()
    fitted, pseudo = np.zeros((2, len(rows)))
    for sign, values, mean in zip((-1, 1), means.arms, means.fitted, strict=True):
        values, mean = (
            np.broadcast_to(each, len(matched.weights))[rows] for each in (values, mean)
        )
        slope = sign * means.scale.link_of_mean(float(weight @ mean))[1]
        fitted, pseudo = fitted + slope * mean, pseudo + slope * values
    if not np.isfinite(fitted).all():
        return []
    columns = [np.nan_to_num(m.values[rows] - m.target) for m in matched.moments]
    root = np.sqrt(weight)[:, None]
    design, both = (
        root * np.column_stack([np.ones(len(rows)), *columns]),
        root * np.c_[fitted, pseudo],
    )
    fitted, pseudo = (both - design @ np.linalg.lstsq(design, both)[0]).T
    products = fitted * pseudo
    if not products.sum() > CLEAR * np.linalg.norm(products):
        return []
    spread = products.sum() / np.linalg.norm(fitted)
    gap, noise = abs(bias.estimate), APPARENT * bias.se
    explains = noise < spread and noise < gap < FURTHEST * spread + noise
    if not (explains or LIKELY * spread > noise):
        return []
    possible = min(gap, FURTHEST * spread) if explains else LIKELY * spread
    size = f"{'a factor of ' * summary.ratio}{float(means.scale.unlink(possible)):.2g}"
    said = (
        f"The study's effect varies with more than the figures in {summary.source} fix, such as "
        f"how its columns go together. The populations could differ in that by enough for a gap of "
        f"{size}, with no bias."
    )
    if not explains:
        return [said]
    remedy = (
        " Add any further line that the paper gives to [baseline], such as the share with two "
        "conditions at once, or use the trial's rows."
    )
    log.warn("adjustment-suspect", said + remedy, decisive=True)
    return []


def doubt_sizes(summary: Summary, matched: Match, bias: Linearised, log: Log) -> list[str]:
    """A subgroup's size is its prevalence only if the trial knows that column for everyone.

    That is so if a baseline line speaks of the column, or the other subgroups fill the trial.
    """
    sizes = [each for each in matched.moments if each.statistic == "size"]
    described = {fold(c) for line in summary.baseline for c in _columns(line.name)}
    doubts = [
        f"{each.name!r} is {each.target:.0%} of the trial, against {each.mean(matched.base):.0%} "
        "of the rows"
        for each in sizes
        if each.columns - described
        and sum(other.target for other in sizes if other.columns == each.columns) < FILLED
        and each.target < FILLED * each.mean(matched.base)
    ]
    if not doubts:
        return []
    said = (
        f"In {summary.source}, {doubts[0]}. That was taken for its prevalence, which is wrong if "
        "the trial lacks the value for many."
    )
    if abs(bias.estimate) < APPARENT * bias.se:
        return [said]
    remedy = " Give its share among those with a value in [baseline], or type the other subgroups."
    log.warn("doubtful-summary", said + remedy, decisive=True)
    return []


def _columns(name: str) -> list[str]:
    return [name, *columns_of(as_sql(name, []))]
