"""Columns that name rows rather than describe them."""

import re

import numpy as np

from kbias.data.cells.spelling import count, level_key
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Floats

_FEW = 20
_UNIT = "(?:u?subj(?:ect)?|pat(?:ient)?|pt|participant|person|record|case|study|row|customer|user)"
_CERTAIN = re.compile(
    rf"(?:.* )?(?:id|uuid|guid|mrn|identifier)|id .*|{_UNIT}id|[pe]id|seqn"
    rf"|{_UNIT} ?(?:no|nr|num|number)|rownames?|row names?|unnamed [0-9]+|index level [0-9]+"
)
_POSSIBLE = re.compile(rf"{_UNIT}(?: code| key)?|name|no|nr")


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def is_named_as_one(name: str) -> bool:
    return _CERTAIN.fullmatch(_words(name)) is not None


def may_be_one(name: str) -> bool:
    return is_named_as_one(name) or _POSSIBLE.fullmatch(_words(name)) is not None


def holds_shared_levels(name: str, rct: Source, obs: Source) -> bool:
    """Whether a column named as an identifier codes a few shared groups, as `race_id` does."""
    try:
        parts = [source.cells(name) for source in (rct, obs)]
    except DataError:
        return False
    if any(part.values.n_unique() > _FEW for part in parts):
        return False
    ours, theirs = ({level_key(part.shown(level)) for level in part.levels()} for part in parts)
    return len(ours | theirs) > 1 and 2 * len(ours & theirs) > len(ours)


def judge(variable: Variable, trial_rows: int, rows_read: tuple[int, int]) -> str | None:
    """Why the column is an identifier, if it is. A measurement may well be unique, too."""
    values = variable.values
    if variable.kind == "levels":
        many = len(variable.levels) > _FEW
        if many and (2 * len(variable.levels) > len(values) or may_be_one(variable.name)):
            return "an identifier, or free text"
        return None
    if variable.kind == "date" or values[0] % 1 or not np.array_equal(values, np.rint(values)):
        return None
    if may_be_one(variable.name) and len(np.unique(values)) > _FEW:
        return "an identifier"
    parts = np.split(values, [trial_rows])
    if not _is_unique(parts[0]) or not _is_unique(parts[1]):
        return None
    gapless = np.ptp(values) < sum(rows_read) and _is_unique(values)
    gapless |= all(np.ptp(part) < rows for part, rows in zip(parts, rows_read, strict=True))
    # R keeps the row names of the table that a subset came from, so those may have gaps.
    from_r = variable.name in ("X", "...1", "X.1") or _words(variable.name) == "index"
    return "row numbers" if gapless or from_r else None


def warn_of_repeats(source: Source, name: str) -> None:
    try:
        values = source.cells(name).values.drop_nulls()
    except DataError:
        return
    distinct = values.n_unique()
    if 10 <= distinct < len(values):
        source.log.warn(
            "repeated-identifier",
            f"{source.where(name)} looks like an identifier, but has {count(distinct, 'value')} in "
            f"{count(len(values))}. If rows that share one are not independent, add --cluster "
            f"{name!r}: otherwise the tests reject too often. To adjust for it, make it a "
            "--categorical covariate.",
        )


def _is_unique(values: Floats) -> bool:
    return bool(np.ptp(values) + 1 >= len(values)) and len(np.unique(values)) == len(values)
