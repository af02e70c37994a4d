"""The subgroup scan: short rules, tested with a union bound over all that could be written."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from kbias.components.base import option
from kbias.inference.base import AbstractTest, Context, Evidence, PreparedTest, Subgroup
from kbias.inference.scan.beam import BeamSearch
from kbias.inference.scan.rules import Family
from kbias.inference.scan.sums import MOST_SUBGROUPS, SubgroupSums
from kbias.numerics.arrays import Floats
from kbias.scores.base import Scores

MOST_REPORTED = 5
GRID = 8
# A later subgroup is reported only if its rows outside the earlier ones show bias at this z,
# and at least half of its own. Otherwise it is only a dilution of them.
DISTINCT = 3.0
# Rows widen a rule if they show this share of its bias, and not clearly less than all of it.
AS_BIASED = 0.8


@dataclass(frozen=True)
class Scan(AbstractTest):
    """Looks for a short rule, such as age > 75 AND diabetes = 1, that the tolerance misses."""

    name: ClassVar[str] = "scan"
    depth: int = option(4, "The most conditions in a rule.")
    cuts: int | None = option(None, "Cuts in each numeric column: 3 to 39, by the trial's size.")

    def __post_init__(self) -> None:
        if not 1 <= self.depth <= 4 or not 1 <= (1 if self.cuts is None else self.cuts) <= 99:
            raise ValueError("depth must be from 1 to 4, and cuts from 1 to 99")

    def prepare(self, scores: Scores, context: Context) -> PreparedTest:
        return self.guided(scores, context.alpha, scores.gap)

    def guided(self, scores: Scores, alpha: float, signal: Floats) -> PreparedTest:
        """The scan of the rules on which `signal` stands out."""
        # Finer cuts place a group's edge better, but past 40 or so their number costs more power.
        cuts = self.cuts or int(np.clip(scores.in_trial.sum() // 60, 3, 39))
        return PreparedScan(
            scores, Family(scores.by, scores.in_trial, self.depth, cuts), alpha, signal
        )


class PreparedScan(PreparedTest):
    searches_rules = True

    def __init__(self, scores: Scores, family: Family, alpha: float, signal: Floats) -> None:
        self._scores, self._family, self._log_alpha = scores, family, math.log(alpha)
        self.threshold = -float(ndtri(alpha / 2))
        self._rules = BeamSearch(scores, family, alpha, signal).candidates(MOST_SUBGROUPS)
        self._sums = SubgroupSums(scores, map(family.members, self._rules))
        self._penalty = math.log(2) + family.log_multiplicity[[len(r) for r in self._rules]]
        self._z: dict[float, Floats] = {}

    def evaluate(self, strength: float) -> Evidence:
        """The statistic is the z whose two-sided p-value is the adjusted one."""
        log_p = min(float(self._log_p(strength).min()), 0.0)
        return Evidence(abs(float(ndtri_exp(log_p - math.log(2)))), math.exp(log_p))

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
            if (rows & earlier).any():
                rest = rows & ~earlier
                if 2 * (rest & scores.in_trial).sum() < (rows & scores.in_trial).sum():
                    continue
                gap = scores.mean(scores.gap, rest)
                if not signs[index] * gap.estimate > max(DISTINCT * gap.se, abs(means[index]) / 2):
                    continue
            earlier |= rows
            found.append(Subgroup(self._family.sql(self._rules[index]), rows, self._bound(index)))
        return sorted(found, key=lambda subgroup: -subgroup.lower_bound)

    def _undiluted(self, index: int, bounds: dict[int, float], means: Floats) -> int:
        """A part of the rule with about its bound, if the rest shows next to no bias.

        Where the tolerance is narrow, unbiased rows cost a rule nothing, and would be named too.
        """
        scores, family = self._scores, self._family
        z = self._statistics(scores.null_strength)
        least = scores.null_strength + AS_BIASED * (bounds[index] - scores.null_strength)
        alike = [k for k in bounds if bounds[k] >= least and means[k] * means[index] > 0]
        part = max(alike, key=z.__getitem__, default=index)
        whole, rows = (family.members(self._rules[k]) for k in (index, part))
        if part == index or whole[rows].mean() < 0.95:
            return index
        rest = scores.mean(scores.gap, whole & ~rows)
        size, bias = rest.estimate * np.sign(means[part]), abs(means[part])
        return part if size < DISTINCT * rest.se < bias - size and size < bias / 4 else index

    def _widest(self, index: int, others: list[int], means: Floats) -> int:
        """The largest rule, no longer than this one, that adds only rows as biased as its own.

        The best bound can come from the quietest part of a biased group. Name all of it.
        """
        scores, family = self._scores, self._family
        trial = np.flatnonzero(scores.in_trial)
        core = family.members(self._rules[index], trial)
        wider = {}
        for other in others:
            if len(self._rules[other]) <= len(self._rules[index]):
                rows = family.members(self._rules[other], trial)
                if rows[core].mean() > 0.95 and rows.sum() > core.sum():
                    wider[other] = int(rows.sum())
        outside = ~family.members(self._rules[index])
        for other in sorted(wider, key=lambda k: -wider[k]):
            added = scores.mean(scores.gap, family.members(self._rules[other]) & outside)
            size = added.estimate * np.sign(means[index])
            if size > max(DISTINCT * added.se, AS_BIASED * abs(means[index])) and (
                abs(means[index]) - size < DISTINCT * added.se
            ):
                return other
        return index

    def _statistics(self, strength: float) -> Floats:
        if strength not in self._z:
            above, below = (self._sums.means(side)[1] for side in self._scores.at(strength))
            self._z[strength] = np.maximum(-above, below)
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
