"""Whether a share of a summary is far from the rows' because they spell its level in two ways."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold, listing
from kbias.data.log import Log
from kbias.data.remedies import rename
from kbias.data.summaries.groups import texts_in
from kbias.data.summaries.model import Summary
from kbias.data.summaries.moments import Moment
from kbias.numerics.arrays import Floats
from kbias.numerics.codes import levels, numbers

DOUBTFUL_SHIFT = 0.1
"""A standardised difference."""
_NEGATIONS = frozenset(
    ("no", "non", "not", "never", "without", "ex", "former", "past", "prior", "previous", "pre")
)


def doubt_levels(
    summary: Summary, moments: list[Moment], frame: pl.DataFrame, base: Floats, log: Log
) -> None:
    """Doubt a share that is far off, if a level that looks like the named one would explain it."""
    rules = [*(line.name for line in summary.baseline), *(e.group for e in summary.effects)]
    named = {fold(text) for rule in rules for text in texts_in(rule)}
    told = set()
    for moment in moments:
        if len(moment.columns) != 1 or moment.shift(base) < DOUBTFUL_SHIFT:
            continue
        for column in (frame[name] for name in frame.columns if fold(name) in moment.columns):
            for level, twins in _twins(moment, column, base, named):
                if (column.name, level) in told:
                    continue
                told.add((column.name, level))
                log.doubt(
                    "similar-spelling",
                    column.name,
                    f"In {summary.source}, {moment.entry} is {moment.target:.0%}, far from the "
                    f"rows' share. The column {column.name!r} also has {listing(twins)}, which is "
                    f"not counted as {level!r} and would explain the gap. If they mean the same, "
                    f"add {rename(column.name, dict.fromkeys(twins, level))}.",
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
    return found and not any(word in _NEGATIONS or not word.isalpha() for word in rest)


def _same_word(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    if short == long or not long.isalpha() or re.fullmatch("[ivx]+[abc]?|.{,2}", long):
        return short == long
    if long.startswith(short):
        return short not in _NEGATIONS
    return short[0] == long[0] and SequenceMatcher(None, short, long).ratio() > 0.9
