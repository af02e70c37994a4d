"""Weight a study's rows to a summary's population, and say how each figure was met."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold, listing
from kbias.data.log import Log
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.units import effective_rows
from kbias.summaries.balancing import entropy_weights
from kbias.summaries.model import Summary
from kbias.summaries.moments import QUARTILES, Moment, moments_of
from kbias.summaries.shifts import doubt_levels

# Shares that contradict each other by less than the first pass as rounded, and by more than the
# second are refused.
ROUNDED_SHARE, MOST_MISS = 0.011, 0.05
# The levels of a column may add up to as little as this, since a trial lacks some values.
LEAST_KNOWN = 0.7
# They may add up to this much, if a small trial's counts were rounded.
MOST_ROUNDED = 1.15
SOFT = 1e5
FEWEST_EFFECTIVE = 10
SMALL_EFFECTIVE, SMALL_SHARE = 200, 0.1


@dataclass(frozen=True)
class Match:
    """A study's rows, weighted to look like a trial's."""

    base: Floats
    weights: Floats
    """They sum to 1. Rows of a kind that the trial lacks have 0."""
    moments: tuple[Moment, ...]

    @property
    def effective_rows(self) -> float:
        return effective_rows(self.weights)

    def lines(self) -> list[str]:
        """A sentence for each figure."""
        return [self._line(moment) for moment in self.moments if moment.side != -1]

    def _line(self, moment: Moment) -> str:
        before, after = (moment.figure(weights) for weights in (self.base, self.weights))
        unknown = int(np.isnan(moment.values).sum())
        gaps = f" ({unknown:,} rows lack it)" if unknown else ""
        if moment.statistic in QUARTILES:
            which = "at or under" if moment.side else "under"
            what = f"{moment.statistic} {moment.printed}; {which} it are"
        else:
            what = f"{moment.statistic} {moment.printed};"
        style = ".1%" if moment.is_share else ".4g"
        return (
            f"{moment.name}: {what} {before:{style}} in the rows, {after:{style}} weighted{gaps}."
        )


def match(
    summary: Summary, frame: pl.DataFrame, base: Floats | None, log: Log, usable: Mask | None = None
) -> Match:
    """Weights under which the rows have the summary's baseline table and subgroup sizes."""
    base = np.ones(frame.height) if base is None else base
    moments = _completed(summary, moments_of(summary, frame, base), log)
    doubt_levels(summary, moments, frame, base, log)
    usable = np.ones(frame.height, dtype=bool) if usable is None else usable
    kept = usable.copy()
    for moment in moments:
        if moment.is_share and moment.target in (0, 1):
            kept &= moment.values != 1 - moment.target
    for moment in moments:
        _require_in_range(summary, moment, kept)

    active = [moment for moment in moments if not moment.side]
    waiting = [moment for moment in moments if moment.side]
    while True:
        weights = _solve(active, base, kept)
        short = [m.side * (m.target - m.mean(weights)) for m in waiting]
        if max(short, default=0) < 1e-7:
            break
        active.append(waiting.pop(int(np.argmax(short))))
    _judge(summary, active, base, kept, weights, log)
    if (lacking := usable & (weights == 0)).any():
        blamed = _columns_with_no_room(moments, usable)
        columns = [name for name in frame.columns if fold(name) in blamed]
        log.say(
            f"{lacking.sum():,} rows are of a kind that {summary.source} lacks, and have no weight"
            + f": its shares of {listing(columns)} leave no room for them" * bool(columns)
            + "."
        )
    return Match(base, weights, tuple(moments))


def _families(moments: Sequence[Moment]) -> list[list[int]]:
    """The places of the shares, and of the sizes, that are of the same columns."""
    families: dict[tuple[str, frozenset[str]], list[int]] = defaultdict(list)
    for place, moment in enumerate(moments):
        if moment.columns:
            families[moment.statistic, moment.columns].append(place)
    return list(families.values())


def _columns_with_no_room(moments: Sequence[Moment], rows: Mask) -> set[str]:
    """Those whose classes fill the trial, though some rows are in none, as 'Unknown' is."""
    columns: set[str] = set()
    for places in _families(moments):
        classes = np.sum([moments[place].values[rows] for place in places], axis=0)
        full = sum(moments[place].target for place in places) > 1 - 1e-6
        if full and (classes == 0).any() and not (classes > 1).any():
            columns |= moments[places[0]].columns
    return columns


def _completed(summary: Summary, moments: list[Moment], log: Log) -> list[Moment]:
    """Shares that split the study into classes are scaled so that they add up to 1."""
    for places in _families(moments):
        family = [moments[place] for place in places]
        classes = np.sum([moment.values for moment in family], axis=0)
        total = sum(moment.target for moment in family)
        splits = len(family) > 1 and (classes[~np.isnan(classes)] == 1).all()
        if not (splits and LEAST_KNOWN <= total <= MOST_ROUNDED):
            continue
        for place, moment in zip(places, family, strict=True):
            moments[place] = replace(moment, target=moment.target / total)
        if abs(total - 1) > max(ROUNDED_SHARE, sum(moment.rounding for moment in family)):
            log.warn(
                "summary-inconsistent",
                f"In {summary.source}, {_entries(family)} add up to {total:.1%}, and were scaled "
                "to 100%. That is right if the trial lacks the value for the rest.",
            )
    return moments


