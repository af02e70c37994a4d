"""Heaps: values that far more rows hold than hold their neighbours, as codes for missing do.

So do true zeros, limits, tariffs and round numbers. A heap is therefore doubted only if it lies
apart from the rest, or is a usual code in the tail. Less is asked if the other study lacks it.
"""

import re

import numpy as np

from kbias.data.checks.chance import too_few
from kbias.data.checks.values import MOST_GRADES, is_whole, present, sampled
from kbias.numerics.arrays import Floats, Ints, Mask

_USUAL = re.compile(r"-[1-9]|9|-?(77|88|([1-9])\2{2,}|9+[6-9])(\.9+)?")
_FEWEST = 5
"""The rows of the least heap."""
_CHANCE = 1e-4
"""How often a smooth distribution may give a value so many of the rows around it."""


def coded_heaps(
    values: Floats, others: Floats | None, *, outcome: bool = False, timed: bool = False
) -> list[float]:
    """The heaps that seem to be codes. `others` is the column in the other study, if it has it."""
    sample = present(sampled(values))
    distinct, rows = np.unique(sample, return_counts=True)
    if len(distinct) < 4:
        return []
    steps = np.diff(distinct)
    step = float(np.median(steps))
    # The only negative value, with a gap before the rest.
    if distinct[0] <= -2 and distinct[1] >= 0 and steps[0] > 1.5 * step and rows[0] >= _FEWEST:
        return [float(distinct[0])]
    nearness = np.minimum(step / steps, 1)
    beside = np.maximum(np.r_[0, rows[:-1] * nearness], np.r_[rows[1:] * nearness, 0])
    heaped = (rows >= 3 * beside) & ((rows >= _FEWEST) | (distinct == 0))
    # Where most rows are in heaps, as with doses, tariffs or rounding, one more says nothing.
    if not heaped.any() or rows[heaped & (distinct != 0)].sum() >= rows[~heaped].sum():
        return []
    rest = np.repeat(distinct[~heaped], rows[~heaped])
    low, middle, high = np.quantile(rest, [0.025, 0.5, 0.975])
    first, last = np.quantile(rest, [0.1, 0.9])
    others = np.empty(0) if others is None else present(sampled(others))
    # Follow-up often ends for all on one day, long after the last event.
    measured = not timed and (~heaped).sum() > MOST_GRADES and high > low
    # A covariate's zero may be no dose. Utilities, and days at home, score death as zero.
    scores_death = rest[-1] <= 1 or (len(others) > 0 and is_whole(rest))
    codes = []
    for at in np.flatnonzero(heaped & ((distinct < first) | (distinct > last))).tolist():
        value = float(distinct[at])
        shared = not len(others) or value in others
        if value == 0 and shared and (not outcome or scores_death):
            continue
        far = max(low - value, value - high) > (high - low) * (1 if shared else 1 / 3)
        # A trait of a hospital is held by all of its patients, whatever its value.
        singled_out = outcome or _is_usual(value) or rows[at] >= 3 * np.median(rows)
        apart = measured and far and singled_out and rows[at] < len(rest)
        if apart and _is_apart(value, rows[at], rest, middle):
            codes.append(value)
        elif _is_usual(value) and _stands_out(at, distinct, rows, beside, heaped):
            inside = rest[0] < value < rest[-1]
            if timed:
                coded = inside and value >= 99
            else:
                coded = inside or _is_no_limit(value, rows[at] / len(sample), others, middle)
            if coded:
                codes.append(value)
    return codes


def _is_usual(value: float) -> bool:
    return _USUAL.fullmatch(f"{value:.12g}") is not None


def _is_apart(value: float, rows: int, rest: Floats, middle: float) -> bool:
    """Whether hardly any of the rest come two thirds of the way out to the heap.

    Under a ceiling, even a tail as long as Pareto's with an index of 1 has a row there for every
    two that the ceiling holds. No tail leads from positive values down to zero unseen.
    """
    near = int(((rest - middle) / (value - middle) > 2 / 3).sum())
    return (not near and value <= 0 < rest[0]) or too_few(near, near + rows, 1 / 3, _CHANCE)


def _stands_out(at: int, distinct: Floats, rows: Ints, beside: Floats, heaped: Mask) -> bool:
    """Whether a heap clearly exceeds its neighbours, and every inner heap that is no code."""
    inner = np.flatnonzero(heaped[1:-1]) + 1
    rivals = [rows[k] for k in inner if distinct[k] != 0 and not _is_usual(distinct[k])]
    most = int(np.ceil(max([beside[at], *rivals])))
    return bool(rows[at] >= 3 * most and too_few(most, most + rows[at], 1 / 2, _CHANCE))


def _is_no_limit(value: float, share: float, others: Floats, middle: float) -> bool:
    """Whether too few of the other study reach this value for it to be a floor or a ceiling."""
    reach = int(((others - value) * (value - middle) >= 0).sum())
    return 3 * reach < share * len(others) and too_few(reach, len(others), share, _CHANCE)
