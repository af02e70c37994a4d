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
    r"((sub-?|\w+ )?totals?( \w+)?|sum|mean|average|median|sd|min|max|count|n|all|overall"
    r"|summe|gesamt\w*|mittelwert|totale|totaal|suma|somme|moyenne|итого|всего|合计|总计|合計|합계)"
    r"( ?\(.*\))?[ :.]*"
)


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
    inner, skipped, labels = rows[depth:], 0, []
    for place, row in enumerate(rows[:depth]):
        if not (cells := _filled(row)):
            continue
        if label := _label_of_totals(cells, inner):
            kind = "a row of totals"
            labels.append(fold(label))
        elif at_foot and _is_note(cells, inner):
            kind = "a note"
        elif not at_foot and _is_units(cells, inner):
            kind = "a row of units or labels"
        else:
            break
        log.say(f"{name}: {kind} under the {'table' if at_foot else 'header'} was skipped.")
        skipped = place + 1
    totals = [label for label in labels if "total" in label]
    if len(totals) > 1 or any(label.startswith("sub") for label in totals):
        raise DataError(f"{name} has subtotals, so more may be among its rows. Delete them all.")
    return skipped


def _label_of_totals(cells: dict[int, str], inner: Sequence[Row]) -> str | None:
    """The row's only word, if it is one such as Total and no level (as of a gastrectomy)."""
    words = {at: cell for at, cell in cells.items() if _has_letters(cell)}
    if len(words) != 1:
        return None
    ((at, word),) = words.items()
    if not _STATISTIC.fullmatch(fold(word)) or word in (column := _column(inner, at)):
        return None
    holds_levels = 2 * len(set(column)) < len(column) and not _holds_numbers(column)
    has_gaps = all(len(cells) < len(other) for other in map(_filled, inner) if other)
    heads_the_row = at == min(cells)
    return word if has_gaps or (heads_the_row and not holds_levels) else None


def _is_note(cells: dict[int, str], inner: Sequence[Row]) -> bool:
    """Whether it starts with words that its column never holds. A cut-off row starts as usual."""
    (at, first), *rest = cells.items()
    if _is_value(first):
        return False
    # A sentence splits at its commas, and may leave a year on its own.
    numbers = sum(_is_number(cell) for _, cell in rest)
    is_sparse = 2 * len(cells) <= max(map(len, inner))
    if numbers > (1 if is_sparse else 0) or _is_like_others(cells, inner):
        return False
    column = _column(inner, at)
    if _holds_numbers(column) and not rest:
        return len(first) > 2
    return len(first.split()) > max((len(cell.split()) for cell in column), default=1)


def _is_units(cells: dict[int, str], inner: Sequence[Row]) -> bool:
    """Whether it has words where numbers belong, and nothing that a patient has."""
    if any(map(_is_value, cells.values())) or _is_like_others(cells, inner):
        return False
    return any(_holds_numbers(_column(inner, at)) for at in cells)


def _is_like_others(cells: dict[int, str], inner: Sequence[Row]) -> bool:
    """Whether it has a word that other rows have in the same column."""
    return any(cell in _column(inner, at) for at, cell in cells.items() if not _is_number(cell))


def _filled(row: Row) -> dict[int, str]:
    cells = ((cell or "").strip() for cell in row)
    return {at: cell for at, cell in enumerate(cells) if cell not in MISSING_WORDS}


def _column(rows: Sequence[Row], at: int) -> list[str]:
    cells = ((row[at] or "").strip() for row in rows if at < len(row))
    return [cell for cell in cells if cell not in MISSING_WORDS]


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_value(cell: str) -> bool:
    """Whether it is a number or a date. A coding such as 0/1 is neither."""
    return _is_number(cell) or (sum(map(str.isdigit, cell)) >= 6 and not _has_letters(cell))


def _has_letters(cell: str) -> bool:
    return not _is_number(cell) and any(map(str.isalpha, cell))


def _holds_numbers(column: Sequence[str]) -> bool:
    return 2 * sum(map(_is_number, column)) > len(column)