def _require_in_range(summary: Summary, moment: Moment, kept: Mask) -> None:
    values = moment.values[kept & ~np.isnan(moment.values)]
    if len(values) == 0:
        problem = "no eligible row of the study has a value for it"
    elif moment.side != 1 and values.min() > moment.target + moment.rounding:
        problem = _beyond(moment, "above")
    elif moment.side != -1 and values.max() < moment.target - moment.rounding:
        problem = _beyond(moment, "below")
    elif moment.statistic == "share" and np.ptp(values) == 0 and values[0] != moment.target:
        problem = _beyond(moment, "above" if values[0] else "below")
    else:
        return
    raise _unreachable(summary, [moment], problem)


def _beyond(moment: Moment, side: str) -> str:
    if moment.statistic == "sd":
        return (
            f"the study's values lie {'further from' if side == 'above' else 'nearer to'} its mean"
        )
    if moment.statistic in QUARTILES:
        side = "below" if side == "above" else "above"
    elif moment.is_share:
        holds = f"it holds for {'every' if side == 'above' else 'no'} eligible row of the study"
        blanks = (
            " that has a value. If a blank means no, fill it in with --derive and COALESCE(...)"
        )
        return holds + blanks * bool(side == "above" and np.isnan(moment.values).any())
    return f"every eligible row of the study lies {side} it"


def _solve(moments: Sequence[Moment], base: Floats, kept: Mask) -> Floats:
    columns, softness, patterns = [], [], set()
    for moment in moments:
        values = moment.values[kept]
        unknown = np.isnan(values)
        spread = 0.5 if moment.is_share else float(np.nanstd(values)) or 1.0
        columns.append(np.nan_to_num(values - moment.target) / spread)
        # A subgroup's size gives way before the baseline table does.
        softness.append(SOFT if moment.statistic == "size" else 1.0)
        if unknown.any() and unknown.tobytes() not in patterns:
            # Otherwise any mean could be met by moving all weight to the rows that lack a value.
            patterns.add(unknown.tobytes())
            columns.append(unknown - np.average(unknown, weights=base[kept]))
            softness.append(SOFT)
    gaps = np.array(columns).reshape(len(columns), int(kept.sum())).T
    weights = np.zeros(len(base))
    weights[kept] = entropy_weights(gaps, base[kept], np.array(softness))
    return np.where(weights > 1e-8 * base / base.sum(), weights, 0.0)


def _judge(
    summary: Summary, moments: list[Moment], base: Floats, kept: Mask, weights: Floats, log: Log
) -> None:
    def missed(moment: Moment, weights: Floats, allowed: float) -> bool:
        slack = allowed if moment.is_share else 1e-6 * float(np.nanstd(moment.values))
        return not abs(moment.mean(weights) - moment.target) <= max(moment.rounding, slack)

    def fails(some: list[Moment], weights: Floats) -> bool:
        few = effective_rows(weights) < min(FEWEST_EFFECTIVE, effective_rows(base) / 2)
        return few or any(missed(moment, weights, MOST_MISS) for moment in some)

    if fails(moments, weights):
        # Leave out each figure that the failure does not need. The culprits remain.
        culprits = list(moments)
        for moment in reversed(moments):
            rest = [other for other in culprits if other is not moment]
            if fails(rest, _solve(rest, base, kept)):
                culprits = rest
        problem = "hardly any of the study's rows are like that"
        if len(culprits) > 1:
            problem = f"they contradict each other, or {problem}"
        raise _unreachable(summary, culprits, problem)
    if off := [moment for moment in moments if missed(moment, weights, ROUNDED_SHARE)]:
        log.warn(
            "summary-inconsistent",
            f"In {summary.source}, {_entries(off)} cannot be met exactly beside the other figures, "
            f"and came within {MOST_MISS:.0%} of the trial. Check them against the paper.",
        )
    effective = effective_rows(weights)
    if effective < max(SMALL_SHARE * effective_rows(base), min(SMALL_EFFECTIVE, len(base) / 2)):
        log.warn(
            "small-effective-size",
            f"Weighted to {summary.source}, the study's {len(base):,} rows count as only "
            f"{effective:,.0f}. The populations differ greatly, so the estimates rest on few "
            "rows. Check the units of the baseline table, and the criteria of eligibility.",
            decisive=True,
        )


def _entries(moments: Sequence[Moment]) -> str:
    names = dict.fromkeys(
        f"{m.entry} ({m.printed if m.statistic == 'size' else f'{m.statistic} {m.printed}'})"
        for m in moments
    )
    return " and ".join(names)


def _unreachable(summary: Summary, moments: Sequence[Moment], problem: str) -> DataError:
    sizes = any(moment.statistic == "size" for moment in moments)
    return DataError(
        f"In {summary.source}, no weights can reach {_entries(moments)}: {problem}. Check the "
        "figures and their units, or leave that out."
        + " A subgroup's rows are its patients in both arms, not its events."
        * sizes
    )
