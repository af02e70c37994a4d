"""A tolerance that the user specifies for each row: the paper's delta(x)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import polars as pl

from kbias.components.base import option
from kbias.components.tolerances.base import AbstractTolerance, Bounds, Estimates, Wording
from kbias.data.sql.conditions import columns_of, evaluate
from kbias.data.sql.quoting import quote_name
from kbias.errors import DataError
from kbias.numerics.arrays import Floats


@dataclass(frozen=True)
class Column(AbstractTolerance):
    """The two effects may differ by delta times a column, or an expression of covariates."""

    name: ClassVar[str] = "column"
    in_methods: ClassVar[str] = "at most delta times the mean of {width}"
    strength_name: ClassVar[str] = "delta"
    delta: float | None = option(None, "The multiple of the width to tolerate.")
    width: str = option("", "A column, or a SQL expression such as 0.1 * age.")

    def __post_init__(self) -> None:
        if not self.width.strip():
            raise ValueError('it needs a width, as in --tolerance "column:width=0.1 * age"')

    def columns(self) -> tuple[str, ...]:
        return columns_of(self.width)

    def step(self, estimates: Estimates) -> float:
        return estimates.outcome_sd / 2 / float(self._widths(estimates).mean())

    def explain(self, strength: float) -> str:
        return self.phrase(strength, Wording(shown=f"{strength:.4g}"))

    def phrase(self, strength: float, wording: Wording) -> str:
        return f"a bias of up to {wording.shown} times ({self.width})"

    def fit(self, estimates: Estimates) -> Callable[[float], Bounds]:
        widths = self._widths(estimates)
        return lambda delta: Bounds.around(estimates, delta * widths)

    def _widths(self, estimates: Estimates) -> Floats:
        rows = len(estimates.effect)
        frame = estimates.columns if estimates.columns.width else pl.DataFrame({"": range(rows)})
        sql = quote_name(self.width) if self.width in frame.columns else self.width
        values = evaluate(frame, sql, what="the tolerance's width")
        if not (values.dtype.is_numeric() or values.dtype == pl.Boolean):
            raise DataError(f"The tolerance's width '{self.width}' must give numbers.")
        widths = np.broadcast_to(values.cast(pl.Float64).to_numpy(), rows)
        if unknown := int((~np.isfinite(widths)).sum()):
            raise DataError(
                f"The tolerance's width '{self.width}' is missing or infinite in {unknown:,} rows. "
                f"Give those a value, as in COALESCE({self.width}, 1)."
            )
        if widths.min() < 0 or widths.max() == 0:
            raise DataError(
                f"The tolerance's width '{self.width}' runs from {widths.min():g} to "
                f"{widths.max():g}. It must never be negative, and somewhere be positive."
            )
        return widths
