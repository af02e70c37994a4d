"""Two levels of one covariate that seem to say the same, as 'current' and 'Current smoker' do."""

import re

import numpy as np

from kbias.data.log import Log
from kbias.data.roles.identifiers import words
from kbias.data.roles.values import RARE
from kbias.data.roles.variables import Variable

_EMPTY = frozenset(["smoker", "smoked", "drinker", "user", "patient"])
_TELLING = re.compile(r"no[nt]?|never|ex|pre|post|high|low|other|with(out)?|and|or|plus")


def warn_of_synonyms(variable: Variable, log: Log) -> None:
    """Only if the further words repeat the column's name: any others may negate or grade."""
    stems = {word[:4] for word in words(variable.name).split() if len(word) >= 4}
    known = variable.values[~np.isnan(variable.values)].astype(np.intp)
    rows = np.bincount(known, minlength=len(variable.levels))
    meanings: dict[tuple[str, ...], tuple[str, int]] = {}
    for level, held in zip(variable.levels, rows, strict=True):
        # Signs count as words, so that 'ER+' is not 'ER-'.
        parts = re.findall(r"[^\W_]+|[^\w\s]", level.casefold())
        rest = tuple(
            part
            for part in parts
            if _TELLING.fullmatch(part) or not (part in _EMPTY or part[:4] in stems)
        )
        if held < RARE or not rest:
            continue
        other, length = meanings.setdefault(rest, (level, len(parts)))
        if other != level and len(rest) in (length, len(parts)) and length != len(parts):
            short, long = sorted((other, level), key=len)
            log.warn(
                "similar-levels",
                f"Column {variable.name!r} has both {short!r} and {long!r}, which were kept apart. "
                f"If they mean the same, add --rename {f'{variable.name}:{long}={short}'!r}.",
                decisive=True,
            )
