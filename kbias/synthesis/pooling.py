"""The arithmetic of several studies that are standardised to the same people."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from scipy.special import stdtrit

from kbias.estimation.random_effects import fit_random_effects
from kbias.estimation.scales.base import Scale
from kbias.estimation.types import Effect, ForestRow
from kbias.inference.several import Gap, Heterogeneity
from kbias.numerics.arrays import Floats
from kbias.numerics.units import Estimate

MOST_GAPS = 5


def own_variances(rows: Sequence[ForestRow]) -> Floats:
    """The part of each study's variance that is its own, and not that of the trial's rows.

    The rest is its covariance with the trial, which var(bias) = var(obs) + var(rct) - 2 cov gives.
    """
    rct, obs, bias = np.array([(r.rct.se, r.obs.se, r.bias.se) for r in rows], dtype=float).T ** 2
    return np.asarray(obs - np.clip(np.nan_to_num((rct + obs - bias) / 2), 0, np.fmin(rct, obs)))


def pool(
    effects: Sequence[Effect], own: Floats, weights: Floats, scale: Scale, alpha: float
) -> Effect:
    """The weighted mean of estimates that share one trial.

    Only their `own` errors average out. The trial's is the same in all, so it is counted once:
    var = sum(w^2 own) + (sum(w sqrt(se^2 - own)))^2.
    """
    values, errors = _linked(effects, scale)
    own = np.minimum(own, errors**2)
    variance = weights**2 @ own + (weights @ np.sqrt(errors**2 - own)) ** 2
    return scale.effect(
        Estimate(float(weights @ values), math.sqrt(variance)), least_df(effects), alpha
    )


def pool_row(rows: Sequence[ForestRow], weights: Floats, scale: Scale, alpha: float) -> ForestRow:
    """One group, in the pool of the studies."""
    own, counts = own_variances(rows), [row.obs_rows for row in rows]
    return ForestRow(
        rule=rows[0].rule,
        rct_rows=rows[0].rct_rows,
        obs_rows=None if None in counts else sum(count or 0 for count in counts),
        rct=pool([row.rct for row in rows], 0 * own, weights, scale, alpha),
        obs=pool([row.obs for row in rows], own, weights, scale, alpha),
        bias=pool([row.bias for row in rows], own, weights, scale, alpha),
    )


def weights_of(effects: Sequence[Effect], scale: Scale) -> Floats:
    """Those of the common-effect mean: the inverse variances, scaled to add to 1."""
    precision = _linked(effects, scale)[1] ** -2
    return np.asarray(precision / precision.sum())


def heterogeneity(
    forests: Mapping[str, Sequence[ForestRow]],
    unmatched: set[str],
    scale: Scale,
    alpha: float,
    level: float,
) -> Heterogeneity:
    """Each forest's first row is everyone. `level` is the gaps' share of alpha.

    The `unmatched` studies are summaries, whose people may not be those of the others.
    """
    values, errors = _linked([rows[0].obs for rows in forests.values()], scale)
    fit = fit_random_effects(values, errors**2)
    # With k - 1 degrees of freedom the interval is exact when the studies' own errors are small.
    prediction = scale.effect(fit.prediction, fit.count - 1, alpha).interval or (None, None)
    gaps = _gaps(forests, unmatched, scale, alpha, level)
    return Heterogeneity(
        tau=fit.tau, p_value=fit.p_value, prediction=prediction, rejected=bool(gaps), gaps=gaps
    )


def _gaps(
    forests: Mapping[str, Sequence[ForestRow]],
    unmatched: set[str],
    scale: Scale,
    alpha: float,
    level: float,
) -> list[Gap]:
    """Two sound studies agree in every group, so one of two that differ by d is off by d / 2.

    Every pair is compared in every group, under Bonferroni's correction. Each pair's worst is kept.
    """
    tables = {name: {row.rule: row for row in rows} for name, rows in forests.items()}
    pairs = [
        (a, b, tables[a][rule], tables[b][rule])
        for a, b in combinations(tables, 2)
        for rule in tables[a]
        if rule in tables[b]
    ]
    found: dict[frozenset[str], tuple[float, Gap]] = {}
    for a, b, one, other in pairs:
        values, errors = _linked([one.obs, other.obs], scale)
        size, se, df = (
            abs(values[0] - values[1]),
            math.hypot(*errors),
            least_df([one.obs, other.obs]),
        )
        quantile = -float(stdtrit(df or np.inf, level / 2 / len(pairs)))
        bound = size - quantile * se
        if {a, b} & unmatched and one.rct.se and other.rct.se:
            # Whatever the trial also sees between their people is no bias. The variance of the
            # difference between two weightings of it is about that of their variances (Hausman).
            biases = _linked([one.bias, other.bias], scale)[0]
            beyond = (biases[0] - biases[1]) * np.sign(values[0] - values[1])
            error = math.sqrt(se**2 + abs(one.rct.se**2 - other.rct.se**2))
            bound = min(bound, beyond - quantile * error)
        if bound > found.get(frozenset((a, b)), (0.0,))[0]:
            gap = Gap(
                rule=one.rule,
                studies=(a, b) if values[0] > values[1] else (b, a),
                gap=scale.effect(Estimate(size, se), df, alpha),
                lower_bound=float(scale.unlink(bound / 2)),
            )
            found[frozenset((a, b))] = bound, gap
    return [gap for _, gap in sorted(found.values(), key=lambda each: -each[0])][:MOST_GAPS]


def _linked(effects: Sequence[Effect], scale: Scale) -> Floats:
    """The estimates after the link, and their standard errors."""
    return np.array([(each.estimate, each.se) for each in map(scale.linked, effects)]).T


def least_df(effects: Sequence[Effect]) -> float | None:
    """The least of theirs: Welch's cautious value."""
    return min((each.df for each in effects if each.df), default=None)
