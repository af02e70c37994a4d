"""Weight a study's rows to a summary's population, and say how each figure was met."""

import itertools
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
from kbias.summaries.balancing import entropy_tilt
from kbias.summaries.model import Summary
from kbias.summaries.moments import QUARTILES, Moment, moments_of
from kbias.summaries.shifts import doubt_levels

# Shares that contradict each other by less than the first pass as rounded, and by more than the
# second are refused.
ROUNDED_SHARE, MOST_MISS = 0.011, 0.05
# The levels of a column may add up to as little as this: a trial may test only some people, and
# counts may be one arm's. Less is more likely a count of events. These limits are by judgement.
LEAST_KNOWN = 0.4
# They may add up to this much, if a small trial's counts were rounded.
MOST_ROUNDED = 1.15
# How much more readily a subgroup's size gives way than a figure of the baseline table.
SOFT = 1e5
# Effective rows: under the first number is an error; under the second, or this share, a warning.
FEWEST_EFFECTIVE = 10
SMALL_EFFECTIVE, SMALL_SHARE = 200, 0.1
# Half of a trial lies between its quartiles. If this share of the rows do, the trial would be half
# as spread again as the study, for a normal column; and trials are seldom the broader of the two.
MOST_BETWEEN_QUARTILES = 0.75
_IF_RANGE = "If the figures beside a median are its least and greatest, write range = [low, high]."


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
            what = f"{moment.statistic} {moment.printed};" + " within it are" * (
                moment.statistic == "range"
            )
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
    _doubt_quartiles(summary, moments, base, log)
    usable = np.ones(frame.height, dtype=bool) if usable is None else usable
    kept = usable.copy()
    for moment in moments:
        if moment.is_share and moment.target in (0, 1):
            kept &= moment.values != 1 - moment.target
    for moment in moments:
        require_in_range(summary, moment, kept)

    active, weights = _solve_with_limits(moments, base, kept)
    _judge(summary, active, base, kept, weights, log)
    if (lacking := usable & (weights == 0)).any():
        blamed = _columns_with_no_room(moments, usable)
        columns = [name for name in frame.columns if fold(name) in blamed]
        columns += [m.name for m in moments if m.statistic == "range" and (m.values == 0).any()]
        log.say(
            f"{lacking.sum():,} rows are of a kind that {summary.source} lacks, and have no weight"
            + f": its shares of {listing(columns)} leave no room for them" * bool(columns)
            + "."
        )
    return Match(base, weights, tuple(moments))


def _doubt_quartiles(summary: Summary, moments: Sequence[Moment], base: Floats, log: Log) -> None:
    """Figures beside a median are read as quartiles, unless a word or a key says otherwise."""
    under = {(m.name, m.statistic): m.mean(base) for m in moments if m.statistic in QUARTILES}
    for line in summary.baseline:
        if not line.unlabelled:
            continue
        if (share := under[line.name, "q3"] - under[line.name, "q1"]) > MOST_BETWEEN_QUARTILES:
            log.warn(
                "doubtful-summary",
                f"In {summary.source}, {line.entry} has {line.q1} to {line.q3} beside its median. "
                f"They were read as quartiles, but {share:.0%} of the rows lie between them. "
                f"{_IF_RANGE} If they are quartiles, write them as q1 and q3.",
                decisive=True,
            )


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


def require_in_range(summary: Summary, moment: Moment, kept: Mask) -> None:
    """No weights on the `kept` rows give a mean that lies beyond all their values."""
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
    elif moment.statistic == "range":
        return "no eligible row of the study lies in it"
    elif moment.is_share:
        holds = f"it holds for {'every' if side == 'above' else 'no'} eligible row of the study"
        blanks = (
            " that has a value. If a blank means no, fill it in with --derive and COALESCE(...)"
        )
        return holds + blanks * bool(side == "above" and np.isnan(moment.values).any())
    return f"every eligible row of the study lies {side} it"


def _solve_with_limits(
    moments: Sequence[Moment], base: Floats, kept: Mask
) -> tuple[list[Moment], Floats]:
    """The moments that bind, and the weights: an active-set method for the one-sided ones."""
    exact, limits = [m for m in moments if not m.side], [m for m in moments if m.side]
    binding: list[Moment] = []
    for tried in itertools.count():
        weights, tilts = _solve([*binding, *exact], base, kept)
        # A limit that pulls the wrong way is not needed. After some rounds, let none go again.
        needed = [
            m for m, tilt in zip(binding, tilts, strict=False) if m.side * tilt >= 0 or tried > 5
        ]
        worst: dict[str, tuple[float, Moment]] = {}
        for moment in limits:
            short = moment.side * (moment.target - moment.mean(weights))
            if short > worst.get(moment.name, (1e-7,))[0] and not any(moment is m for m in binding):
                worst[moment.name] = short, moment
        if not worst and len(needed) == len(binding):
            break
        binding = needed + [moment for _, moment in worst.values()]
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
        # Leave out runs of figures that the failure does not need, halving them. Culprits remain.
        culprits, run = list(moments), len(moments)
        while run > 1:
            run = (run + 1) // 2
            for end in range(len(culprits), 0, -run):
                rest = culprits[: max(end - run, 0)] + culprits[end:]
                if fails(rest, _solve(rest, base, kept)[0]):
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
            "weak-overlap",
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
        + " A subgroup's rows are its patients in both arms, not its events. If the trial lacks "
        "the value for many, give its share among the rest in [baseline]."
        * sizes
        + f" {_IF_RANGE}" * any(m.statistic in ("q1", "q3") for m in moments)
    )
