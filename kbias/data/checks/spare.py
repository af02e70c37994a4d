"""One study with the columns that no flag names, in which to look for a design left undeclared."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold
from kbias.data.roles import identifiers
from kbias.data.roles.design import Design
from kbias.data.roles.plan import FLAGS
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.errors import KbiasError
from kbias.numerics.arrays import Floats, Ints
from kbias.numerics.sampling import stream
from kbias.settings.fields import DataSettings

SAMPLE = 20_000
_MOST_COLUMNS = 300
"""The unused columns of which a sample is read."""
_MOST_CELLS, _FEWEST_COLUMNS = 4_000_000, 3
"""How much of them is read in full."""
_MOST_LEVELS = 2000
_TELLING = re.compile(
    r"w(ei)?g?h?t|^w$|^n\b|count|freq|entry|start|imp|param|endpoint|visit|site|cent(er|re)|school"
)


@dataclass(frozen=True)
class Spare:
    source: Source
    design: Design
    """Of this study's rows alone, or of a sample of them, as are the columns."""
    covariates: Sequence[Variable]
    unused: Sequence[Variable]
    sample: Ints
    """At most `SAMPLE` rows, for whatever does not need them all."""
    asked: Collection[str]
    """The folded names of the covariates that the user chose, and so knows for what they are."""

    @property
    def columns(self) -> list[Variable]:
        return [*self.unused, *self.covariates]

    @property
    def size(self) -> int:
        return len(self.source.rows)

    def numbers(self) -> Iterator[tuple[Variable, Floats]]:
        """The unchosen columns of numbers that are not negative and seldom missing, sampled."""
        for column in self.columns:
            if fold(column.name) in self.asked:
                continue
            values = column.values[self.sample]
            known = values[~np.isnan(values)]
            full = column.kind == "number" and len(known) >= 0.9 * len(values)
            if full and 0 <= known.min() < known.max():
                yield column, values


def read_spare(
    source: Source,
    design: Design,
    covariates: Sequence[Variable],
    asked: Collection[str],
    settings: DataSettings,
) -> tuple[Spare, Spare]:
    """All the rows, and all the columns. In a large study, neither has all of both."""
    size = len(source.rows)
    start = 0 if source.role == "rct" else len(design.in_trial) - size
    rows = slice(start, start + size)
    own = [replace(variable, values=variable.values[rows]) for variable in covariates]
    roles = [getattr(settings, flag) or "" for flag in FLAGS]
    strata = settings.strata if source.role == "rct" else ()
    taken = set(map(fold, [*roles, *strata, *(variable.name for variable in own)]))
    names = [name for name in source.names if source.is_unique(name) and fold(name) not in taken]
    names.sort(key=lambda name: not (identifiers.may_be_one(name) or _TELLING.search(fold(name))))
    names, room = names[:_MOST_COLUMNS], max(_MOST_CELLS // size, _FEWEST_COLUMNS)
    sample = np.arange(size)
    if size > SAMPLE:
        sample = np.sort(stream(0, "spare").choice(size, SAMPLE, replace=False))
    design = design.take(rows)
    if len(names) <= room or size <= SAMPLE:
        whole = Spare(
            source, design, own, list(_read(source, names, np.arange(size))), sample, asked
        )
        return whole, whole
    unused = list(_read(source, names, sample))
    drawn = [variable.take(sample) for variable in own]
    wide = Spare(source, design.take(sample), drawn, unused, np.arange(SAMPLE), asked)
    names = [c.name for c in unused if is_whole(c.values) or _TELLING.search(fold(c.name))][:room]
    return Spare(
        source, design, own, list(_read(source, names, np.arange(size))), sample, asked
    ), wide


def _read(source: Source, names: Sequence[str], at: Ints) -> Iterator[Variable]:
    """Those that vary. Nothing about a column that is not in use may stop a run."""
    if not names:
        return
    quiet = source.peek(names, at)
    for name in names:
        try:
            variable = _as_variable(quiet, name)
            quiet.release(name)
        except KbiasError:
            continue
        if np.fmin.reduce(variable.values) < np.fmax.reduce(variable.values):
            yield variable


def _as_variable(source: Source, name: str) -> Variable:
    values = source.cells(name).values
    try:
        values = source.typed(name, values)
    except KbiasError:
        # Numbers with a stray word among them are still worth a look.
        numbers = values.cast(pl.Float64, strict=False)
        values = numbers if numbers.count() > 0.8 * values.count() else values
    if values.dtype != pl.String:
        kind: Literal["date", "number"] = "date" if values.dtype == pl.Date else "number"
        return Variable(name, kind, source.floats(name, values.to_physical()))
    distinct = values.drop_nulls().unique().sort()
    levels = tuple(distinct) if len(distinct) <= _MOST_LEVELS else ()
    codes = values.replace_strict(distinct, np.arange(len(distinct)), default=None)
    return Variable(name, "levels", codes.cast(pl.Float64).to_numpy(), levels)


def is_whole(values: Floats) -> bool:
    return bool(((values == np.rint(values)) | np.isnan(values)).all())


def chance_of_a_tie(values: Floats) -> float:
    """That two different rows have the same value."""
    tally = np.unique(values, return_counts=True)[1].astype(np.float64)
    return float(tally @ (tally - 1)) / (len(values) * (len(values) - 1))
