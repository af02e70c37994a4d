"""The forest test: one-sided tests of every row on both sides, which share the level."""

from functools import cache

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from kbias.components.tolerances.checked import Reach
from kbias.estimation.effects.forest import Forest
from kbias.estimation.effects.people import Named
from kbias.estimation.plan import Plan
from kbias.inference.bounds import first_strength
from kbias.inference.findings import Tested
from kbias.inference.types import CurvePoint, NamedSubgroup, Test
from kbias.numerics.arrays import Floats

NAME = "forest"
MOST_NAMED = 3


def forest_test(
    forest: Forest, reach: Reach, plan: Plan, shares: Floats | None = None, most: int = MOST_NAMED
) -> Tested:
    """Reject a strength if some row's bias lies clearly outside what it allows.

    `shares` are the rows' parts of the level, which are equal by default.
    """
    strength, alpha, find_bound = plan.tolerance.strength, plan.level, not plan.settings.no_bound
    tails = (np.full(len(forest.rows), 1 / len(forest.rows)) if shares is None else shares) / 2
    df = np.array([row.bias.df or np.inf for row in forest.rows])
    quantiles, threshold = -stdtrit(df, alpha * tails), -float(ndtri(alpha * tails[0]))

    @cache
    def outside(at: float) -> Floats:
        """By how many standard errors each row lies outside the bounds."""
        lower, upper = ([each.estimate / each.se for each in side] for side in forest.excess(at))
        return np.nan_to_num(np.fmax(lower, np.negative(upper)), nan=-threshold)

    def statistic(at: float) -> float:
        return float((outside(at) / quantiles).max()) * threshold

    def bound_of(place: int) -> float:
        return first_strength(lambda at: float(outside(at)[place] - quantiles[place]), reach)

    tested = reach.null if strength is None else strength
    p_value = min(1.0, float((stdtr(df, -outside(tested)) / tails).min()))
    rejected = None if strength is None else statistic(strength) > threshold
    bound = first_strength(lambda at: statistic(at) - threshold, reach) if find_bound else None
    # The rows that are rejected, those that hold out longest first.
    beyond = outside(reach.null if find_bound else tested) > quantiles
    order = np.argsort(-outside(tested if bound is None else min(bound, reach.limit)) / quantiles)
    named = [int(place) for place in order if beyond[place]][:most]
    bounds = {place: tested if bound is None else min(bound_of(place), bound) for place in named}
    shown = {reach.null, tested}
    if bound is not None and bound < np.inf:
        last = min(max(2 * bound - reach.null, tested), reach.limit)
        shown |= set(np.linspace(reach.null, last, 12).tolist())
    test = Test(
        decides=True,
        alpha=alpha,
        rejected=rejected,
        statistic=statistic(tested),
        p_value=p_value,
        lower_bound=bound,
        unbounded=bound == np.inf,
        threshold=threshold,
        curve=[
            CurvePoint(strength=at, statistic=statistic(at), rejected=statistic(at) > threshold)
            for at in sorted(shown)
        ],
        diagnostics={},
    )
    worst = sorted(bounds, key=lambda place: -bounds[place])
    return Tested(
        rejected=rejected,
        p_value=p_value,
        lower_bound=bound,
        found=bool(worst),
        tests={NAME: test},
        best=[Named(forest.rows[k].rule) for k in worst],
        subgroups=[NamedSubgroup.of(forest.rows[k], bounds[k]) for k in worst],
    )
