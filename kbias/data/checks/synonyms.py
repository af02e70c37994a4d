"""Two levels of one covariate that seem to say the same, as 'current' and 'Current smoker' do."""

import re
from collections.abc import Iterator

import numpy as np

from kbias.data.log import Log
from kbias.data.roles.identifiers import words
from kbias.data.roles.values import RARE
from kbias.data.roles.variables import Variable

_EMPTY = frozenset(["smoker", "smoked", "drinker", "user", "patient"])
_TELLING = re.compile(r"no[nt]?|never|ex|pre|post|high|low|other|with(out)?|and|or|plus")
_USUAL = frozenset(["female", "male", "yes", "no"])


def warn_of_synonyms(variable: Variable, log: Log) -> None:
    """Levels of very few rows are passed over: they matter little, and are not to be named."""
    known = variable.values[~np.isnan(variable.values)].astype(np.intp)
    rows = np.bincount(known, minlength=len(variable.levels))
    name = variable.name
    common = [level for level, held in zip(variable.levels, rows, strict=True) if held >= RARE]
    for pairs in (*([pair] for pair in _padded(name, common)), _initials(common)):
        if pairs:
            both = ", and ".join(f"both {short!r} and {long!r}" for short, long in pairs)
            merging = ",".join(f"{name}:{long}={short}" for short, long in pairs)
            log.warn(
                "similar-levels",
                f"Column {name!r} has {both}, which were kept apart. "
                f"If they mean the same, add --rename {merging!r}.",
                decisive=True,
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
