"""The one table of effects: each study's in some groups, and their disagreement."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kbias.data.cells.spelling import listing
from kbias.data.log import Log
from kbias.data.source import STUDIES
from kbias.data.summaries.model import EVERYONE
from kbias.errors import DataError
from kbias.estimation.effects.bounds import Bounds, bounds_around
from kbias.estimation.effects.linearised import Linearised
from kbias.estimation.effects.people import Named
from kbias.estimation.effects.sides import Measured
from kbias.estimation.plan import Plan
from kbias.estimation.scales.base import Scale
from kbias.estimation.types import ForestRow
from kbias.numerics.arrays import Floats
from kbias.numerics.units import Estimate

Effects = Callable[[str], tuple[Measured, Measured]]
"""A rule's effect in the trial and in the study, from which any covariance follows."""


class Compared(NamedTuple):
    """Both studies' effects in one group, after the link."""

    rct: Measured
    obs: Measured
    bias: Linearised

    def row(self, rule: str, scale: Scale, alpha: float) -> ForestRow:
        rct, obs, bias = (each.shown(scale, alpha) for each in self)
        return ForestRow(
            rule=rule, rct_rows=self.rct.rows, obs_rows=self.obs.rows, rct=rct, obs=obs, bias=bias
        )


@dataclass(frozen=True)
class Forest:
    """A table of effects by group. Everyone comes first."""

    rows: list[ForestRow]
    bounds: list[Bounds]
    """For each row, the bounds on the study's effect, less the trial's effect."""
    effects: Effects | None = None
    group: ForestRow | None = None
    """The row of the group of interest, or of everyone. It may be too small to be among `rows`."""
    small: frozenset[str] = frozenset()
    """The rules of published groups that hold under a tenth of the trial."""
    allowance: Mapping[str, float] = field(default_factory=dict)
    """By rule, the share of the variance of the study's effect that was added for few events."""
    products: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """For two rules, the product of their biases' influences, if the rows were fitted in turn."""

    @classmethod
    def of(
        cls,
        groups: Iterable[tuple[str, Compared]],
        plan: Plan,
        by_row: Callable[[str, float], Sequence[Estimate]] | None = None,
    ) -> "Forest":
        """`by_row` gives a rule's bounds at a strength, for a tolerance whose width varies."""
        rows, bounds, allowance = [], [], {}
        for rule, found in groups:
            own = partial(by_row, rule) if by_row else None
            rows.append(found.row(rule, plan.scale, plan.settings.alpha))
            bounds.append(bounds_around(found.bias.plain, plan.tolerance, own))
            allowance[rule] = found.obs.allowance
        return cls(rows, bounds, allowance=allowance)

    def excess(self, strength: float) -> tuple[list[Estimate], list[Estimate]]:
        """Each row's lower bound less the trial's effect; and its upper bound's."""
        ends = [bounds(strength) for bounds in self.bounds]
        return [lower for lower, _ in ends], [upper for _, upper in ends]

    def covariance(self) -> Floats:
        """That of the rows' biases, after the link. An allowance for few events is a row's own."""
        found = np.array([[self.products[a.rule, b.rule] for b in self.rows] for a in self.rows])
        np.fill_diagonal(found, np.square([row.bias.se or np.nan for row in self.rows]))
        return found

    def row(self, rule: str | None) -> ForestRow | None:
        return next((row for row in self.rows if row.rule == rule), None)

    def of_rules(self, named: Sequence[Named] | None) -> "Forest":
        """All of it, or the rows of some of its own groups."""
        rules = {each.rule for each in named or ()}
        return self if named is None else self.only(lambda row: row.rule in rules)

    def only(self, kept: Callable[[ForestRow], bool]) -> "Forest":
        places = [place for place, row in enumerate(self.rows) if kept(row)]
        rows, bounds = [self.rows[at] for at in places], [self.bounds[at] for at in places]
        return replace(self, rows=rows, bounds=bounds)

    def joined(self, other: "Forest") -> "Forest":
        return replace(self, rows=self.rows + other.rows, bounds=self.bounds + other.bounds)


def forest_of_effects(
    rules: Iterable[str],
    effects: Effects,
    plan: Plan,
    log: Log,
    bounds: Callable[[float, str], Sequence[Linearised]] | None = None,
) -> Forest:
    """The groups in which both studies have an effect. The others are warned of.

    `bounds` are those on the study's effect, for a tolerance whose width is not fixed.
    """
    lacking: dict[tuple[str, str], list[str]] = {}
    few: dict[str, list[str]] = {role: [] for role in STUDIES}
    influences: dict[str, dict[str, sparse.csr_array]] = {}

    def estimated() -> Iterable[tuple[str, Compared]]:
        for rule in rules:
            rct, obs = effects(rule)
            role, reason = ("rct", rct.reason) if rct.reason else ("obs", obs.reason)
            if reason and rule == EVERYONE:
                raise DataError(f"There is no effect in {STUDIES[role]}: {reason}.")
            if reason:
                lacking.setdefault((role, reason), []).append(rule)
                continue
            for role, effect in (("rct", rct), ("obs", obs)):
                if effect.unseen:
                    few[role].append(rule)
            bias = obs - rct
            influences[rule] = {k: sparse.csr_array(u[None]) for k, u in bias.influence.items()}
            yield rule, Compared(rct, obs, bias)

    @cache
    def by_row(rule: str, strength: float) -> list[Estimate]:
        assert bounds is not None
        return [(end - effects(rule)[0]).plain for end in bounds(strength, rule)]

    forest = Forest.of(estimated(), plan, by_row if bounds else None)
    _warn(lacking, few, log)
    return replace(forest, effects=effects, products=_products(influences))


def _products(
    influences: Mapping[str, Mapping[str, sparse.csr_array]],
) -> dict[tuple[str, str], float]:
    """From each rule's influence by source. It is sparse, since a group holds only some rows."""
    rules, table = [*influences], np.zeros((len(influences), len(influences)))
    for source in sorted({name for each in influences.values() for name in each}):
        has = [place for place, rule in enumerate(rules) if source in influences[rule]]
        stacked = sparse.vstack([influences[rules[place]][source] for place in has], format="csr")
        table[np.ix_(has, has)] += (stacked @ stacked.T).toarray()
    return {(a, b): float(table[i, j]) for i, a in enumerate(rules) for j, b in enumerate(rules)}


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
