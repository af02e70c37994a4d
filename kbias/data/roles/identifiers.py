"""Columns that name rows rather than describe them."""

import re
from collections.abc import Sequence

import numpy as np

from kbias.data.cells.spelling import level_key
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
_QUANTITY = re.compile(
    r"\b(time(stamp)?|date|epoch|seconds|ts|at|count|cells|platelets?|plt|wbc|rbc|load|copies|reads"
    r"|income|revenue|assets|sales|cost|amount|value|volume|gdp)\b"
)


def words(name: str) -> str:
    """A name as lower-case words, however it joins them."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def is_named_as_one(name: str) -> bool:
    return _CERTAIN.fullmatch(words(name)) is not None


def may_be_one(name: str) -> bool:
    return is_named_as_one(name) or _POSSIBLE.fullmatch(words(name)) is not None


def holds_shared_levels(name: str, sources: Sequence[Source]) -> bool:
    """Whether a column named as an identifier codes a few shared groups, as `race_id` does."""
    try:
        parts = [source.cells(name) for source in sources]
    except DataError:
        return False
    if any(part.values.n_unique() > _FEW for part in parts):
        return False
    ours, theirs = (
        {level_key(part.shown(level)) for level in part.levels()} for part in (parts[0], parts[-1])
    )
    return len(ours | theirs) > 1 and 2 * len(ours & theirs) > len(ours)


def judge(variable: Variable, sources: Sequence[Source], *, counted: bool) -> str | None:
    """Why the column is an identifier, if it is. A measurement may well be unique, too."""
    values = variable.values
    parts = np.split(values, np.cumsum([len(source.rows) for source in sources])[:-1])
    if counted:
        # The people of one line share its identifier.
        lines = [np.diff(source.rows, prepend=-1) != 0 for source in sources]
        parts = [part[first] for part, first in zip(parts, lines, strict=True)]
        values = np.concatenate(parts)
    if variable.kind == "levels":
        many = len(variable.levels) > _FEW
        if many and (2 * len(variable.levels) > len(values) or may_be_one(variable.name)):
            return "an identifier, or free text"
        return None
    if variable.kind == "number" and _is_long_number(variable.name, values):
        return "an identifier"
    if not may_be_one(variable.name) and not _is_unique(parts[0][:1000]):
        return None
    if variable.kind == "date" or values[0] % 1 or not np.array_equal(values, np.rint(values)):
        return None
    if may_be_one(variable.name) and len(np.unique(values)) > _FEW:
        return "an identifier"
    if not all(map(_is_unique, parts)):
        return None
    rows_read = [source.rows_read for source in sources]
    gapless = np.ptp(values) < sum(rows_read) and _is_unique(values)
    gapless |= all(np.ptp(part) < rows for part, rows in zip(parts, rows_read, strict=True))
    # R keeps the row names of the table that a subset came from, so those may have gaps.
    from_r = variable.name in ("X", "...1", "X.1") or words(variable.name) == "index"
    return "row numbers" if gapless or from_r else None


def _is_long_number(name: str, values: Floats) -> bool:
    """A telephone, insurance or record number: nine digits or more, and hardly ever shared."""
    head = values[:2000]
    head = head[~np.isnan(head)]
    if len(head) <= _FEW or head.min() < 1e8 or (head != np.rint(head)).any():
        return False
    # Amounts are spread over many sizes or are round, and a clock's seconds are named as such.
    if head.max() > 1e3 * head.min() or (head % 10 == 0).mean() > 0.5:
        return False
    return len(np.unique(head)) > 0.9 * len(head) and not _QUANTITY.search(words(name))


def _is_unique(values: Floats) -> bool:
    return bool(np.ptp(values) + 1 >= len(values)) and len(np.unique(values)) == len(values)
