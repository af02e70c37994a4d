"""Measurements written as a limit: `<0.01` from a laboratory, or `90+` for an age."""

import re
from collections.abc import Iterable

import polars as pl

from kbias.data import remedies
from kbias.data.cells.numbers import guess_numbers
from kbias.data.cells.spelling import listing, number_text

_SIZE = r"-?(?:[0-9]+(?:[.,][0-9]+)?|[.,][0-9]+)"
BOUND = rf"^(?:[<>≤≥]=? ?{_SIZE}|{_SIZE} ?\+)$"


def advise_on_bounds(name: str, cells: Iterable[str], rows: str) -> str:
    """What to do with cells that match `BOUND`. `rows` says where they are."""
    sizes = {cell: _size(cell) for cell in sorted(cells)[:6]}
    floor = max((size for cell, size in sizes.items() if cell[0] in "<≤"), default=None)
    top = min((size for cell, size in sizes.items() if cell[0] not in "<≤"), default=None)
    # Not LEAST or GREATEST, which would give missing values the limit too.
    cases = "".join(
        f"WHEN {{}} {sign} {number_text(limit)} THEN {number_text(limit)} "
        for sign, limit in (("<", floor), (">", top))
        if limit is not None
    )
    rename = remedies.rename(name, {cell: number_text(size) for cell, size in sizes.items()})
    cut = remedies.derive(name, "CASE " + cases + "WHEN {} IS NOT NULL THEN {} END")
    return (
        f"holds numbers, but also {listing(sizes)} ({rows}). A limit is not a missing value: it "
        f"marks the highest or lowest rows. Give it a number with {rename}, and cut both studies "
        f"off there with {cut}. For a covariate with levels, use --categorical."
    )


def _size(cell: str) -> float:
    return float(guess_numbers(pl.Series(re.findall(_SIZE, cell)))[0])
