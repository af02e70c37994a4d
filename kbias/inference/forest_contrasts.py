"""The forest's rows against each other: the test of interaction, where there are no scores."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from kbias.data.summaries.groups import are_disjoint
from kbias.estimation.effects.people import Named
from kbias.estimation.routes.base import Comparison
from kbias.inference.noise import p_value_of
from kbias.inference.variation import Contrast, against_the_rest
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.units import Estimate

LEAST_VARIANCE = 0.1
"""Of a row's own variance, the least that its contrast has. A row that is nearly everyone differs
from everyone by little more than rounding."""
NEARLY_ALL = 0.85
"""Of the information. The rest of such a row cannot be found by subtraction. By judgement."""


def forest_contrasts(comparison: Comparison) -> Iterator[Contrast]:
    """The rows that differ most from the others of their columns, under Sidak's correction.

    A later row must differ again once the earlier ones' people are taken out.
    """
    rows, tails = comparison.forest.rows, _tails(comparison)
    named: list[Named] = []

    def adjusted(tail: float) -> float:
        return -math.expm1(len(tails) * math.log1p(-tail)) if tail < 1 else 1.0

    for place in sorted(tails, key=tails.__getitem__):
        group = Named(rows[place].rule, log_multiplicity=math.log(len(rows)))
        p_value = adjusted(tails[place])
        if named and p_value <= comparison.plan.level:
            gap = against_the_rest(comparison, [*named, group])
            again = adjusted(p_value_of(gap.plain, gap.df) if gap.usable else 1.0)
            if again > comparison.plan.level:
                continue
        named.append(group)
        yield Contrast(group, p_value)


def _tails(comparison: Comparison) -> dict[int, float]:
    """By row, the two-sided p-value of its contrast.

    Two rows that are set against each other make one test, which goes by the more biased.
    """
    forest, plan = comparison.forest, comparison.plan
    biases = np.array([plan.scale.linked(row.bias).estimate for row in forest.rows])
    disjoint = np.zeros((len(biases), len(biases)), dtype=bool)
    for a, b in combinations(range(1, len(biases)), 2):
        disjoint[a, b] = disjoint[b, a] = are_disjoint(forest.rows[a].rule, forest.rows[b].rule)
    covariance = forest.covariance()
    if len(plan.summaries) == 2:  # With no rows, only the rules can tell who shares nobody.
        covariance[disjoint] = 0
    information = covariance[0, 0] / covariance.diagonal()
    tests: dict[frozenset[int] | int, tuple[int, float]] = {}
    size = np.abs(biases) * (information < NEARLY_ALL)
    for place in sorted(range(1, len(biases)), key=lambda place: -size[place]):
        others = _others(place, disjoint, information)
        weights = np.zeros(len(biases))
        weights[place], weights[others] = 1, -information[others] / information[others].sum()
        variance = max(weights @ covariance @ weights, LEAST_VARIANCE * covariance[place, place])
        df = min(forest.rows[k].bias.df or np.inf for k in (place, *others))
        key = frozenset([place, *others]) if len(others) == 1 else place
        contrast = Estimate(float(weights @ biases), math.sqrt(variance))
        tests.setdefault(key, (place, p_value_of(contrast, df)))
    return dict(tests.values())


def _others(place: int, disjoint: Mask, information: Floats) -> list[int]:
    """Rows that share nobody with this one or each other, if they hold most of the rest.

    Otherwise everyone. That is the second choice, since an odds or hazard ratio in everyone is no
    mean of those in its parts.
    """
    others: list[int] = []
    for other in np.flatnonzero(disjoint[place]).tolist():
        if disjoint[other, others].all():
            others.append(other)
    return others if others and 2 * information[others].sum() > 1 - information[place] else [0]
