"""Which of several overlapping subgroups deserve a name."""

from collections.abc import Sequence

import numpy as np

from kbias.components.bias_tests.base import Subgroup
from kbias.components.bias_tests.scores import Scores
from kbias.inference.thinning import thinned
from kbias.numerics.arrays import Mask
from kbias.numerics.units import Estimate

# A later subgroup is reported only if its rows outside the earlier ones show bias at this z,
# and at least half of its own. Otherwise it is only a dilution of them.
DISTINCT = 3.0
# Rows widen a rule if they show this share of its bias, and not clearly less than all of it.
AS_BIASED = 0.8
# Shares of the trial: from the first a rule is everyone, and from the second it is unless the
# rest clearly shows under half of its bias.
NEARLY_ALL, MOST = 0.9, 0.75


def distinct(found: Sequence[Subgroup], scores: Scores) -> list[Subgroup]:
    """Several tests' subgroups with each biased group named once, strongest first.

    A group goes by the rule with the best bound, unless another clearly draws its edge better.
    """
    if not found:
        return []
    judge = Judge(scores)
    left = [
        (each, judge.gap(each.rows).estimate)
        for each in sorted(found, key=lambda each: -each.lower_bound)
        if each.rows.all() or not judge.nearly_everyone(each.rows)
    ]
    covered = {sign: np.zeros(len(scores.in_trial), dtype=bool) for sign in (False, True)}
    named: dict[str, Subgroup] = {}
    while left:
        best, gap = left.pop(0)
        for rival, its_gap in left:
            if gap * its_gap > 0 and judge.better_edge(rival.rows, its_gap, best.rows, gap):
                best, gap = rival, its_gap
        if best.rule not in named and judge.adds_to(best.rows, covered[gap > 0], gap):
            covered[gap > 0] |= best.rows
            named[best.rule] = best
    return sorted(named.values(), key=lambda each: -each.lower_bound)


class Judge:
    """Compares sets of rows by their gaps. It chooses names, and no bound or decision."""

    def __init__(self, scores: Scores) -> None:
        sample = thinned(scores, 0)
        self._scores, self._rows = scores, sample.rows
        self._values = scores.gap[sample.rows] * sample.factor
        self._trial = np.flatnonzero(scores.in_trial)

    def gap(self, rows: Mask) -> Estimate:
        inside = np.flatnonzero(rows[self._rows])
        kept = self._rows[inside]
        return self._scores.units.take(kept).mean(self._values[inside], self._scores.cell[kept])

    def nearly_everyone(self, rows: Mask) -> bool:
        """Whether a rule leaves out too few to be called a subgroup."""
        share = self._scores.units.average(rows, self._scores.in_trial)
        if not MOST <= share < NEARLY_ALL:
            return share >= NEARLY_ALL
        inside, outside = self.gap(rows), self.gap(~rows)
        lead = (inside.estimate - outside.estimate) * np.sign(inside.estimate)
        return not lead > max(DISTINCT * np.hypot(inside.se, outside.se), abs(inside.estimate) / 2)

    def adds_to(self, rows: Mask, earlier: Mask, gap: float) -> bool:
        """Whether most of a subgroup is new, and the new rows show at least half of its gap."""
        if not (rows & earlier).any():
            return True
        rest = rows & ~earlier
        if 2 * self._count(rest) < self._count(rows):
            return False
        size, se = self._size(rest, gap)
        return size > max(DISTINCT * se, abs(gap) / 2)

    def as_biased(self, rows: Mask, gap: float) -> bool:
        """Whether some rows clearly show a subgroup's gap too."""
        size, se = self._size(rows, gap)
        return size > max(DISTINCT * se, AS_BIASED * abs(gap)) and abs(gap) - size < DISTINCT * se

    def unbiased(self, rows: Mask, gap: float) -> bool:
        """Whether some rows show next to no gap, and clearly less than a subgroup's."""
        size, se = self._size(rows, gap)
        return size < DISTINCT * se < abs(gap) - size and size < abs(gap) / 4

    def better_edge(self, rival: Mask, its_gap: float, rows: Mask, gap: float) -> bool:
        """Whether a rival rule for the same group adds biased rows, or drops unbiased ones."""
        shared, added, dropped = map(self._count, (rival & rows, rival & ~rows, rows & ~rival))
        if added > dropped:
            return dropped <= shared / 10 and self.as_biased(rival & ~rows, gap)
        return dropped > 0 and added <= shared / 10 and self.unbiased(rows & ~rival, its_gap)

    def _count(self, rows: Mask) -> int:
        return int(np.count_nonzero(rows[self._trial]))

    def _size(self, rows: Mask, gap: float) -> tuple[float, float]:
        """The rows' gap in the direction of another, and its standard error; NaN if too few."""
        mean = self.gap(rows)
        return float(mean.estimate * np.sign(gap)), mean.se
