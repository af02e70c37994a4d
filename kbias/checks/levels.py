"""Levels that were kept apart though they say the same, or were read as a quantity."""

import re
from collections.abc import Iterator

import numpy as np

from kbias.checks.base import Advice, Loaded
from kbias.data.align.codings import without_codes
from kbias.data.align.unused_columns import is_whole, present
from kbias.data.cells.spelling import fold, pasted
from kbias.data.roles.identifiers import words
from kbias.data.roles.values import RARE

_EMPTY = frozenset(["smoker", "smoked", "drinker", "user", "patient"])
_TELLING = re.compile(r"no[nt]?|never|ex|pre|post|high|low|other|with(out)?|and|or|plus")
_USUAL = frozenset(["female", "male", "yes", "no"])
_UNORDERED = re.compile(
    "((study|trial|treating) )?(site|cent(er|re)|hospital|clinic|practice|provider|physician"
    "|surgeon|region|country|state|province|county|district|zip|postcode|race|ethnicity)"
    " ?(id|no|nr|num|number)?|.+ code"
)


def numbered_levels(loaded: Loaded) -> Advice:
    """A smooth function of a hospital's number does not adjust for the hospital."""
    for column in loaded.covariates:
        if column.kind != "number" or not _UNORDERED.fullmatch(fold(name := column.name)):
            continue
        if is_whole(column.values) and len(np.unique(present(without_codes(column.values)))) > 2:
            yield (
                "numbered-levels",
                f"Column {name!r} was read as a quantity, but its name suggests codes. If they "
                f"have no order, add --categorical {pasted(name)}: poor adjustment would be "
                "reported as bias.",
            )


def similar_levels(loaded: Loaded) -> Advice:
    """As 'current' and 'Current smoker'. Levels of very few rows are not to be named."""
    for column in (column for column in loaded.covariates if column.kind == "levels"):
        name, levels = column.name, column.levels
        rows = np.bincount(present(column.values).astype(np.intp), minlength=len(levels))
        common = [level for level, held in zip(levels, rows, strict=True) if held >= RARE]
        for pairs in filter(None, (*([pair] for pair in _padded(name, common)), _initials(common))):
            both = ", and ".join(f"both {short!r} and {long!r}" for short, long in pairs)
            merging = ",".join(f"{name}:{long}={short}" for short, long in pairs)
            yield (
                "similar-spelling",
                f"Column {name!r} has {both}, which were kept apart. "
                f"If they mean the same, add --rename {pasted(merging)}.",
            )


def _padded(name: str, levels: list[str]) -> Iterator[tuple[str, str]]:
    """Only if the further words repeat the column's name: any others may negate or grade."""
    stems = {word[:4] for word in words(name).split() if len(word) >= 4}
    meanings: dict[tuple[str, ...], tuple[str, int]] = {}
    for level in levels:
        # Signs count as words, so that 'ER+' is not 'ER-'.
        parts = re.findall(r"[^\W_]+|[^\w\s]", level.casefold())
        rest = tuple(
            part
            for part in parts
            if _TELLING.fullmatch(part) or not (part in _EMPTY or part[:4] in stems)
        )
        if not rest:
            continue
        other, length = meanings.setdefault(rest, (level, len(parts)))
        if other != level and len(rest) in (length, len(parts)) and length != len(parts):
            short, long = sorted((other, level), key=len)
            yield short, long


def _initials(levels: list[str]) -> list[tuple[str, str]]:
    """Letters beside their words. A lone pair may be chance, as with grade 'A' and 'Absent'."""
    spelt = [
        level
        for level in levels
        if re.fullmatch(r"no|(?![ivx]+[abc]?$)[^\W\d_]{3,}", level.casefold())
    ]
    pairs = []
    for letter in (level for level in levels if len(level) == 1):
        found = [word for word in spelt if word.casefold().startswith(letter.casefold())]
        found = [word for word in found if word.casefold() in _USUAL] or found
        if len(found) == 1:
            pairs.append((letter, found[0]))
    return pairs if len(pairs) > 1 else [pair for pair in pairs if pair[1].casefold() in _USUAL]
