"""One study with the columns that no flag names, in which to look for a design left undeclared."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import polars as pl

from kbias.data import conversion
from kbias.data.cells.spelling import fold, level_key
from kbias.data.checks.names import Named
from kbias.data.checks.regression import Adjusted
from kbias.data.checks.values import SAMPLE, is_whole, present, sample_of, sampled
from kbias.data.roles.plan import FLAGS, other_roles
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.data.study import DesignColumns
from kbias.errors import KbiasError
from kbias.numerics.arrays import Floats, Ints
from kbias.settings.fields import DataSettings

# Limits on the cost of reading what is not in use: the columns sampled, and what is read in full.
_MOST_COLUMNS, _MOST_CELLS, _FEWEST_COLUMNS, _MOST_LEVELS = 300, 4_000_000, 3, 2000
_READ_FIRST = (
    *(Named.IDENTIFIER, Named.IMPUTATION, Named.ENDPOINT, Named.VISIT, Named.COUNT, Named.WEIGHT),
    *(Named.SAMPLING_WEIGHT, Named.ENTRY, Named.STRATUM, Named.RECEIVED, Named.EVENT),
)


@dataclass(frozen=True)
class OneStudy:
    """A study's rows, or a sample of them, with the columns that could be read."""

    source: Source
    design: DesignColumns
    covariates: Sequence[Variable]
    unused: Sequence[Variable]
    asked: Collection[str]
    """The folded names of the covariates that the user named, and so knows for what they are."""

    @property
    def columns(self) -> list[Variable]:
        return [*self.unused, *self.covariates]

    @property
    def size(self) -> int:
        """The rows of the whole study."""
        return len(self.source.rows)

    @cached_property
    def adjusted(self) -> Adjusted:
        return Adjusted(self.design, self.covariates)

    def take(self, rows: Ints) -> Self:
        """Some of the rows, in their order."""
        if len(rows) == len(self.design.outcome):
            return self
        covariates, unused = ([c.take(rows) for c in own] for own in (self.covariates, self.unused))
        return replace(self, design=self.design.take(rows), covariates=covariates, unused=unused)

    def adjusts_for(self, column: Variable) -> bool:
        return any(column is covariate for covariate in self.covariates)

    def amounts(self) -> list[Variable]:
        """The columns that the user did not name, and that could be counts, weights or times."""
        return [c for c in self.columns if fold(c.name) not in self.asked and is_amount(c)]


def is_amount(column: Variable) -> bool:
    """Whether it holds numbers that vary, are never negative and are seldom missing."""
    if column.kind != "number":
        return False
    known = present(values := sampled(column.values))
    return bool(len(known) >= 0.9 * len(values) and 0 <= known.min() < known.max())


def read_unused_columns(
    source: Source,
    design: DesignColumns,
    covariates: Sequence[Variable],
    settings: DataSettings,
) -> tuple[OneStudy, OneStudy]:
    """All the rows, with as many columns as there is room for; and a sample, with every column."""
    size, rows = len(source.rows), span_of(source, design)
    own = [replace(c, values=c.values[rows]) for c in covariates if source.has(c.name)]
    roles = [*(getattr(settings, flag) or "" for flag in FLAGS), *other_roles([source], settings)]
    strata = settings.strata if source.role == "rct" else ()
    taken = set(map(fold, [*roles, *strata, *(variable.name for variable in own)]))
    names = [name for name in source.names if source.is_unique(name) and fold(name) not in taken]
    names.sort(key=_priority)
    names, room = names[:_MOST_COLUMNS], max(_MOST_CELLS // size, _FEWEST_COLUMNS)
    study = OneStudy(source, design.take(rows), own, [], set(map(fold, settings.covariates or ())))
    drawn = sample_of(size, SAMPLE)
    if size <= SAMPLE or len(names) <= room:
        whole = replace(study, unused=_read(source, names, np.arange(size)))
        return whole, whole.take(drawn)
    unused = _read(source, names, drawn)
    names = [c.name for c in unused if is_whole(c.values) or _priority(c.name) < len(_READ_FIRST)]
    whole = replace(study, unused=_read(source, names[:room], np.arange(size)))
    return whole, replace(study.take(drawn), unused=unused)


def _priority(name: str) -> int:
    return next((at for at, named in enumerate(_READ_FIRST) if named.fits(name)), len(_READ_FIRST))


def _read(source: Source, names: Sequence[str], at: Ints) -> list[Variable]:
    """The columns that can be read and that vary. An unused column's errors are ignored."""
    quiet, read = source.peek(names, source.rows[at]) if names else source, []
    for name in names:
        try:
            read.append(_as_variable(quiet, name))
            quiet.release(name)
        except KbiasError:
            continue
    return [c for c in read if np.fmin.reduce(c.values) < np.fmax.reduce(c.values)]


def _as_variable(source: Source, name: str) -> Variable:
    values = source.cells(name).values
    try:
        values = conversion.typed(source, name, values)
    except KbiasError:
        # Numbers with a stray word among them are still worth a look.
        numbers = values.cast(pl.Float64, strict=False)
        values = numbers if numbers.count() > 0.8 * values.count() else values
    if values.dtype != pl.String:
        kind: Literal["date", "number"] = "date" if values.dtype == pl.Date else "number"
        return Variable(name, kind, conversion.floats(source, name, values.to_physical()))
    distinct = values.drop_nulls().unique().sort()
    levels = tuple(distinct) if len(distinct) <= _MOST_LEVELS else ()
    codes = values.replace_strict(distinct, np.arange(len(distinct)), default=None)
    return Variable(name, "levels", codes.cast(pl.Float64).to_numpy(), levels)


def twin_of(column: Variable, others: Sequence[Variable]) -> Floats | None:
    """The other study's column of that name, in this one's codes. Its own levels get one more."""
    twin = next((other for other in others if other.key == column.key), None)
    if twin is None or (twin.kind == "levels") != (column.kind == "levels"):
        return None
    if twin.kind != "levels":
        return twin.values
    if not (column.levels and twin.levels):
        return None
    codes = {level_key(level): code for code, level in enumerate(column.levels)}
    lookup = [codes.get(level_key(level), len(column.levels)) for level in twin.levels]
    places = np.nan_to_num(twin.values, nan=len(twin.levels)).astype(np.intp)
    return np.array([*lookup, np.nan])[places]


def with_trial_controls(obs: OneStudy, trial: OneStudy) -> OneStudy:
    """External controls and the trial's as the two arms of one study, in the columns of both.

    The trial's controls count as the treated arm.
    """
    controls = trial.take(np.flatnonzero(~trial.design.treated))

    def stacked(own: Sequence[Variable]) -> list[Variable]:
        twins = ((column, twin_of(column, controls.columns)) for column in own)
        return [replace(c, values=np.r_[c.values, twin]) for c, twin in twins if twin is not None]

    ours, theirs = vars(obs.design), vars(controls.design)
    both = {key: np.r_[ours[key], theirs[key]] for key in ours if ours[key] is not None}
    design = DesignColumns(**both | {"treated": both["in_trial"]})
    covariates, unused = stacked(obs.covariates), stacked(obs.unused)
    return replace(obs, design=design, covariates=covariates, unused=unused)


def span_of(source: Source, design: DesignColumns) -> slice:
    """A study's place among the stacked rows. A slice copies nothing."""
    start = 0 if source.role == "rct" else len(design.in_trial) - len(source.rows)
    return slice(start, start + len(source.rows))
