"""The forest: a fixed family of groups, chosen without outcomes, and the effects in each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from kbias.data.sql.conditions import literal, quote_name
from kbias.inference.scan.rules import round_cuts
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import as_written, levels, numbers
from kbias.numerics.units import Estimate, among, has_code
from kbias.record.types import ForestRow
from kbias.scales.base import Scale
from kbias.scores.comparison import Comparison
from kbias.scores.effects import Group
from kbias.tolerances.base import AbstractTolerance

EVERYONE = "TRUE"
LEAST_SHARE = 0.1
FEWEST_IN_ARM = 5
MOST_VALUES = 5
"""A number with no more values than this is taken value by value, and otherwise in thirds."""

Excess = Callable[[float], tuple[list[Estimate], list[Estimate]]]


@dataclass(frozen=True)
class Forest:
    """Everyone comes first."""

    rows: list[ForestRow]
    excess: Excess
    """At a strength, each row's lower bound less the trial's effect; and its upper bound's."""


def grow_forest(
    comparison: Comparison, group: Group | None, tolerance: AbstractTolerance, alpha: float
) -> Forest:
    """The family's groups in which each arm of each study has a few rows."""
    scores, sides = comparison.scores, comparison.sides
    family = fixed_family(scores.by, scores.in_trial, group)
    counts = [each.rows for each in sides.totals([], [each.members for each in family])]
    enough = [(rows >= FEWEST_IN_ARM)[counts[0] > 0].all() for rows in counts]
    family = [each for each, kept in zip(family, enough, strict=True) if kept]
    rows = sides.effects(family, alpha)
    if tolerance.fixed_width(tolerance.null_strength) is not None:
        return Forest(rows, fixed_excess(rows, sides.scale, tolerance))

    def excess(strength: float) -> tuple[list[Estimate], list[Estimate]]:
        lower, upper = comparison.obs.interval(strength)
        members = [each.members for each in family]
        return sides.excess(lower, members), sides.excess(upper, members)

    return Forest(rows, excess)


def fixed_excess(rows: Sequence[ForestRow], scale: Scale, tolerance: AbstractTolerance) -> Excess:
    """For a tolerance of a fixed width, which needs nothing but each row's bias."""
    biases = [scale.linked(row.bias) for row in rows]

    def excess(strength: float) -> tuple[list[Estimate], list[Estimate]]:
        width = tolerance.fixed_width(strength) or 0.0
        lower, upper = (
            [Estimate(bias.estimate + side * width, bias.se) for bias in biases] for side in (-1, 1)
        )
        return lower, upper

    return excess


def fixed_family(by: pl.DataFrame, in_trial: Mask, group: Group | None = None) -> list[Group]:
    """Everyone, the group, and each level or third of a column that holds a tenth of the trial."""
    family = [
        Group(EVERYONE, among(np.ones(len(in_trial), dtype=bool))),
        *([group] if group else []),
    ]
    for column in by.iter_columns():
        codes, rules = _parts(column, in_trial)
        shares = np.bincount(codes[in_trial], minlength=len(rules)) / in_trial.sum()
        family += [
            Group(rule, partial(has_code, codes, code))
            for code, rule in enumerate(rules)
            if LEAST_SHARE <= shares[code] < 1 and not (group and rule == group.rule)
        ]
    return family


def _parts(column: pl.Series, in_trial: Mask) -> tuple[Ints, list[str]]:
    """Each row's part of a column, and each part's rule. A row in none gets a later code."""
    values, name = numbers(column), quote_name(column.name)
    known = np.sort(values[in_trial & ~np.isnan(values)])
    distinct = np.unique(known)
    if (names := levels(column)) is not None:
        codes, rules = values, [f"{name} = {literal(level)}" for level in names]
    elif len(distinct) <= MOST_VALUES:
        rules = [f"{name} = {literal(as_written(column, value))}" for value in distinct]
        codes = np.full(len(values), len(rules) + 1, dtype=np.int16)
        for code, value in enumerate(distinct):
            codes[values == value] = code
    else:
        cuts = sorted(set(_thirds(known)))
        codes = np.sum([values > cut for cut in cuts], axis=0, dtype=np.int16)
        ends = [literal(as_written(column, cut)) for cut in cuts]
        above, below = ([f"{name} {sign} {end}" for end in ends] for sign in (">", "<="))
        rules = [" AND ".join(above[k - 1 : k] + below[k : k + 1]) for k in range(len(cuts) + 1)]
    codes = np.where(np.isnan(values), len(rules), codes)
    return codes.astype(np.min_scalar_type(len(rules) + 1)), [*rules, f"{name} IS NULL"]


def _thirds(ordered: Floats) -> Iterator[float]:
    """A round number near each tertile, under the largest value."""
    largest_cut = ordered[ordered < ordered[-1]][-1]
    for share in (1 / 3, 2 / 3):
        near = ordered[int((share - 0.06) * len(ordered)) : int((share + 0.06) * len(ordered)) + 1]
        yield float(min([*round_cuts(near, 1), near[-1]][0], largest_cut))
