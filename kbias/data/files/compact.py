"""Plain numbers in a large text file, parsed block by block so that their text is never held.

A column is taken only if typing its whole text later would give the same numbers.
"""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from kbias.data.cells.numbers import points_may_group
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
        for name, found in list(parts.items()):
            values = block[name]
            if name in words and (parsed := _parse(values, body.separator)):
                values = parsed[0]
                words[name] |= parsed[1]
            elif words.pop(name, None) is not None and found:
                # Its earlier text is gone.
                del parts[name]
                again.append(int(name))
            found.append(values)
    for block in body.blocks(again) if again else ():
        for column in block:
            parts.setdefault(column.name, []).append(column)
    columns = [_joined(parts.pop(str(position))) for position in positions]
    return columns, {int(name): found - {""} for name, found in words.items()}


def _parse(text: pl.Series, separator: str) -> tuple[pl.Series, set[str]] | None:
    """The numbers and the words for missing, if the text holds nothing else."""
    numbers = text.cast(pl.Float64, strict=False)
    array = numbers.to_numpy()
    if (np.abs(array) >= _LARGEST).any() or (separator != "," and _in_doubt(text)):
        return None
    gaps = np.flatnonzero(np.isnan(array))
    if len(gaps) == text.null_count():
        return numbers, set()
    words = set(text.gather(gaps).drop_nulls().unique())
    if not words <= MISSING_WORDS:
        return None
    return numbers if len(gaps) == numbers.null_count() else numbers.fill_nan(None), words


def _in_doubt(text: pl.Series) -> bool:
    """Whether points may separate thousands, as in 1.760, to judge by the first few."""
    return points_may_group(text.filter(text.str.contains(".", literal=True)).head(200))


def _joined(parts: list[pl.Series]) -> pl.Series:
    column = pl.concat(parts)
    if column.dtype == pl.String:
        return column
    column = column.rechunk()
    is_whole = all((part == part.floor()).all() for part in (column.head(100), column))
    return column.cast(pl.Int64).shrink_dtype() if is_whole else column
