"""How several studies differ, once they are standardised to the same people."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from scipy.special import stdtrit

from kbias.estimation.plan import Plan
from kbias.estimation.pooling import pool
from kbias.estimation.random_effects import fit_random_effects
from kbias.estimation.scales.base import Scale
from kbias.estimation.types import Effect, ForestRow
from kbias.inference.findings import Findings
from kbias.inference.several import Gap, Heterogeneity
from kbias.numerics.arrays import Floats
from kbias.numerics.units import Estimate

MOST_GAPS = 5
_EVEN = np.array([0.5, 0.5])


def heterogeneity(studies: Mapping[str, Findings], plan: Plan, share: float) -> Heterogeneity:
    """`share` is the part of alpha for the gaps between the studies."""
    scale, alpha = plan.scale, plan.settings.alpha
    values, errors = linked([each.forest.rows[0].obs for each in studies.values()], scale)
    fit = fit_random_effects(values, errors**2)
    # With k - 1 degrees of freedom the interval is exact when the studies' own errors are small.
    prediction = scale.effect(fit.prediction, fit.count - 1, alpha).interval or (None, None)
    gaps = _gaps(studies, scale, alpha, alpha * share)
    return Heterogeneity(
        tau=fit.tau, p_value=fit.p_value, prediction=prediction, rejected=bool(gaps), gaps=gaps
    )


def linked(effects: Sequence[Effect], scale: Scale) -> Floats:
    """The estimates after the link, and their standard errors."""
    return np.array([(each.estimate, each.se) for each in map(scale.linked, effects)]).T


def _gaps(studies: Mapping[str, Findings], scale: Scale, alpha: float, level: float) -> list[Gap]:
    """Two sound studies agree in every group, so one of two that differ by d is off by d / 2.

    Every pair is compared in every group, under Bonferroni's correction. Each pair's worst is kept.
    """
    tables = {name: {row.rule: row for row in each.forest.rows} for name, each in studies.items()}
    unmatched = {name for name, each in studies.items() if _is_of_other_people(each)}
    pairs = [
        (a, b, tables[a][rule], tables[b][rule])
        for a, b in combinations(tables, 2)
        for rule in tables[a]
        if rule in tables[b]
    ]
    found: dict[frozenset[str], tuple[float, Gap]] = {}
    for a, b, one, other in pairs:
        ours, theirs = scale.linked(one.obs), scale.linked(other.obs)
        gap = pool([ours, Estimate(-theirs.estimate, theirs.se)], [one.obs.df, other.obs.df], _EVEN)
        size, se = 2 * abs(gap.estimate), 2 * gap.se
        quantile = -float(stdtrit(gap.df or np.inf, level / 2 / len(pairs)))
        bound = size - quantile * se
        if {a, b} & unmatched:
            bound = min(bound, _beyond_the_trial(one, other, scale, quantile))
        if bound > found.get(frozenset((a, b)), (0.0,))[0]:
            worst = Gap(
                rule=one.rule,
                studies=(a, b) if gap.estimate > 0 else (b, a),
                gap=scale.effect(Estimate(size, se), gap.df, alpha),
                lower_bound=float(scale.unlink(bound / 2)),
            )
            found[frozenset((a, b))] = bound, worst
    return [gap for _, gap in sorted(found.values(), key=lambda each: -each[0])][:MOST_GAPS]


def _is_of_other_people(study: Findings) -> bool:
    """A summary cannot be weighted, so its people may not be those of the other studies."""
    data, summary = study.account.data, study.account.summary
    return data["obs"] is None and bool(data["rct"] or not (summary and summary.matched))


def _beyond_the_trial(one: ForestRow, other: ForestRow, scale: Scale, quantile: float) -> float:
    """A lower bound on a gap, less whatever the trial also sees between the two studies' people.

    The variance of the difference between two weightings of the trial is about the difference of
    their variances (Hausman 1978).
    """
    if not (one.rct.se and other.rct.se):
        return math.inf
    (ours, theirs), errors = linked([one.obs, other.obs], scale)
    biases = linked([one.bias, other.bias], scale)[0]
    variance = errors @ errors + abs(one.rct.se**2 - other.rct.se**2)
    return float((biases[0] - biases[1]) * np.sign(ours - theirs) - quantile * math.sqrt(variance))
