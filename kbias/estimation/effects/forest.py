"""The forest: groups chosen without outcomes, and both studies' effects in each."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import polars as pl

from kbias.components.tolerances.base import AbstractTolerance
from kbias.data.cells.spelling import listing
from kbias.data.log import Log
from kbias.data.source import STUDIES
from kbias.data.sql.quoting import literal, quote_name
from kbias.data.summaries.model import EVERYONE
from kbias.errors import DataError
from kbias.estimation.effects.linearised import Linearised, covariance_of
from kbias.estimation.effects.people import Named
from kbias.estimation.effects.sides import FEWEST_IN_ARM, Measured
from kbias.estimation.plan import Plan
from kbias.estimation.scales.base import Scale
from kbias.estimation.scores.effects import Group
from kbias.estimation.scores.scored import Scored
from kbias.estimation.types import ForestRow
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import as_written, levels, numbers
from kbias.numerics.cuts import round_cuts
from kbias.numerics.units import Estimate, among, has_code

LEAST_SHARE = 0.1
"""Of the trial. A smaller group is so noisy that it alone would set the upper bound."""
MOST_VALUES = 5
"""A number with no more values than this is taken value by value, and otherwise in thirds."""

Excess = Callable[[float], tuple[list[Estimate], list[Estimate]]]
Effects = Callable[[str], tuple[Linearised, Linearised]]


@dataclass(frozen=True)
class Forest:
    """A table of effects by group. Everyone comes first."""

    rows: list[ForestRow]
    excess: Excess
    """At a strength, each row's lower bound less the trial's effect; and its upper bound's."""
    effects: Effects | None = None
    """A rule's effect in the trial and in the study, from which any covariance follows."""
    group: ForestRow | None = None
    """The row of the group of interest, or of everyone. It may be too small to be among `rows`."""
    small: frozenset[str] = frozenset()
    """The rules of published groups that hold under a tenth of the trial."""

    def covariance(self) -> Floats:
        """That of the rows' biases, after the link."""
        assert self.effects is not None
        pairs = (self.effects(row.rule) for row in self.rows)
        return covariance_of([obs - rct for rct, obs in pairs])

    def row(self, rule: str | None) -> ForestRow | None:
        return next((row for row in self.rows if row.rule == rule), None)

    def of_rules(self, named: Sequence[Named] | None) -> "Forest":
        """All of it, or the rows of some of its own groups."""
        rules = {each.rule for each in named or ()}
        return self if named is None else self.only(lambda row: row.rule in rules)

    def only(self, kept: Callable[[ForestRow], bool]) -> "Forest":
        places = [place for place, row in enumerate(self.rows) if kept(row)]

        def excess(strength: float) -> tuple[list[Estimate], list[Estimate]]:
            lower, upper = self.excess(strength)
            return [lower[place] for place in places], [upper[place] for place in places]

        return replace(self, rows=[self.rows[place] for place in places], excess=excess)

    def joined(self, other: "Forest") -> "Forest":
        def excess(strength: float) -> tuple[list[Estimate], list[Estimate]]:
            ours, theirs = self.excess(strength), other.excess(strength)
            return ours[0] + theirs[0], ours[1] + theirs[1]

        return replace(self, rows=self.rows + other.rows, excess=excess)


def forest_of_scores(scored: Scored, groups: Sequence[Group], plan: Plan) -> Forest:
    """From the sums of all the groups at once, which is quick however many rows there are."""
    sides = scored.sides
    rows = sides.effects(groups, plan.settings.alpha)
    if plan.tolerance.fixed_width(plan.tolerance.null_strength) is not None:
        return Forest(rows, fixed_excess(rows, sides.scale, plan.tolerance))

    def excess(strength: float) -> tuple[list[Estimate], list[Estimate]]:
        lower, upper = scored.obs.interval(strength)
        members = [each.members for each in groups]
        return sides.excess(lower, members), sides.excess(upper, members)

    return Forest(rows, excess)


def large_enough(scored: Scored, groups: Sequence[Group]) -> list[Group]:
    """The groups in which each arm of each study has a few rows. The first is everyone."""
    arms = [scored.sides.cell == cell for cell in np.flatnonzero(np.bincount(scored.sides.cell))]

    def enough(rows: Mask) -> bool:
        return all(np.count_nonzero(rows & arm) >= FEWEST_IN_ARM for arm in arms)

    return [each for each in groups if enough(each.members(slice(None)))]


def forest_of_effects(
    rules: Iterable[str],
    effects: Callable[[str], tuple[Measured, Measured]],
    plan: Plan,
    log: Log,
    bounds: Callable[[float, str], Sequence[Linearised]] | None = None,
) -> Forest:
    """The groups in which both studies have an effect. The others are warned of.

    `bounds` are those on the study's effect, for a tolerance whose width is not fixed.
    """
    scale, alpha = plan.scale, plan.settings.alpha
    rows: list[ForestRow] = []
    lacking: dict[tuple[str, str], list[str]] = {}
    few: dict[str, list[str]] = {role: [] for role in STUDIES}
    for rule in rules:
        rct, obs = effects(rule)
        if reasons := [(r, e.reason) for r, e in (("rct", rct), ("obs", obs)) if e.reason]:
            if rule == EVERYONE:
                raise DataError(f"There is no effect in {STUDIES[reasons[0][0]]}: {reasons[0][1]}.")
            lacking.setdefault(reasons[0], []).append(rule)
            continue
        for role, effect in (("rct", rct), ("obs", obs)):
            few[role] += [rule] if effect.unseen else []
        shown = [each.shown(scale, alpha) for each in (rct, obs, obs - rct)]
        sizes = {"rule": rule, "rct_rows": rct.rows, "obs_rows": obs.rows}
        rows.append(ForestRow(**sizes, rct=shown[0], obs=shown[1], bias=shown[2]))  # type: ignore[arg-type]
    _warn(lacking, few, log)
    if bounds is None or plan.tolerance.fixed_width(plan.tolerance.null_strength) is not None:
        return Forest(rows, fixed_excess(rows, scale, plan.tolerance), effects)

    def excess(strength: float) -> tuple[list[Estimate], list[Estimate]]:
        ends = [[(b - effects(r.rule)[0]).plain for b in bounds(strength, r.rule)] for r in rows]
        return [end[0] for end in ends], [end[1] for end in ends]

    return Forest(rows, lru_cache(256)(excess), effects)


def _warn(lacking: dict[tuple[str, str], list[str]], few: dict[str, list[str]], log: Log) -> None:
    for (role, reason), rules in lacking.items():
        message = f"The bounds do not cover {listing(rules, 12)}: in {STUDIES[role]}, {reason}."
        log.warn("subgroup-not-estimated", message, decisive=True)
    for role, rules in few.items():
        if rules:
            log.warn(
                "small-sample",
                f"An arm of {STUDIES[role]} has, once weighted, few events in "
                f"{'all' if EVERYONE in rules else listing(rules)}. The intervals allow for it.",
            )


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
