"""Rows at the top and the foot of a text file or a sheet that are no patients.

Units, labelled totals and notes are told by comparing them with the rows further in. A row that
only looks odd is kept, and then stops the run as a short row or a stray value.
"""

import re
from collections.abc import Sequence

from kbias.data.cells.spelling import MISSING_WORDS, fold
from kbias.data.log import Log
from kbias.errors import DataError

Row = Sequence[str | None]

NEARBY_ROWS = 400
"""How many rows, from either end, are looked at."""
_DEEPEST = 40
_NUMBER = re.compile(r"[-+\u2212($€£¥]*[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?[-)%$€£¥]?")
_STATISTIC = re.compile(
    r"((grand|overall) )?(totals?|sum|mean|average|median|sd|min|max|count|n|all|overall"
    r"|summe|gesamt\w*|mittelwert|totale|totaal|suma|somme|moyenne|итого|всего|合计|总计|合計|합계)"
    r"( ?\(.*\))?[ :.]*"
)
_SUBTOTAL = re.compile(r"(sub-?|.+ )total[ :]*")


def count_above(rows: Sequence[Row], name: str, log: Log) -> int:
    """How many of the first rows under the header to skip."""
    return _count(rows, name, log, at_foot=False)


def count_below(rows: Sequence[Row], name: str, log: Log) -> int:
    """How many of the last rows to skip."""
    return _count(rows[::-1], name, log, at_foot=True)


def ends_early(rows: Sequence[Row]) -> bool:
    """Whether the very last cell seems cut short: shorter than all above it, or part of a level."""
    *above, last = rows
    others = [(row[-1] or "").strip() for row in above if len(row) == len(last)]
    if len(others) < 20 or not _filled(last) or (cell := (last[-1] or "").strip()) in others:
        return False
    if cell in MISSING_WORDS - {"", "."}:
        return False
    levels = set(others)
    if 10 * len(levels) <= len(others) and any(level.startswith(cell) for level in levels):
        return True
    return len(cell) < min(map(len, levels))


def _count(rows: Sequence[Row], name: str, log: Log, *, at_foot: bool) -> int:
    """`rows` run from the edge of the table inwards."""
    depth = min(_DEEPEST, len(rows) // 2)
    inner, skipped = rows[depth:], 0
    for place, row in enumerate(rows[:depth]):
        if not (cells := _filled(row)):
            continue
        if _is_total(cells, inner, name):
            kind = "a row of totals"
        elif at_foot and _is_note(cells, inner):
            kind = "a note"
        elif not at_foot and _is_units(cells, inner):
            kind = "a row of units or labels"
        else:
            break
        log.say(f"{name}: {kind} under the {'table' if at_foot else 'header'} was skipped.")
        skipped = place + 1
    return skipped


def _is_total(cells: dict[int, str], inner: Sequence[Row], name: str) -> bool:
    """Its only word is one such as Total, and not as a level: a gastrectomy may be total."""
    words = {at: cell for at, cell in cells.items() if _has_letters(cell)}
    if len(words) != 1:
        return False
    ((at, word),) = words.items()
    if not (_STATISTIC.fullmatch(fold(word)) or _SUBTOTAL.fullmatch(fold(word))):
        return False
    column = _column(inner, at)
    has_gaps = len(cells) < min(filter(None, (len(_filled(row)) for row in inner)), default=0)
    holds_levels = 2 * len(set(column)) < len(column) and not _holds_numbers(column)
    if not _STATISTIC.fullmatch(fold(word)):
        if word not in column and (not holds_levels or word.rpartition(" ")[0] in column):
            raise DataError(f"{name} has rows of subtotals, such as {word!r}. Delete them all.")
        return False
    return word not in column and (has_gaps or not holds_levels)


def _is_note(cells: dict[int, str], inner: Sequence[Row]) -> bool:
    """It starts with words that its column never holds, as a line that was cut off does not."""
    (at, first), *rest = cells.items()
    numbers = sum(_is_number(cell) for _, cell in rest)
    if _is_number(first) or (numbers and 2 * len(cells) > max(map(len, inner))) or numbers > 1:
        return False
    column = _column(inner, at)
    if _holds_numbers(column) and not rest:
        return len(first) > 2
    if any(cell in _column(inner, place) for place, cell in cells.items() if not _is_number(cell)):
        return False
    return len(first.split()) > max((len(cell.split()) for cell in column), default=1)


def _is_units(cells: dict[int, str], inner: Sequence[Row]) -> bool:
    """It has words where numbers belong, and nothing that a patient has."""
    if any(map(_is_number, cells.values())):
        return False
    columns = {at: _column(inner, at) for at in cells}
    is_foreign = not any(cell in columns[at] for at, cell in cells.items())
    return is_foreign and any(map(_holds_numbers, columns.values()))


def _filled(row: Row) -> dict[int, str]:
    cells = ((cell or "").strip() for cell in row)
    return {at: cell for at, cell in enumerate(cells) if cell not in MISSING_WORDS}


def _column(rows: Sequence[Row], at: int) -> list[str]:
    cells = ((row[at] or "").strip() for row in rows if at < len(row))
    return [cell for cell in cells if cell not in MISSING_WORDS]


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _has_letters(cell: str) -> bool:
    return not _is_number(cell) and any(map(str.isalpha, cell))


def _holds_numbers(column: Sequence[str]) -> bool:
    return 2 * sum(map(_is_number, column)) > len(column)
