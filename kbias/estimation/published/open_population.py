"""What a baseline table leaves open of who was studied, and whether that could make a gap."""

import json
from collections.abc import Mapping

import numpy as np

from kbias.data.cells.spelling import fold
from kbias.data.log import Log
from kbias.data.summaries.model import EVERYONE, Summary
from kbias.data.summaries.moments import Moment, as_sql, column_keys
from kbias.estimation.effects.estimators import FromMeans
from kbias.estimation.effects.linearised import Linearised
from kbias.estimation.published.matching import Match
from kbias.numerics.sampling import thin

CLEAR, APPARENT = 4.0, 1.96
"""In standard errors: variation that is beyond doubt, and a gap that may be called bias."""
LIKELY, FURTHEST = 0.5, 1.5
"""How far, in standard deviations, two populations with the same margins may well differ in the
rest, and at most. By judgement: two conditions of 50% that agree in 75% of people, and not in 50%,
make the first; and in 90% and not in 15%, the second."""
UNLIKE = 3.0
"""In standard errors: a subgroup whose effect is unlike everyone's."""
MOST_ROWS = 100_000
FILLED = 0.9
"""Subgroups that hold this share of a trial leave too few without a value to matter."""


def doubt_joint(
    summary: Summary, means: FromMeans, matched: Match, bias: Linearised, log: Log
) -> list[str]:
    """Warn if effect modification beyond the matched figures could explain the gap.

    If it could only make a gap that has not been seen, return a remark.

    Matching fixes the mean of any effect that is linear in the figures. The rest of the fitted
    effect counts as far as it predicts the held-out pseudo-outcomes.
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
    size = f"{float(means.scale.unlink(possible)):.2g}"
    size = f"a factor of {size}" if summary.ratio else size
    said = (
        f"The study's effect varies with more than the figures in {summary.source} fix, such as "
        f"how its columns go together. The populations could differ in that by enough for a gap of "
        f"{size}, with no bias."
    )
    if not explains:
        return [said]
    remedy = (
        " Add any further line that the paper gives to [baseline], such as the share with two "
        "conditions at once, or use that study's rows."
    )
    log.warn("adjustment-suspect", said + remedy, decisive=True)
    return []


def uncertain_sizes(summary: Summary, matched: Match) -> list[Moment]:
    """The subgroup sizes that may understate a prevalence, because some people lack the value.

    A size is certain if a baseline line gives its column, or that column's subgroups fill the
    trial. Any other is returned if it is well under the rows' prevalence.
    """
    sizes = [each for each in matched.moments if each.statistic == "size" and not summary.written]
    described = {key for line in summary.baseline for key in column_keys(as_sql(line.name, []))}
    described |= {fold(line.name) for line in summary.baseline}
    return [
        each
        for each in sizes
        if each.columns - described
        and sum(other.target for other in sizes if other.columns == each.columns) < FILLED
        and each.target < FILLED * each.mean(matched.base)
    ]


def doubt_sizes(
    summary: Summary,
    matched: Match,
    effects: Mapping[str, Linearised],
    log: Log,
    gap: Linearised | None = None,
) -> None:
    """Doubt an uncertain size if it matters: if the effect in that subgroup is unlike the rest.

    Before the fit, `effects` are the paper's. After it they are the rows', which are more precise,
    and `gap` is by how much the paper's effect in everyone exceeds theirs.
    """
    for size in uncertain_sizes(summary, matched):
        if size.name not in effects:
            continue
        prevalence, contrast = size.mean(matched.base), effects[size.name] - effects[EVERYONE]
        # How far the effect in everyone would move, were the subgroup as common as in the rows.
        shift = contrast.estimate * (prevalence - size.target) / (1 - size.target)
        if gap is None:
            matters = abs(shift) > effects[EVERYONE].se
        else:
            closes = abs(gap.estimate - shift) < abs(gap.estimate) / 2
            matters = closes and abs(gap.estimate) > APPARENT * gap.se
        if matters and abs(contrast.estimate) > UNLIKE * contrast.se:
            line = f"{json.dumps(size.name, ensure_ascii=False)} = {{ share = {size.target:.3f} }}"
            log.doubt(
                "doubtful-summary",
                size.name,
                f"In {summary.source}, {size.name!r} has {size.target:.0%} of the patients, "
                f"against {prevalence:.0%} of the rows. That is its prevalence only if the value "
                f"is known for every patient. If it is, add {line} to [baseline]. If not, add that "
                "line with the share among those who have a value, or type the other subgroups.",
            )


def remark_on_sizes(summary: Summary, matched: Match) -> list[str]:
    return [
        f"In {summary.source}, the size of {size.name!r}, {size.target:.0%} of the patients, was "
        "taken for its prevalence, which is wrong if many lack the value."
        for size in uncertain_sizes(summary, matched)[:1]
    ]
