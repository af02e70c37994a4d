"""Doubts about the levels that a condition names: their spelling, and their order."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self, TypeAlias

import polars as pl

from kbias.data import limits, remedies
from kbias.data.cells.base import Cells
from kbias.data.cells.spelling import fold, listing, written_key
from kbias.data.log import Log
from kbias.data.source import Source
from kbias.data.sql.columns import Constant, levels_meant
from kbias.data.sql.quoting import literal, quote_name

_CODE = re.compile(r"[A-Z]{0,2}[0-9][0-9.]*[A-Za-z]?|(I{1,3}|IV|VI{0,3})?[A-Ea-e]?")
"""The alphabet orders codes such as E11.9, and stages such as IIIA."""
_GRADES = ("none", "low|mild", "mid|medium|moderate|intermediate", "high|severe")
_FEW_LEVELS = 12
_MOST_LEVELS = 50_000
"""More than a list of diagnoses has. Beyond it, a column holds measurements or identifiers."""
_EXPECTED = 3
"""Where so many rows of a level are due, chance leaves none once in 20 times."""

Found: TypeAlias = tuple[Constant, str] | None
"""A value that is in doubt, and what was seen with its remedy."""


@dataclass(frozen=True)
class Levels:
    """One study's column, beside the values that conditions look for in it."""

    source: Source
    name: str
    rows: dict[str, int]
    """By level, as its label if it has one, from the commonest."""
    meant: dict[Constant, list[str]]
    """The levels that each of the values matches."""

    @classmethod
    def of(cls, source: Source, name: str, cells: Cells, named: Sequence[Constant]) -> Self | None:
        values = cells.values.drop_nulls().alias("value")
        if values.is_empty() or values.dtype == pl.Date or values.n_unique() > _MOST_LEVELS:
            return None
        counts = values.value_counts(name="rows").sort("rows", "value", descending=[True, False])
        distinct = Cells(counts["value"], cells.labels)
        rows = dict(zip(distinct.labelled().text(), counts["rows"], strict=True))
        meant = levels_meant(distinct, named)
        return cls(source, name, rows, {c: list(map(cells.shown, meant[c])) for c in named})

    def should_have(self, levels: Iterable[str], other: "Levels") -> bool:
        """Whether the other study has these so often that chance would not leave them out here."""
        share = sum(other.rows.get(level, 0) for level in levels) / sum(other.rows.values())
        return share * sum(self.rows.values()) >= _EXPECTED


def check_spelling(
    own: Levels, other: Levels | None, asked: Sequence[Constant], title: str, log: Log
) -> None:
    """Doubt or list the values that one expression has `asked` for and the study never holds."""
    absent = [value for value in asked if not own.meant[value] and not _is_fraction(value)]
    if not absent:
        return
    named = {level for levels in own.meant.values() for level in levels}
    spare = [level for level in own.rows if level not in named]
    elsewhere = [value for value in absent if other and other.meant.get(value)]
    nowhere = [value for value in absent if value not in elsewhere]
    found = _in_one_study(own, other, elsewhere, spare) if other else None
    found = found or _in_no_study(own.name, nowhere, spare, is_all=len(nowhere) == len(asked))
    start = f"{own.source.where(own.name)} never holds"
    if found:
        message = f"{start} {found[0]}, which {title} names. {found[1]}"
        doubt_once(log, "similar-spelling", own.name, message)
    elif words := [value.value for value in absent if value.kind == "text"]:
        log.say(f"{start} {listing(words)}, which {title} names.")


def _in_one_study(own: Levels, other: Levels, values: list[Constant], spare: list[str]) -> Found:
    """For values that the other study holds. A level that it holds too is a different thing."""
    theirs = set(map(written_key, other.rows))
    unshared = [level for level in spare if written_key(level) not in theirs]
    common = [level for level in unshared if other.should_have([level], own)]
    if pair := _similar(values, unshared):
        value, levels = pair[0], [pair[1]]
    elif common and (due := _due(own, other, values)):
        value, levels = due[0], common
    else:
        return None
    level = levels[0] if len(levels) == 1 else "LEVEL"
    remedy = "name both in the condition"
    if own.name not in own.source.derived:  # --rename comes before --derive.
        remedy += f", or add {remedies.rename(own.name, {level: value.value}, own.source.role)}"
    return value, (
        f"It has {listing(levels)}, and {other.source.title} has {value} instead. If they mean "
        f"the same, {remedy}."
    )


