"""What every check is given, and what it gives."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kbias.data.cells.spelling import fold, pasted
from kbias.data.checks.one_study import SAMPLE, OneStudy, span_of
from kbias.data.checks.regression import MOST_TERMS, Adjusted
from kbias.data.doubts import open_doubts
from kbias.data.roles.design import DesignColumns
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.errors import Notice
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.sampling import thin
from kbias.settings.fields import DataSettings
from kbias.settings.values import join_list

_MOST_CELLS, _FEWEST_ROWS = 1_000_000, 5000
"""The rows of a regression are thinned to keep its rows times its terms within this."""


@dataclass(frozen=True)
class Fitted:
    """A sample of one study's rows, regressed on their covariates when that is first needed."""

    study: OneStudy
    adjusted: Adjusted
    unused: Sequence[Variable]

    @property
    def columns(self) -> list[Variable]:
        return [*self.unused, *self.adjusted.covariates]


@dataclass(frozen=True, kw_only=True)
class Loaded:
    """One study or both, as read. Arrays are over the stacked rows, the trial's first."""

    settings: DataSettings
    sources: Sequence[Source]
    design: DesignColumns
    covariates: Sequence[Variable]
    shared: Sequence[Variable]
    """The covariates that every study has."""
    pattern: Ints
    """Equal for rows with the same shared covariates, arm and outcome."""
    studies: Sequence[OneStudy]
    tied: Collection[str]
    """The folded names of the columns that `--derive` ties to the outcome or the treatment."""
    not_people: set[str]
    """The studies whose rows seem not to be people, so that no p-value from them holds."""

    def doubted(self, name: str | None) -> bool:
        """Whether the run will stop for a doubt about this column."""
        doubts = open_doubts(self.sources[0].log.notices, self.settings.accept)
        return any(fold(doubt.column) == fold(name or "") for doubt in doubts if doubt.column)

    def trusted(self) -> list[Variable]:
        """The shared covariates that are not in doubt."""
        return [column for column in self.shared if not self.doubted(column.name)]

    def parts(self, values: Floats) -> list[tuple[Source, Floats]]:
        """A column, study by study."""
        return [(source, values[span_of(source, self.design)]) for source in self.sources]

    def samples(self, among: Mask | bool = True, most: int = SAMPLE) -> list[Ints]:
        """Evenly spaced rows of each study."""
        masks = (self.design.rows_of(source.role) & among for source in self.sources)
        return [thin(np.flatnonzero(mask), most) for mask in masks]

    @cached_property
    def fits(self) -> dict[str, Fitted]:
        """By role, the studies whose rows are people."""
        fits = {}
        for study in self.studies:
            if study.source.role not in self.not_people:
                width = min(2 * len(study.covariates) + 1, MOST_TERMS)
                rows = thin(study.sample, max(_MOST_CELLS // width, _FEWEST_ROWS))
                covariates = [column.take(rows) for column in study.covariates]
                adjusted = Adjusted(study.design.take(rows), covariates)
                unused = [column.take(rows) for column in study.unused]
                fits[study.source.role] = Fitted(study, adjusted, unused)
        return fits


Advice = Iterator[Notice]
Check = Callable[[Loaded], Advice]


def doubt(code: str, column: str | None, message: str) -> Notice:
    """The message says what was seen, and ends with the remedy."""
    return Notice(code, message, column=column)


def without_covariates(names: Sequence[str], settings: DataSettings) -> str:
    """The remedy that takes these out of the covariates, however they were chosen."""
    given = set(map(fold, settings.covariates or ()))
    if any(fold(name) in given for name in names):
        return f"take {'it' if len(names) == 1 else 'them'} out of --covariates"
    return f"add --covariates {pasted(join_list(f'!{name}' for name in names))}"
