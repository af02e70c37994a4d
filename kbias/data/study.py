"""Two studies, read and cleaned: what the data layer hands to the statistics."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl

from kbias.data.order import by_first_appearance
from kbias.errors import Notice
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.units import Units


def event_by(time: Floats, event: Mask, horizon: float | None) -> Mask:
    """Who had the event by the horizon; or, with no horizon, at any time."""
    return event & (time <= (horizon or np.inf))


@dataclass(frozen=True)
class ControlOutcome:
    """A negative control of the observational study, with an entry for each row of a `Study`."""

    values: Floats
    """NaN where it is missing, and on the trial's rows. With an `event`, the time. They are in the
    narrowest type that holds them exactly, since a study may have hundreds of controls."""
    event: Mask | None = None

    def floats(self) -> Floats:
        """The values in double precision."""
        return self.values.astype(np.float64)

    def take(self, rows: Ints | slice) -> "ControlOutcome":
        return ControlOutcome(self.values[rows], None if self.event is None else self.event[rows])


class SetAside(NamedTuple):
    """People in the group of interest who were left out for one reason, by their weight."""

    reason: str
    treated: float
    control: float

    @property
    def people(self) -> float:
        return self.treated + self.control

    @classmethod
    def among(cls, study: "Study", rows: Mask, reason: str) -> "SetAside":
        weight = study.units.weigh(rows & study.group)
        return cls(reason, float(weight @ study.treated), float(weight @ ~study.treated))


@dataclass(frozen=True, kw_only=True)
class DesignColumns:
    """The arms, the outcome and the design. Every array has one entry per row."""

    in_trial: Mask
    treated: Mask
    outcome: Floats
    """In the user's units. With an event column, the follow-up time."""
    event: Mask | None = None
    competing: Mask | None = None
    """Rows whose follow-up ends in a competing event. They are neither events nor censored."""
    entry: Floats | None = None
    """The time from which each row is at risk; 0 in a study that has no such column."""
    stratum: Ints | None = None
    """For trial rows, the stratum, counted from 0; -1 for the other rows."""
    allocation: Floats | None = None
    """For trial rows, the probability of treatment, if it comes from strata or a column."""
    cluster: Ints | None = None
    """No cluster spans both studies. A `Study` counts them from 0, in order of appearance."""
    weight: Floats | None = None
    """Sampling weights, all positive. In a `Study`, each study's have a mean of 1."""
    received: Mask | None = None
    """Who took the treatment. In the observational study, the same as `treated`."""

    def rows_of(self, role: str) -> Mask:
        return self.in_trial if role == "rct" else ~self.in_trial

    def take(self, rows: Ints | slice) -> Self:
        """These rows in this order."""
        arrays = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **{name: array[rows] for name, array in arrays.items()})

    def renumbered(self) -> Self:
        """With clusters and strata counted in order of appearance."""
        return replace(
            self,
            stratum=None if self.stratum is None else by_first_appearance(self.stratum),
            cluster=None if self.cluster is None else by_first_appearance(self.cluster),
        )


@dataclass(frozen=True, kw_only=True)
class Study(DesignColumns):
    """The usable rows of both studies, stacked with the trial first, in a canonical order.

    The order depends on the rows' contents alone, so nothing downstream depends on how a file was
    sorted.
    """

    covariates: pl.DataFrame
    """Columns sorted by name, each a float, a Date or an Enum. A missing value is null."""
    by: tuple[str, ...]
    outside: Mask
    """Rows, of either study, in a region that is set aside because of its covariates."""
    beyond_trial: Mask
    """Rows in a range or a level that the trial lacks. They stay in the comparison."""
    group: Mask
    set_aside: tuple[SetAside, ...] = ()
    """The finding's people who have no row here: they lack a value, or are not eligible."""
    extra: pl.DataFrame = field(default_factory=pl.DataFrame)
    """Columns that a tolerance asked for, whether or not they are covariates."""
    controls: Mapping[str, ControlOutcome] = field(default_factory=dict)
    """The negative controls, by name. Only the case of a run's first outcome has them."""
    unread_controls: Mapping[str, str] = field(default_factory=dict)
    """Why each of the other negative controls could not be read."""
    position: Ints | None = None
    """Each row's place in its study's table: the same for every outcome and imputed copy."""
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

    def take(self, rows: Ints | slice) -> Self:
        """These rows in this order, with clusters and strata renumbered. The accounts stay."""
        taken = super().take(rows).renumbered()
        no_columns = pl.DataFrame(height=len(taken.treated))
        return replace(
            taken,
            covariates=self.covariates[rows] if self.covariates.width else no_columns,
            extra=self.extra[rows] if self.extra.width else self.extra,
            controls={name: control.take(rows) for name, control in self.controls.items()},
        )
