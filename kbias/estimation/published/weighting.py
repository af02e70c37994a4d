"""Weights under which rows have some moments; or else the moments that no weights can reach."""

import itertools
from collections.abc import Sequence

import numpy as np

from kbias.data.summaries.moments import QUARTILES, Moment
from kbias.estimation.published.balancing import entropy_tilt
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.units import effective_rows

MOST_MISS = 0.05
"""A share that is missed by more than this is not reached. By judgement."""
FEWEST_EFFECTIVE = 10
"""Nor are moments that leave an effective sample size under this."""
SOFT = 1e5
"""How much more readily a subgroup's size gives way than a figure of the baseline table."""
_HARDLY_ANY = "hardly any of the study's rows are like that"


class UnreachableError(Exception):
    """No weights meet the `culprits`. The message says why."""

    def __init__(self, culprits: Sequence[Moment], problem: str) -> None:
        super().__init__(problem)
        self.culprits = culprits


def weights_for(moments: Sequence[Moment], base: Floats, usable: Mask) -> Floats:
    """The weights nearest to `base` that meet the moments. They sum to 1 over the `usable` rows."""
    # A share of 0 or 1 leaves some rows out altogether.
    absolute = [moment for moment in moments if moment.is_share and moment.target in (0, 1)]
    kept = usable.copy()
    for moment in absolute:
        kept &= moment.values != 1 - moment.target
    if absolute and (not kept.any() or _too_few(base[kept], base)):
        raise UnreachableError(absolute, _HARDLY_ANY)
    for moment in moments:
        if problem := _out_of_range(moment, kept):
            raise UnreachableError([moment], problem)
    active, weights = _solve_with_limits(moments, base, kept)
    if _fails(active, base, weights) and (culprits := _culprits(active, base, kept)):
        several = len({moment.entry for moment in culprits}) > 1
        problem = f"they contradict each other, or {_HARDLY_ANY}" if several else _HARDLY_ANY
        raise UnreachableError(culprits, problem)
    return weights


def _out_of_range(moment: Moment, kept: Mask) -> str | None:
    """Why the target lies beyond all the `kept` rows' values, if it does."""
    values = moment.values[kept & ~np.isnan(moment.values)]
    if len(values) == 0:
        return "no eligible row of the study has a value for it"
    # A share that no row varies in cannot be moved at all.
    slack = 0.0 if moment.statistic == "share" and np.ptp(values) == 0 else moment.rounding
    above = moment.side != 1 and values.min() > moment.target + slack
    below = moment.side != -1 and values.max() < moment.target - slack
    if not (above or below):
        return None
    if moment.statistic == "sd":
        return f"the study's values lie {'further from' if above else 'nearer to'} its mean"
    if moment.statistic == "range":
        return "no eligible row of the study lies in it"
    if moment.statistic == "mean":
        return f"every eligible row of the study lies {'above' if above else 'below'} it"
    if moment.statistic in QUARTILES:  # Its values mark the rows that are under it.
        return f"every eligible row of the study lies {'below' if above else 'above'} it"
    holds = f"it holds for {'every' if above else 'no'} eligible row of the study"
    blanks = " that has a value. If a blank means no, fill it in with --derive and COALESCE(...)"
    return holds + blanks if above and np.isnan(moment.values).any() else holds


def _solve_with_limits(
    moments: Sequence[Moment], base: Floats, kept: Mask
) -> tuple[list[Moment], Floats]:
    """The moments that bind, and the weights: an active-set method for the one-sided ones."""
    exact, limits = [m for m in moments if not m.side], [m for m in moments if m.side]
    binding: list[Moment] = []
    for tried in itertools.count():
        weights, tilts = _solve([*binding, *exact], base, kept)
        # A limit whose multiplier has the wrong sign is released, but only in the first rounds.
        needed = [
            m for m, tilt in zip(binding, tilts, strict=False) if m.side * tilt >= 0 or tried > 5
        ]
        broken = [m for m in limits if m.miss(weights) > 1e-7 and m not in binding]
        if not broken and len(needed) == len(binding):
            break
        # Of each column's limits, the most broken one joins.
        worst = {m.name: m for m in sorted(broken, key=lambda m: m.miss(weights))}
        binding = [*needed, *worst.values()]
    return [*exact, *binding], weights


def _solve(moments: Sequence[Moment], base: Floats, kept: Mask) -> tuple[Floats, Floats]:
    """The weights, and each moment's Lagrange multiplier."""
    columns, patterns = [], {}
    for moment in moments:
        values = moment.values[kept]
        unknown = np.isnan(values)
        spread = 0.5 if moment.is_share else float(np.nanstd(values)) or 1.0
        columns.append(np.where(unknown, 0, values - moment.target) / spread)
        if unknown.any():
            # Otherwise any mean could be met by moving all weight to the rows that lack a value.
            patterns[unknown.tobytes()] = unknown - np.average(unknown, weights=base[kept])
    softness = [SOFT if m.statistic == "size" else 1.0 for m in moments] + [SOFT] * len(patterns)
    gaps = np.array([*columns, *patterns.values()]).reshape(len(softness), int(kept.sum())).T
    weights = np.zeros(len(base))
    weights[kept], tilts = entropy_tilt(gaps, base[kept], np.array(softness))
    return np.where(weights > 1e-8 * base / base.sum(), weights, 0.0), tilts


def missed(moment: Moment, weights: Floats, allowed: float) -> bool:
    """By more than its rounding and, for a share, by more than is `allowed`."""
    slack = allowed if moment.is_share else 1e-6 * float(np.nanstd(moment.values))
    return not moment.miss(weights) <= max(moment.rounding, slack)


def _too_few(weights: Floats, base: Floats) -> bool:
    return effective_rows(weights) < min(FEWEST_EFFECTIVE, effective_rows(base) / 2)


def _fails(moments: Sequence[Moment], base: Floats, weights: Floats) -> bool:
    return _too_few(weights, base) or any(missed(each, weights, MOST_MISS) for each in moments)


def _culprits(moments: Sequence[Moment], base: Floats, kept: Mask) -> list[Moment]:
    """A small set that still fails, found by leaving out ever shorter runs of the moments."""
    culprits, run = list(moments), len(moments)
    while run > 1:
        run = (run + 1) // 2
        for end in range(len(culprits), 0, -run):
            rest = culprits[: max(end - run, 0)] + culprits[end:]
            if _fails(rest, base, _solve(rest, base, kept)[0]):
                culprits = rest
    return culprits
