"""The tests of counts by which a check rules out chance."""

import math

import numpy as np

from kbias.numerics.arrays import Mask


def shares_differ(first: Mask, second: Mask, *, by: float, errors: float) -> bool:
    """Whether the shares of two groups differ `by` so much, and by so many standard errors.

    This is Pearson's test of a two-by-two table.
    """
    ours, theirs = np.count_nonzero(first), np.count_nonzero(second)
    pooled = (ours + theirs) / (len(first) + len(second))
    error = math.sqrt(pooled * (1 - pooled) * (1 / len(first) + 1 / len(second)))
    return bool(abs(ours / len(first) - theirs / len(second)) > max(by, errors * error))


def all_in_one(marked: int, own: int, other: int, level: float) -> bool:
    """Whether chance would rarely put all the `marked` rows in the first of two groups.

    This is Fisher's exact test of a two-by-two table with an empty cell. With groups of `own` and
    `other` rows, the chance is C(own, marked) / C(own + other, marked).
    """
    chance = math.lgamma(own + 1) - math.lgamma(own - marked + 1)
    chance -= math.lgamma(own + other + 1) - math.lgamma(own + other - marked + 1)
    return chance < math.log(level)


def too_few(seen: int, among: int, share: float, level: float) -> bool:
    """Whether a binomial count is too low for chance, by Chernoff's bound."""
    sides = ((seen, share), (among - seen, 1 - share))
    surprise = sum(rows * math.log(rows / (among * due)) for rows, due in sides if rows)
    return bool(seen < among * share and surprise > -math.log(level))