def _in_no_study(name: str, values: list[Constant], spare: list[str], *, is_all: bool) -> Found:
    """For values that no study holds. `is_all` if the expression names no others."""
    if pair := _similar(values, spare):
        return pair[0], f"If {literal(pair[1])} is meant, write that in the condition."
    if not (is_all and spare):
        return None
    value = values[0]
    finer = [level for level in spare if level.startswith(f"{value.value}.")]
    if finer and value.kind == "text":
        pattern = f"{quote_name(name)} LIKE {literal(value.value + '.%')}"
        return value, f"It has {listing(finer)}. If those are meant, write {pattern}."
    if all(map(_is_code, [*(each.value for each in values), spare[0]])):
        return None
    return value, f"It has {listing(spare)}. Write the one that is meant in the condition."


def _due(own: Levels, other: Levels, elsewhere: list[Constant]) -> list[Constant]:
    """Of the values that only the other study holds, those that this one should hold too."""
    answered = [v for v in own.meant if own.meant[v] and other.meant.get(v) == []]
    if len(answered) >= len(elsewhere):
        return []  # The conditions list each study's own spelling.
    many = max(len(own.rows), len(other.rows)) > _FEW_LEVELS
    return [
        value
        for value in elsewhere
        if own.should_have(other.meant[value], other)
        and not (many and _is_code(value.value) and _is_code(next(iter(own.rows))))
    ]


def _is_fraction(value: Constant) -> bool:
    """It is compared as a number, whatever the file's decimal mark."""
    return value.kind == "number" and not (value.as_number() or 0.0).is_integer()


def _is_code(level: str) -> bool:
    return bool(re.search("[0-9]", level) or re.fullmatch(r"(.* )?[IVX]+[A-Ca-c]?", level))


def _letters(level: str) -> str:
    return re.sub(r"[ .]|-(?=\w)", "", fold(level))


def _similar(values: Sequence[Constant], levels: Sequence[str]) -> tuple[Constant, str] | None:
    """A value, and a level that looks like another spelling of it. Codes are alike by nature, so
    they may differ only in punctuation."""
    texts = [value for value in values if value.kind == "text" and value.as_number() is None]
    bare = {_letters(level): level for level in levels} if texts else {}
    for value in texts:
        if _letters(value.value) in bare and re.search(r"^[^\W\d]", value.value):
            return value, bare[_letters(value.value)]
    words = [level for level in levels[: limits.MAX_LEVELS] if not _is_code(level)]
    for value, level in product([v for v in texts if not _is_code(v.value)], words):
        short, long = sorted((fold(value.value), fold(level)), key=len)
        initials = "".join(word[0] for word in re.findall(r"\w+", long))
        is_short_for = len(levels) <= _FEW_LEVELS and (long.startswith(short) or short == initials)
        if (short and is_short_for) or difflib.get_close_matches(short, [long], cutoff=0.85):
            return value, level
    return None


def doubt_alphabet(
    title: str, name: str, levels: Sequence[str], cuts: Sequence[str], log: Log
) -> None:
    """For unordered levels that are compared by size with some `cuts`, unless the alphabet is
    known to put each level on the right side of each cut."""
    if len(levels) < 2 or all(_CODE.fullmatch(level) for level in levels):
        return
    ranks = {level: rank for level in (*levels, *cuts) if (rank := _rank(level)) is not None}
    if ranks.keys() == {*levels, *cuts}:
        pairs = [(level, cut) for level, cut in product(levels, cuts) if level != cut]
        if all(ranks[a] != ranks[b] and (ranks[a] < ranks[b]) == (a < b) for a, b in pairs):
            return
    elif len(levels) > _FEW_LEVELS:
        return
    doubt_once(
        log,
        "doubtful-condition",
        name,
        f"{title} compares the levels of {name!r} by the alphabet, which puts them in the order "
        f"{listing(sorted(levels), _FEW_LEVELS)}. List those that are meant, with IN ('a', 'b').",
    )


def _rank(level: str) -> float | None:
    """Its place, if it is a band such as 5-9 or <50, or a grade such as mild."""
    if band := re.fullmatch(r"(<|under|below)?\D*([0-9]+(?:\.[0-9]+)?).*", fold(level)):
        return float(band[2]) - (1e-6 if band[1] else 0.0)
    return next((at for at, words in enumerate(_GRADES) if re.fullmatch(words, fold(level))), None)


def doubt_once(log: Log, code: str, column: str, message: str) -> None:
    """A condition that both studies share has one remedy, and so is one doubt."""
    if not any(n.code == code and n.column == column for n in log.notices):
        log.doubt(code, column, message)
