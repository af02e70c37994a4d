"""Some rules of a family, tested at any strength, and named if they show bias."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from kbias.components.bias_tests.base import Evidence, PreparedTest, Subgroup
from kbias.components.bias_tests.scores import Scores
from kbias.inference.scan.rules import Family, Rule
from kbias.inference.scan.selection import Z, winners_curse
from kbias.inference.scan.sums import SubgroupSums
from kbias.inference.subgroups import Judge
from kbias.numerics.arrays import Floats, Mask

# As many as fit on a screen.
MOST_REPORTED = 5
# Strengths between which the candidates' bounds are interpolated, before the named ones are
# refined.
GRID = 8
# A part of a rule may be named in its place if it keeps this share of the bound. By judgement.
NEAR_BOUND = 0.8


class PreparedRules(PreparedTest):
    """Rejects when some rule's one-sided p-value, times its multiplicity, is at most alpha."""

    searches_rules = True

    def __init__(
        self,
        scores: Scores,
        family: Family,
        rules: Sequence[Rule],
        log_multiplicity: Floats,
        alpha: float,
    ) -> None:
        """The first rule is everyone."""
        self._scores, self._family, self._log_alpha = scores, family, math.log(alpha)
        self._rules, self._penalty = rules, log_multiplicity
        self.threshold = -float(ndtri(alpha / 2))
        self._sums = SubgroupSums(scores, map(family.members, rules))
        self._z: dict[float, Floats] = {}

    def evaluate(self, strength: float) -> Evidence:
        """The statistic is the z whose two-sided p-value is the adjusted one."""
        log_p = min(self._adjusted(float(self._log_p(strength).min())), 0.0)
        return Evidence(abs(float(ndtri_exp(log_p - math.log(2)))), math.exp(log_p))

    def _adjusted(self, log_p: float) -> float:
        """The test's p-value from the least of the rules', both as logs."""
        return log_p

    def _beyond(self, above: Floats, below: Floats) -> Floats:
        """How far each rule lies outside the tolerance, from the z of its two scores."""
        return np.maximum(-above, below)

    def diagnostics(self) -> dict[str, Any]:
        return {
            "conditions": len(self._family.conditions),
            "family_size": int(self._family.sizes.sum()),
            "candidates": len(self._rules),
        }

    def subgroups(self) -> Sequence[Subgroup]:
        scores = self._scores
        significant = np.flatnonzero(self._log_p(scores.null_strength) <= self._log_alpha)
        if len(significant) == 0:
            return []
        self._fill_grid()
        means = self._sums.means(scores.gap)[0]
        signs = np.sign(means)
        bounds = {int(k): self._crossing(int(k)) for k in significant}
        covered = {sign: np.zeros(len(scores.in_trial), dtype=bool) for sign in (-1, 1)}
        found: list[Subgroup] = []
        while bounds and len(found) < MOST_REPORTED:
            index = self._undiluted(self._simplest_near_best(bounds, signs), bounds, means)
            del bounds[index]
            index = self._widest(index, list(bounds), means)
            bounds.pop(index, None)
            rows, earlier = self._family.members(self._rules[index]), covered[signs[index]]
            if not self._judge.adds_to(rows, earlier, means[index]):
                continue
            earlier |= rows
            if self._rules[index] and self._judge.nearly_everyone(rows):
                if 0 not in significant or any(each.rows.all() for each in found):
                    continue
                index = 0
                earlier[:] = True
            found.append(self._subgroup(index, self._bound(index)))
        return sorted(found, key=lambda subgroup: -subgroup.lower_bound)

    def best_rules(self) -> list[Subgroup]:
        null = self._scores.null_strength
        log_p = self._log_p(null)
        rules = [k for k, rule in enumerate(self._rules) if rule]
        if not rules:
            return []
        best = min(rules, key=log_p.__getitem__)
        bound = null
        if log_p[best] <= self._log_alpha:
            self._fill_grid()
            bound = self._bound(best)
        return [self._subgroup(best, bound)]

    def _subgroup(self, index: int, bound: float) -> Subgroup:
        rule, null = self._rules[index], self._scores.null_strength
        sql, rows = self._family.sql(rule), self._family.members(rule)
        if not rule or bound == null:
            return Subgroup(sql, rows, bound)
        gap = self._scores.mean(self._scores.gap, rows)
        excess = winners_curse(gap.estimate / gap.se, self._log_chance(index))
        optimism = excess * math.copysign(gap.se, gap.estimate)
        return Subgroup(sql, rows, bound, optimism)

    def _log_chance(self, index: int) -> Floats:
        """Of a rule's being named, if its mean is too large by each of `Z` standard errors."""
        z = self._statistics(self._scores.null_strength)[index]
        chance: Floats = log_ndtr(z - Z + ndtri_exp(self._log_alpha - self._penalty[index]))
        return chance

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self._scores)

    @cached_property
    def _trial_members(self) -> Mask:
        """For each rule, which of the trial's rows meet it."""
        trial = np.flatnonzero(self._scores.in_trial)
        return np.array([self._family.members(rule)[trial] for rule in self._rules])

    def _undiluted(self, index: int, bounds: dict[int, float], means: Floats) -> int:
        """A part of the rule with about its bound, if the rest shows next to no bias.

        Where the tolerance is narrow, unbiased rows cost a rule nothing, and would be named too.
        """
        scores, family = self._scores, self._family
        z = self._statistics(scores.null_strength)
        least = scores.null_strength + NEAR_BOUND * (bounds[index] - scores.null_strength)
        alike = [k for k in bounds if bounds[k] >= least and means[k] * means[index] > 0]
        part = max(alike, key=z.__getitem__, default=index)
        whole, rows = (family.members(self._rules[k]) for k in (index, part))
        if part == index or np.count_nonzero(whole & rows) < 0.95 * np.count_nonzero(rows):
            return index
        return part if self._judge.unbiased(whole & ~rows, means[part]) else index

    def _widest(self, index: int, others: list[int], means: Floats) -> int:
        """The largest rule, no longer than this one, that adds only rows as biased as its own.

        The best bound can come from the quietest part of a biased group. Name all of it.
        """
        family, core = self._family, self._trial_members[index]
        wider = {}
        for other in others:
            if len(self._rules[other]) <= len(self._rules[index]):
                rows = self._trial_members[other]
                if rows[core].mean() > 0.95 and rows.sum() > core.sum():
                    wider[other] = int(rows.sum())
        outside = ~family.members(self._rules[index])
        for other in sorted(wider, key=lambda k: -wider[k]):
            if self._judge.as_biased(family.members(self._rules[other]) & outside, means[index]):
                return other
        return index

    def _statistics(self, strength: float) -> Floats:
        if strength not in self._z:
            above, below = (self._sums.means(side)[1] for side in self._scores.at(strength))
            self._z[strength] = self._beyond(above, below)
        return self._z[strength]

    def _log_p(self, strength: float) -> Floats:
        return log_ndtr(-self._statistics(strength)) + self._penalty

    def _fill_grid(self) -> None:
        """Look at enough strengths to place every candidate's bound between two of them."""
        null, limit = self._scores.null_strength, self._scores.max_strength
        top = null + self._scores.step
        while top < limit and self._log_p(top).min() <= self._log_alpha:
            top = min(2 * top - null, limit)
        for strength in np.linspace(null, top, GRID + 1):
            self._statistics(float(strength))

    def _bracket(self, index: int) -> tuple[float, float]:
        strengths = sorted(self._z)
        high = next((s for s in strengths if self._log_p(s)[index] > self._log_alpha), math.inf)
        return max(s for s in strengths if s < high), high

    def _crossing(self, index: int, shortfall: float = 0.0) -> float:
        """The strength, interpolated, at which a candidate is `shortfall` under its threshold."""
        low, high = self._bracket(index)
        if high == math.inf:
            return math.inf
        needed = -ndtri_exp(self._log_alpha - self._penalty[index]) - shortfall
        start, end = self._z[low][index], self._z[high][index]
        return float(low + (high - low) * (start - needed) / (start - end))

    def _bound(self, index: int) -> float:
        """The largest strength that one candidate is seen to reject."""
        for _ in range(4):
            low, high = self._bracket(index)
            if high == math.inf or (guess := self._crossing(index)) - low < 2e-3 * guess:
                break
            self._statistics(guess * (1 - 1e-3))
        low, high = self._bracket(index)
        return low if high < math.inf else math.inf

    def _simplest_near_best(self, bounds: dict[int, float], signs: Floats) -> int:
        """The shortest rule whose bound is within half a standard error of the best one's."""
        best = max(bounds, key=bounds.__getitem__)
        if bounds[best] == math.inf:
            furthest = self._log_p(max(self._z))
            return min((k for k in bounds if bounds[k] == math.inf), key=furthest.__getitem__)
        reach = min(2 * bounds[best] - self._crossing(best, 0.5), bounds[best])
        near = [k for k in bounds if bounds[k] >= reach and signs[k] == signs[best]]
        return min(near, key=lambda k: (len(self._rules[k]), -bounds[k]))
