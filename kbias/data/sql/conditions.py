"""SQL expressions on a frame: `--group`, the rules of subgroups, and a tolerance's width."""

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold
from kbias.data.sql.columns import TypedColumn
from kbias.data.sql.parsing import BY_SIZE, parse
from kbias.data.sql.translation import Translation
from kbias.errors import DataError, UsageError, did_you_mean
from kbias.numerics.arrays import Mask


def columns_of(sql: str, *, what: str = "The expression") -> tuple[str, ...]:
    """The columns that an expression names, in order of first use."""
    return parse(sql, what).columns


def ranked_by(sql: str) -> dict[str, list[str]]:
    """The columns that an expression compares with text by size, and that text."""
    compared = parse(sql, "The expression").compared(*BY_SIZE)
    cuts = {name: [c.value for c in found if c.kind == "text"] for name, found in compared.items()}
    return {name: texts for name, texts in cuts.items() if texts}


def evaluate(frame: pl.DataFrame, sql: str, *, what: str) -> pl.Series:
    """The expression's value on each row. A condition that is null counts as false."""
    expression = parse(sql, what)
    columns = {
        name: TypedColumn(_find(frame, name, what), f"'{name}'", what)
        for name in expression.columns
    }
    values = Translation(expression, columns, frame.height).values().alias("value")
    if values.dtype == pl.Null:
        return values.cast(pl.Float64)
    return values.fill_null(False) if values.dtype == pl.Boolean else values


def rule_members(frame: pl.DataFrame, rule: str) -> Mask:
    """The rows that meet a rule which kbias wrote, perhaps from another imputed copy's levels."""
    if not columns_of(rule):
        return np.ones(frame.height, dtype=bool)
    try:
        return evaluate(frame, rule, what="It").to_numpy()
    except UsageError as error:
        raise DataError(
            f"The group {rule} is in the first imputed copy, but not in a later one, so it cannot "
            f"be pooled. {error} Join that level to another, with --rename COLUMN:OLD=NEW."
        ) from None


def _find(frame: pl.DataFrame, name: str, what: str) -> pl.Series:
    """Under a plain name of our own, because Polars takes some names for patterns."""
    alike = [name] if name in frame else [own for own in frame.columns if fold(own) == fold(name)]
    if len(alike) == 1:
        return frame.get_column(alike[0]).alias("value")
    hint = did_you_mean(name, frame.columns) or " Put a level in single quotes."
    raise UsageError(
        f"{what} uses '{name}', which is not among the columns that it may use: "
        f"{', '.join(frame.columns) or 'none'}.{hint}"
    )
