"""Plain numbers in a large text file, parsed block by block so that their text is never held.

A column is taken only if typing its whole text later would give the same numbers.
"""

from collections.abc import Collection, Sequence

import polars as pl

from kbias.data.cells.numbers import GROUPED
from kbias.data.cells.spelling import MISSING_WORDS
from kbias.data.files.blocks import Body

_LARGEST = 1e15  # Longer codes would be merged.


def read_compact(
    body: Body, positions: Sequence[int], verbatim: Collection[int]
) -> tuple[list[pl.Series], dict[int, set[str]]]:
    """The columns, and for those of numbers, the words in them that mean missing."""
    parts: dict[str, list[pl.Series]] = {str(position): [] for position in positions}
    words = {str(position): set[str]() for position in positions if position not in verbatim}
    again = []
    for block in body.blocks(positions):
        numbers = block.select(pl.col(list(words)).cast(pl.Float64, strict=False).fill_nan(None))
        for name, others in _not_numbers(block, numbers, body.separator).items():
            if others <= MISSING_WORDS:
                words[name] |= others
                continue
            del words[name]
            if parts[name]:
                del parts[name]
                again.append(int(name))
        for name, found in parts.items():
            found.append(numbers[name] if name in words else block[name])
    for block in body.blocks(again) if again else ():
        for column in block:
            parts.setdefault(column.name, []).append(column)
    columns = [_joined(parts.pop(str(position))) for position in positions]
    return columns, {int(name): found - {""} for name, found in words.items()}


def _not_numbers(block: pl.DataFrame, numbers: pl.DataFrame, separator: str) -> dict[str, set[str]]:
    """For each column that has any, the cells that are not plainly numbers."""
    if not numbers.width:
        return {}
    largest = numbers.select(pl.all().abs().max().fill_null(0)).row(0)
    found = {}
    for column, size in zip(numbers, largest, strict=True):
        text = block[column.name]
        if size >= _LARGEST:
            found[column.name] = {str(size)}
        elif separator != "," and (doubtful := _in_doubt(text)):
            found[column.name] = {doubtful}
        elif column.null_count() > text.null_count():
            found[column.name] = set(text.filter(column.is_null()).drop_nulls().unique())
    return found


def _in_doubt(text: pl.Series) -> str | None:
    """A value such as 1.760, unless the first few with a point show that it marks decimals."""
    pointed = text.filter(text.str.contains(".", literal=True) & (text.str.len_bytes() > 2))
    return pointed[0] if len(pointed) and pointed.head(200).str.contains(GROUPED).all() else None


def _joined(parts: list[pl.Series]) -> pl.Series:
    column = pl.concat(parts)
    if column.dtype == pl.String:
        return column
    is_whole = all((part == part.floor()).all() for part in parts)
    return (column.cast(pl.Int64).shrink_dtype() if is_whole else column).rechunk()
