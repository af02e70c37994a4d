"""Covariates that name people rather than describe them."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from kbias.data import conversion, remedies
from kbias.data.checks.base import Advice, doubt
from kbias.data.checks.names import Named
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.sampling import thin
from kbias.settings.fields import DataSettings

_ROWS = 2000
_FEW = 20
"""A column with no more values holds groups, whatever it is called."""
_TIES = 14
"""Where so many pairs of rows should tie, none does with a chance under one in a million."""


def identifiers(names: Sequence[str], sources: Sequence[Source], settings: DataSettings) -> Advice:
    """Find them before the covariates are read, which would refuse their many levels."""
    found: dict[str, Source] = {}
    for source in sources:
        own = [name for name in names if source.has(name) and name not in found]
        # The people of one line of a table of counts share its identifier.
        lines = source.rows[np.diff(source.rows, prepend=-1) != 0]
        sample = source.peek(own, rows=thin(lines, _ROWS))
        for name in own:
            with suppress(DataError):  # What cannot be read is refused later, with its own advice.
                if _identifies(name, sample) and (
                    len(lines) <= _ROWS or _identifies(name, source.peek([name], rows=lines))
                ):
                    found[name] = source
    for name, source in found.items():
        yield doubt(
            "unfit-covariate",
            name,
            f"{source.where(name)} seems to identify people or rows, and not to describe them. "
            f"If so, {remedies.without_covariates([name], settings)}.",
        )


def _identifies(name: str, source: Source) -> bool:
    cells = source.cells(name).values.drop_nulls()
    if (distinct := cells.n_unique()) <= _FEW:
        return False
    mostly_distinct = 2 * distinct > len(cells)
    if Named.PERSON.fits(name) or (Named.IDENTIFIER.fits(name) and mostly_distinct):
        return True
    if not mostly_distinct:
        return False
    values = conversion.typed(source, name, cells)
    if values.dtype == pl.String:
        return distinct > 0.9 * len(cells)
    if not values.dtype.is_numeric() or distinct < len(cells):
        return False
    # Whole numbers that were measured tie at least as often as those drawn evenly over their range.
    numbers = conversion.floats(source, name, values)
    due = len(numbers) ** 2 / 2 / (np.ptp(numbers) + 1)
    return bool((numbers == np.rint(numbers)).all() and due > _TIES)
