"""Figures of a summary that the rows are far from: who was studied, or a level spelt twice."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold, listing, pasted
from kbias.data.log import Log
from kbias.data.summaries.groups import texts_in
from kbias.data.summaries.model import Summary
from kbias.data.summaries.moments import QUARTILES, Moment
from kbias.numerics.arrays import Floats
from kbias.numerics.codes import levels, numbers
from kbias.settings.values import join_list

# In standard deviations.
LARGE_SHIFT, DOUBTFUL_SHIFT = 0.25, 0.1
MOST_NAMED = 3
# The share of fewer rows than this is not quoted, as a report may have to mask their number.
FEWEST_QUOTED = 100
_OTHERWISE = frozenset(
    ("no", "non", "not", "never", "without", "ex", "former", "past", "prior", "previous", "pre")
)


def _shift(moment: Moment, base: Floats) -> float:
    mean = moment.mean(base)
    spread = float(np.nanstd(moment.values))
    if moment.is_share:
        spread = ((mean * (1 - mean) + moment.target * (1 - moment.target)) / 2) ** 0.5
    return abs(moment.target - mean) / spread if spread else 0.0


def large_shifts(moments: tuple[Moment, ...], base: Floats) -> list[str]:
    """A remark on the figures that the weights moved furthest, if they moved far."""
    moved: dict[object, str] = {}
    for moment in sorted(moments, key=lambda m: -round(_shift(m, base), 6)):
        if not moment.side and _shift(moment, base) >= LARGE_SHIFT:
            moved.setdefault(moment.columns or frozenset([fold(moment.name)]), _move(moment, base))
    named = "; ".join(list(moved.values())[:MOST_NAMED])
    return [f"The rows needed heavy weighting to resemble the summary: {named}."] if moved else []


def _move(moment: Moment, base: Floats) -> str:
    if not moment.is_share:
        figures = f"from {moment.figure(base):.3g} to {moment.printed}"
        return f"the {moment.statistic} of {moment.name} {figures}"
    name = f"{moment.name} under {moment.printed}" if moment.statistic in QUARTILES else moment.name
    fewest = min((moment.values == 0).sum(), (moment.values == 1).sum())
    before = f" from {moment.mean(base):.0%}" if fewest >= FEWEST_QUOTED else ""
    return f"{name}{before} to {moment.target:.0%}"


def doubt_levels(
    summary: Summary, moments: list[Moment], frame: pl.DataFrame, base: Floats, log: Log
) -> None:
    """Doubt a share that is far off, if a level that looks like the named one would explain it."""
    rules = [*(line.name for line in summary.baseline), *(e.group for e in summary.effects)]
    named = {fold(text) for rule in rules for text in texts_in(rule)}
    told = set()
    for moment in moments:
        if len(moment.columns) != 1 or _shift(moment, base) < DOUBTFUL_SHIFT:
            continue
        for column in (frame[name] for name in frame.columns if fold(name) in moment.columns):
            for level, twins in _twins(moment, column, base, named):
                if (column.name, level) in told:
                    continue
                told.add((column.name, level))
                merged = join_list([f"{column.name}:{twin}={level}" for twin in twins])
                log.doubt(
                    "similar-spelling",
                    column.name,
                    f"In {summary.source}, {moment.entry} is {moment.target:.0%}, far from the "
                    f"rows' share. The column {column.name!r} also has {listing(twins)}, which is "
                    f"not counted as {level!r} and would explain the gap. If they mean the same, "
                    f"add --rename {pasted(merged)}.",
                )


def _twins(
    moment: Moment, column: pl.Series, base: Floats, named: set[str]
) -> Iterator[tuple[str, list[str]]]:
    """Each level of the condition, with the like ones whose merging would halve the gap."""
    names, codes = levels(column) or [], numbers(column)
    own, known = set(map(fold, texts_in(moment.name))), ~np.isnan(moment.values)
    for code, level in enumerate(names):
        if fold(level) not in own or not (rows := known & (codes == code)).any():
            continue
        like = [i for i, name in enumerate(names) if fold(name) not in named and alike(level, name)]
        merged = np.where(np.isin(codes, like), moment.values[rows][0], moment.values)
        share = np.average(merged[known], weights=base[known])
        if abs(share - moment.target) < abs(moment.mean(base) - moment.target) / 2:
            yield level, [names[i] for i in like]


def alike(one: str, other: str) -> bool:
    """Whether one may be the other with more words, cut short, or mistyped."""
    words = (re.findall(r"[^\W\d_]+|\d+|[<>+]|-$", fold(text)) for text in (one, other))
    short, long = sorted(words, key=len)
    if not short or "".join(short) == "".join(long):
        return bool(short)
    rest = [word for word in long if not any(_same_word(word, each) for each in short)]
    found = all(any(_same_word(word, each) for each in long) for word in short)
    return found and not any(word in _OTHERWISE or not word.isalpha() for word in rest)


def _same_word(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    if short == long or not long.isalpha() or re.fullmatch("[ivx]+[abc]?|.{,2}", long):
        return short == long
    if long.startswith(short):
        return short not in _OTHERWISE
    return short[0] == long[0] and SequenceMatcher(None, short, long).ratio() > 0.9
