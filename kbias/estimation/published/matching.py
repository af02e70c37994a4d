"""Weight a study's rows to a summary's population, and say how each figure was met."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold, listing
from kbias.data.log import Log
from kbias.data.sentences import counted
from kbias.data.summaries.model import Summary
from kbias.data.summaries.moments import QUARTILES, Moment, moments_of
from kbias.estimation.published.balancing import entropy_tilt
from kbias.estimation.published.shifts import doubt_levels
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.units import effective_rows

# Shares that contradict each other by less than the first pass as rounded, and by more than the
# second are doubted.
ROUNDED_SHARE, MOST_MISS = 0.011, 0.05
# The levels of a column may add up to as little as this: a trial may test only some people, and
# counts may be one arm's. Less is more likely a count of events. These limits are by judgement.
LEAST_KNOWN = 0.4
# Under this sum, those who lack the value are many enough to qualify the answer.
MOSTLY_KNOWN = 0.9
# They may add up to this much, if a small trial's counts were rounded.
MOST_ROUNDED = 1.15
# How much more readily a subgroup's size gives way than a figure of the baseline table.
SOFT = 1e5
# Effective rows: under the first number is a doubt; under the second, or this share, a warning.
FEWEST_EFFECTIVE = 10
SMALL_EFFECTIVE, SMALL_SHARE = 200, 0.1
# Half of a trial lies between its quartiles. If this share of the rows do, the trial would be half
# as spread again as the study, for a normal column; and trials are seldom the broader of the two.
MOST_BETWEEN_QUARTILES = 0.75
# A standard error is under a fifth of the sd in any arm of over 25 people.
NARROWEST = 5
_IF_RANGE = "If the figures beside a median are its least and greatest, write range = [low, high]."


_HARDLY_ANY = "hardly any of the study's rows are like that"


class _UnreachableError(Exception):
    """No weights meet these figures."""

    def __init__(self, culprits: Sequence[Moment], problem: str) -> None:
        super().__init__(problem)
        self.culprits = culprits


@dataclass(frozen=True)
class Match:
    """A study's rows, weighted to look like a trial's."""

    base: Floats
    weights: Floats
    """They sum to 1. Rows of a kind that the trial lacks have 0."""
    moments: tuple[Moment, ...]
    unmet: tuple[str, ...] = ()
    """The entries that no weights can reach."""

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
            within = " within it are" if moment.statistic == "range" else ""
            what = f"{moment.statistic} {moment.printed};{within}"
        style = ".1%" if moment.is_share else ".4g"
        return (
            f"{moment.name}: {what} {before:{style}} in the rows, {after:{style}} weighted{gaps}."
        )


def match(
    summary: Summary, frame: pl.DataFrame, base: Floats | None, log: Log, usable: Mask | None = None
) -> Match:
    """Weights under which the rows have the summary's baseline table and subgroup sizes.

    A line that no weights can reach is a doubt. It is left out, so that the others are found too.
    """
    base = np.ones(frame.height) if base is None else base
    moments = _completed(summary, moments_of(summary, frame, base), log)
    doubt_levels(summary, moments, frame, base, log)
    _doubt_quartiles(summary, moments, base, log)
    _doubt_spreads(summary, moments, log)
    usable = np.ones(frame.height, dtype=bool) if usable is None else usable
    unmet: list[str] = []
    while True:
        try:
            active, weights = _weights_for(moments, base, usable)
            break
        except _UnreachableError as unreachable:
            _doubt_unreachable(summary, unreachable, log)
            unmet += dict.fromkeys(moment.entry for moment in unreachable.culprits)
            moments = [moment for moment in moments if moment.entry not in unmet]

    _qualify(summary, active, base, weights, log)
    if (lacking := usable & (weights == 0)).any():
        blamed = _columns_with_no_room(moments, usable)
        columns = [name for name in frame.columns if fold(name) in blamed]
        columns += [m.name for m in moments if m.statistic == "range" and (m.values == 0).any()]
        why = f": its shares of {listing(columns)} leave no room for them" if columns else ""
        log.say(
            counted(int(lacking.sum()))
            + f" are of a kind that {summary.source} lacks, and have no weight{why}."
        )
    return Match(base, weights, tuple(moments), tuple(unmet))


def _weights_for(moments: list[Moment], base: Floats, usable: Mask) -> tuple[list[Moment], Floats]:
    """The moments that bind, and the weights."""
    # A share of 0 or 1 leaves some rows out altogether.
    absolute = [moment for moment in moments if moment.is_share and moment.target in (0, 1)]
    kept = usable.copy()
    for moment in absolute:
        kept &= moment.values != 1 - moment.target
    if absolute and (not kept.any() or effective_rows(base[kept]) < _fewest(base)):
        raise _UnreachableError(absolute, _HARDLY_ANY)
    for moment in moments:
        if problem := _out_of_range(moment, kept):
            raise _UnreachableError([moment], problem)
    active, weights = _solve_with_limits(moments, base, kept)
    if _fails(active, base, weights) and (culprits := _culprits(active, base, kept)):
        several = len({moment.entry for moment in culprits}) > 1
        problem = f"they contradict each other, or {_HARDLY_ANY}" if several else _HARDLY_ANY
        raise _UnreachableError(culprits, problem)
    return active, weights


def _doubt_quartiles(summary: Summary, moments: Sequence[Moment], base: Floats, log: Log) -> None:
    """Figures beside a median are read as quartiles, unless a word or a key says otherwise."""
    under = {(m.name, m.statistic): m.mean(base) for m in moments if m.statistic in QUARTILES}
    for line in summary.baseline:
        if not line.unlabelled:
            continue
        if (share := under[line.name, "q3"] - under[line.name, "q1"]) > MOST_BETWEEN_QUARTILES:
            log.doubt(
                "doubtful-summary",
                line.name,
                f"In {summary.source}, {line.entry} has {line.q1} to {line.q3} beside its median. "
                f"They were read as quartiles, but {share:.0%} of the rows lie between them. "
                f"{_IF_RANGE} If they are quartiles, write them as q1 and q3.",
            )


def _doubt_spreads(summary: Summary, moments: Sequence[Moment], log: Log) -> None:
    """Some papers print a standard error beside a mean, where others print the sd."""
    means = {moment.name: moment for moment in moments if moment.statistic == "mean"}
    for moment in moments:
        if moment.statistic != "sd" or summary.written:
            continue
        values = means[moment.name].values
        known = ~np.isnan(values)
        # By the quartiles, since a few extreme values would widen the rows' sd.
        quartiles = np.quantile(values[known], (0.25, 0.75)) if known.any() else np.zeros(2)
        if (spread := np.ptp(quartiles) / 1.35) > NARROWEST * moment.target**0.5:
            log.doubt(
                "doubtful-summary",
                moment.name,
                f"In {summary.source}, {moment.entry} has an sd of {moment.printed}, but the rows' "
                f"is about {spread:.2g}. If the paper prints a standard error, leave it out. If "
                "its people had so narrow a range, add that criterion to eligible.",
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
            _tell_of_scaling(summary, family, total, log)
    return moments


def _tell_of_scaling(summary: Summary, family: Sequence[Moment], total: float, log: Log) -> None:
    """Under 100%, the rest lack the value. Over it, counts were rounded, or a figure is wrong."""
    said = f"In {summary.source}, {_entries(family)} add up to {total:.1%}"
    column = min(family[0].columns)
    if total > 1 and not summary.written:
        message = f"{said}, though no row is in two of them. Check them against the paper."
        log.doubt("doubtful-summary", column, message)
    elif total < MOSTLY_KNOWN:
        message = (
            f"{said}, and were scaled to 100%. That takes the rest to lack the value by chance."
        )
        log.warn("missing-values", message, column=column)
    else:
        log.say(f"{said}, and were scaled to 100%.")


def _out_of_range(moment: Moment, kept: Mask) -> str | None:
    """No weights on the `kept` rows give a mean that lies beyond all their values."""
    values = moment.values[kept & ~np.isnan(moment.values)]
    if len(values) == 0:
        return "no eligible row of the study has a value for it"
    if moment.side != 1 and values.min() > moment.target + moment.rounding:
        return _beyond(moment, "above")
    if moment.side != -1 and values.max() < moment.target - moment.rounding:
        return _beyond(moment, "below")
    if moment.statistic == "share" and np.ptp(values) == 0 and values[0] != moment.target:
        return _beyond(moment, "above" if values[0] else "below")
    return None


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
        return holds + blanks if side == "above" and np.isnan(moment.values).any() else holds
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


def _missed(moment: Moment, weights: Floats, allowed: float) -> bool:
    slack = allowed if moment.is_share else 1e-6 * float(np.nanstd(moment.values))
    return not abs(moment.mean(weights) - moment.target) <= max(moment.rounding, slack)


def _fewest(base: Floats) -> float:
    return min(FEWEST_EFFECTIVE, effective_rows(base) / 2)


def _fails(moments: Sequence[Moment], base: Floats, weights: Floats) -> bool:
    few = effective_rows(weights) < _fewest(base)
    return few or any(_missed(moment, weights, MOST_MISS) for moment in moments)


def _culprits(moments: Sequence[Moment], base: Floats, kept: Mask) -> list[Moment]:
    """Leave out runs of figures that the failure does not need, halving them. Culprits remain."""
    culprits, run = list(moments), len(moments)
    while run > 1:
        run = (run + 1) // 2
        for end in range(len(culprits), 0, -run):
            rest = culprits[: max(end - run, 0)] + culprits[end:]
            if _fails(rest, base, _solve(rest, base, kept)[0]):
                culprits = rest
    return culprits


def _qualify(
    summary: Summary, moments: list[Moment], base: Floats, weights: Floats, log: Log
) -> None:
    """Say where the weights fall short."""
    if off := [moment for moment in moments if _missed(moment, weights, ROUNDED_SHARE)]:
        log.say(
            f"In {summary.source}, {_entries(off)} cannot be met exactly beside the other figures, "
            f"and came within {MOST_MISS * 100:g} percentage points."
        )
    effective = effective_rows(weights)
    if effective < max(SMALL_SHARE * effective_rows(base), min(SMALL_EFFECTIVE, len(base) / 2)):
        log.warn(
            "weak-overlap",
            f"Weighted to {summary.source}, the study's "
            + counted(len(base))
            + " count as only "
            + counted(round(effective))
            + ". The populations differ greatly, so the estimates rest on few rows. Check the "
            "units of the baseline table, and the criteria of eligibility.",
            decisive=True,
        )


def _entries(moments: Sequence[Moment]) -> str:
    names = dict.fromkeys(
        f"{m.entry} ({m.printed if m.statistic == 'size' else f'{m.statistic} {m.printed}'})"
        for m in moments
    )
    return " and ".join(names)


def _doubt_unreachable(summary: Summary, unreachable: _UnreachableError, log: Log) -> None:
    moments, first = unreachable.culprits, unreachable.culprits[0]
    advice = [
        "Check the figures and their units. If they are right, the two studies are of different "
        "people, and a gap between them is no evidence of bias."
    ]
    if any(moment.statistic == "size" for moment in moments):
        advice.append(
            "A subgroup's rows are its patients in both arms, not its events. If the trial lacks "
            "the value for many, give its share among the rest in [baseline]."
        )
    if any(moment.statistic in ("q1", "q3") for moment in moments):
        advice.append(_IF_RANGE)
    log.doubt(
        "summary-mismatch",
        min(first.columns, default=first.name),
        f"In {summary.source}, no weights can reach {_entries(moments)}: {unreachable}. "
        + " ".join(advice),
    )
