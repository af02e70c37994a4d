"""Which of several overlapping subgroups deserve a name."""

from collections.abc import Sequence

import numpy as np

from kbias.inference.base import Subgroup
from kbias.numerics.arrays import Mask
from kbias.scores.base import Scores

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
    left = [
        (each, scores.mean(scores.gap, each.rows).estimate)
        for each in sorted(found, key=lambda each: -each.lower_bound)
        if each.rows.all() or not nearly_everyone(scores, each.rows)
    ]
    covered = {sign: np.zeros(len(scores.in_trial), dtype=bool) for sign in (False, True)}
    named: dict[str, Subgroup] = {}
    while left:
        best, gap = left.pop(0)
        for rival, its_gap in left:
            if gap * its_gap > 0 and _better_edge(scores, rival.rows, its_gap, best.rows, gap):
                best, gap = rival, its_gap
        if best.rule not in named and adds_to(scores, best.rows, covered[gap > 0], gap):
            covered[gap > 0] |= best.rows
            named[best.rule] = best
    return sorted(named.values(), key=lambda each: -each.lower_bound)


def nearly_everyone(scores: Scores, rows: Mask) -> bool:
    """Whether a rule leaves out too few to be called a subgroup."""
    share = scores.units.average(rows, scores.in_trial)
    if not MOST <= share < NEARLY_ALL:
        return share >= NEARLY_ALL
    inside, outside = scores.mean(scores.gap, rows), scores.mean(scores.gap, ~rows)
    lead = (inside.estimate - outside.estimate) * np.sign(inside.estimate)
    return not lead > max(DISTINCT * np.hypot(inside.se, outside.se), abs(inside.estimate) / 2)


def adds_to(scores: Scores, rows: Mask, earlier: Mask, gap: float) -> bool:
    """Whether most of a subgroup is new, and the new rows show at least half of its gap."""
    if not (rows & earlier).any():
        return True
    rest = rows & ~earlier
    if 2 * np.count_nonzero(rest & scores.in_trial) < np.count_nonzero(rows & scores.in_trial):
        return False
    size, se = _size(scores, rest, gap)
    return size > max(DISTINCT * se, abs(gap) / 2)


def as_biased(scores: Scores, rows: Mask, gap: float) -> bool:
    """Whether some rows clearly show a subgroup's gap too."""
    size, se = _size(scores, rows, gap)
    return size > max(DISTINCT * se, AS_BIASED * abs(gap)) and abs(gap) - size < DISTINCT * se


def unbiased(scores: Scores, rows: Mask, gap: float) -> bool:
    """Whether some rows show next to no gap, and clearly less than a subgroup's."""
    size, se = _size(scores, rows, gap)
    return size < DISTINCT * se < abs(gap) - size and size < abs(gap) / 4


def _size(scores: Scores, rows: Mask, gap: float) -> tuple[float, float]:
    """The rows' gap, in the direction of another, and its standard error. NaN if they are few."""
    mean = scores.mean(scores.gap, rows)
    return float(mean.estimate * np.sign(gap)), mean.se


def _better_edge(scores: Scores, rival: Mask, its_gap: float, rows: Mask, gap: float) -> bool:
    """Whether a rule about the same group adds biased rows, or drops unbiased ones, at no cost."""
    shared, added, dropped = (
        int(np.count_nonzero(part & scores.in_trial))
        for part in (rival & rows, rival & ~rows, rows & ~rival)
    )
    if added > dropped:
        return dropped <= shared / 10 and as_biased(scores, rival & ~rows, gap)
    return dropped > 0 and added <= shared / 10 and unbiased(scores, rows & ~rival, its_gap)
