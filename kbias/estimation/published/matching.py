"""Weight a study's rows to a summary's population, and say how each figure was met."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold, listing
from kbias.data.log import Log
from kbias.data.sentences import counted
from kbias.data.summaries.model import Summary
from kbias.data.summaries.moments import QUARTILES, Moment, entries_of
from kbias.estimation.published.baseline import IF_RANGE, ROUNDED_SHARE, checked_moments, families
from kbias.estimation.published.weighting import MOST_MISS, UnreachableError, missed, weights_for
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.units import effective_rows

SMALL_EFFECTIVE, SMALL_SHARE = 200, 0.1
"""An effective sample size under this number, or this share of the rows, is warned of."""
LARGE_SHIFT, MOST_NAMED = 0.25, 3
"""Standardised differences from this size are remarked on, and so many of them named."""
FAR_SHIFT = 1.0
"""With a figure out of reach and this standardised difference, the people are others."""
FEWEST_QUOTED = 100
"""The share of fewer rows than this is not quoted, as a report may have to mask their number."""


@dataclass(frozen=True)
class Match:
    """A study's rows, weighted to resemble a summary's people."""

    base: Floats
    weights: Floats
    """They sum to 1. Rows of a kind that the summary lacks have 0."""
    moments: tuple[Moment, ...]
    usable: Mask
    """The rows that could have been given weight."""
    unmet: tuple[str, ...] = ()
    """The entries that no weights can reach."""
    is_of_other_people: bool = False
    """Whether one of those shows that the summary's effects cannot be carried to these rows."""

    def among(self, rows: Mask) -> "Match":
        """Matched again on these rows alone. If that fails, the others just lose their weight."""
        try:
            weights = weights_for(self.moments, self.base, rows)
        except UnreachableError:
            weights = self.weights * rows
        return replace(self, weights=weights, usable=rows)

    def lines(self) -> Iterator[str]:
        """A sentence for each figure."""
        for moment in (moment for moment in self.moments if moment.side != -1):
            before, after = (moment.figure(weights) for weights in (self.base, self.weights))
            unknown = int(np.isnan(moment.values).sum())
            gaps = f" ({unknown:,} rows lack it)" if unknown else ""
            which = " within it are" if moment.statistic == "range" else ""
            if moment.statistic in QUARTILES:
                which = " at or under it are" if moment.side else " under it are"
            style = ".1%" if moment.is_share else ".4g"
            yield (
                f"{moment.name}: {moment.statistic} {moment.printed};{which} {before:{style}} in "
                f"the rows, {after:{style}} weighted{gaps}."
            )

    def large_shifts(self) -> list[str]:
        """A remark on the figures that the weights moved furthest, if they moved far."""
        shifts = {m: round(m.shift(self.base), 6) for m in self.moments if not m.side}
        moved: dict[frozenset[str], str] = {}
        for moment in sorted(shifts, key=lambda moment: -shifts[moment]):
            if shifts[moment] >= LARGE_SHIFT:
                columns = moment.columns or frozenset([fold(moment.name)])
                moved.setdefault(columns, _move(moment, self.base))
        named = "; ".join(list(moved.values())[:MOST_NAMED])
        remark = f"The rows needed heavy weighting to resemble the summary: {named}."
        return [remark] if moved else []

    def shortfalls(self, source: str, columns: list[str]) -> Log:
        """Where the weights fall short. `source` is the summary's name, and `columns` the rows'."""
        log, base, weights = Log(), self.base, self.weights
        if off := [moment for moment in self.moments if missed(moment, weights, ROUNDED_SHARE)]:
            log.say(
                f"In {source}, {entries_of(off)} cannot be met exactly beside the other figures, "
                f"and came within {MOST_MISS * 100:g} percentage points."
            )
        effective = effective_rows(weights)
        if effective < max(SMALL_SHARE * effective_rows(base), min(SMALL_EFFECTIVE, len(base) / 2)):
            log.warn(
                "weak-overlap",
                f"Weighted to {source}, the study's "
                + counted(len(base))
                + " count as only "
                + counted(round(effective))
                + ". The populations differ greatly, so the estimates rest on few rows. Check the "
                "units of the baseline table, and the criteria of eligibility.",
                decisive=True,
            )
        if lacking := int((self.usable & (weights == 0)).sum()):
            blamed = self._columns_with_no_room(columns)
            why = f": its shares of {listing(blamed)} leave no room for them" if blamed else ""
            log.say(
                counted(lacking) + f" are of a kind that {source} lacks, and have no weight{why}."
            )
        return log

    def _columns_with_no_room(self, columns: list[str]) -> list[str]:
        """Those whose range or classes hold all of the summary's people, but not all the rows."""
        full: set[str] = set()
        for family in families(self.moments):
            classes = np.sum([moment.values[self.usable] for moment in family], axis=0)
            fills = sum(moment.target for moment in family) > 1 - 1e-6
            if fills and (classes == 0).any() and not (classes > 1).any():
                full |= family[0].columns
        ranges = [m.name for m in self.moments if m.statistic == "range" and (m.values == 0).any()]
        return [name for name in columns if fold(name) in full] + ranges


def match(summary: Summary, frame: pl.DataFrame, base: Floats | None, log: Log) -> Match:
    """Weights under which the rows have the summary's baseline table and subgroup sizes.

    A line that no weights can reach is a doubt. It is left out, so that the others are found too.
    """
    base = np.ones(frame.height) if base is None else base
    moments, usable = checked_moments(summary, frame, base, log), np.ones(frame.height, dtype=bool)
    unmet: list[str] = []
    is_of_other_people = False
    while True:
        try:
            weights = weights_for(moments, base, usable)
        except UnreachableError as unreachable:
            _doubt_unreachable(summary, unreachable, log)
            unmet += dict.fromkeys(moment.entry for moment in unreachable.culprits)
            is_of_other_people |= any(_is_beyond(m, base) for m in moments if m.entry in unmet)
            moments = [moment for moment in moments if moment.entry not in unmet]
        else:
            return Match(base, weights, tuple(moments), usable, tuple(unmet), is_of_other_people)


def _is_beyond(moment: Moment, base: Floats) -> bool:
    """Whether the summary's typical person lies far beyond the rows, in one number."""
    return moment.statistic in ("mean", "median") and moment.shift(base) > FAR_SHIFT


def _doubt_unreachable(summary: Summary, unreachable: UnreachableError, log: Log) -> None:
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
        advice.append(IF_RANGE)
    log.doubt(
        "summary-mismatch",
        min(first.columns, default=first.name),
        f"In {summary.source}, no weights can reach {entries_of(moments)}: {unreachable}. "
        + " ".join(advice),
    )


def _move(moment: Moment, base: Floats) -> str:
    if not moment.is_share:
        figures = f"from {moment.figure(base):.3g} to {moment.printed}"
        return f"the {moment.statistic} of {moment.name} {figures}"
    name = f"{moment.name} under {moment.printed}" if moment.statistic in QUARTILES else moment.name
    fewest = min((moment.values == 0).sum(), (moment.values == 1).sum())
    before = f" from {moment.mean(base):.0%}" if fewest >= FEWEST_QUOTED else ""
    return f"{name}{before} to {moment.target:.0%}"
