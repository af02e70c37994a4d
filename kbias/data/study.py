"""Two studies, read and cleaned: what the data layer hands to the statistics."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import polars as pl

from kbias.data.order import by_first_appearance
from kbias.errors import Notice
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.units import Units


@dataclass(frozen=True, kw_only=True)
class Study:
    """The usable rows of both studies, stacked with the trial first, in a canonical order.

    The order depends on the rows' contents alone, so nothing downstream depends on how a file was
    sorted. Every array has one entry per row.
    """

    covariates: pl.DataFrame
    """Columns sorted by name, each a float, a Date or an Enum. A missing value is null."""
    by: tuple[str, ...]
    in_trial: Mask
    treated: Mask
    outcome: Floats
    """In the user's units. With an event column, the follow-up time."""
    outside: Mask
    """Rows, of either study, in a region that is set aside because of its covariates."""
    beyond_trial: Mask
    """Rows in a range or a level that the trial lacks. They stay in the comparison."""
    group: Mask
    extra: pl.DataFrame = field(default_factory=pl.DataFrame)
    """Columns that a tolerance asked for, whether or not they are covariates."""
    allocation: Floats | None = None
    """For trial rows, the probability of treatment, if it comes from strata or a column."""
    stratum: Ints | None = None
    """For trial rows, the stratum, counted from 0; -1 for the other rows."""
    cluster: Ints | None = None
    """Counted from 0 in order of appearance. No cluster spans both studies."""
    weight: Floats | None = None
    """Sampling weights, all positive, with a mean of 1 in each study."""
    event: Mask | None = None
    competing: Mask | None = None
    """Rows whose follow-up ends in a competing event. They are neither events nor censored."""
    entry: Floats | None = None
    """The time from which each row is at risk; 0 in a study that has no such column."""
    received: Mask | None = None
    """Who took the treatment. In the observational study, the same as `treated`."""
    position: Ints | None = None
    """Each row's place in the table that it was read from: its identity over outcomes."""
    obs_only: tuple[str, ...] = ()
    """The covariates that only the observational study has. They are null on the trial's rows."""
    summary: dict[str, Any] = field(default_factory=dict)
    """The `data` entry of the result, before any row is set aside for its fitted weight."""
    overlap: dict[str, Any] = field(default_factory=dict)
    """The `overlap` entry of the result, as far as it can be known without a model."""
    inputs: dict[str, Any] = field(default_factory=dict)
    """The name and SHA-256 of each table."""
    notices: tuple[Notice, ...] = ()

    @property
    def units(self) -> Units:
        """The rows' weights and clusters."""
        return Units(self.weight, self.cluster)

    def take(self, rows: Ints) -> "Study":
        """These rows in this order, with clusters and strata renumbered. The accounts stay."""
        taken: dict[str, Any] = {}
        for name in (each.name for each in fields(self)):
            values = getattr(self, name)
            if isinstance(values, np.ndarray):
                grouping = name in ("cluster", "stratum")
                taken[name] = by_first_appearance(values[rows]) if grouping else values[rows]
            elif isinstance(values, pl.DataFrame) and values.height:
                taken[name] = values[rows] if values.width else pl.DataFrame(height=len(rows))
        return replace(self, **taken)
