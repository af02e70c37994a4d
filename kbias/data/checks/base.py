"""What every check is given, and what it gives."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kbias.data.cells.spelling import fold
from kbias.data.checks.one_study import OneStudy, span_of
from kbias.data.checks.regression import MOST_TERMS
from kbias.data.checks.values import SAMPLE, sampled
from kbias.data.doubts import open_doubts
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.data.study import DesignColumns
from kbias.errors import Notice
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.sampling import thin
from kbias.settings.fields import DataSettings

_MOST_CELLS, _FEWEST_ROWS = 1_000_000, 5000
"""The rows of a regression are thinned to keep its rows times its terms within this."""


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
    """A sample of each study."""
    tied: Collection[str]
    """The folded names of the columns that `--derive` ties to the outcome or the treatment."""
    not_people: set[str]
    """The studies whose rows seem not to be people, so that no p-value from them holds."""

    @property
    def outcome(self) -> str:
        """The name of the outcome's column."""
        return self.settings.outcome or ""

    @property
    def external(self) -> bool:
        """Whether the observational study supplies only controls, to set against the trial's."""
        return self.settings.contrast == "control"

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
        """A sample of each study's rows."""
        masks = (self.design.rows_of(source.role) & among for source in self.sources)
        return [sampled(np.flatnonzero(mask), most) for mask in masks]

    @cached_property
    def fits(self) -> dict[str, OneStudy]:
        """By role, the studies whose rows are people, in samples small enough for a regression."""
        fits = {}
        for study in self.studies:
            if study.source.role not in self.not_people:
                terms = min(2 * len(study.covariates) + 1, MOST_TERMS)
                most = max(_MOST_CELLS // terms, _FEWEST_ROWS)
                fits[study.source.role] = study.take(
                    thin(np.arange(len(study.design.outcome)), most)
                )
        return fits


Advice = Iterator[Notice]
Check = Callable[[Loaded], Advice]


def doubt(code: str, column: str | None, message: str) -> Notice:
    """The message says what was seen, and ends with the remedy."""
    return Notice(code, message, column=column)
