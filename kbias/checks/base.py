"""What every check is given, and what it gives."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from kbias.data.align.unused_columns import SAMPLE, OneStudy, span_of
from kbias.data.roles.design import DesignColumns
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.sampling import thin
from kbias.settings.fields import DataSettings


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
    trial_only: Sequence[Variable]
    """Further columns of the trial, on which treatment should not depend."""
    tied: Mapping[str, str]
    """By folded name, the columns that `--derive` ties to the outcome or the treatment."""
    stacked: Mapping[str, set[str]]
    """By study, the columns which showed that its rows are not people."""
    explained: set[str] = field(default_factory=set)
    """Columns that a check has named as a part of the design, which later checks pass over."""

    def told(self, code: str) -> bool:
        """Whether this warning was given already."""
        return any(notice.code == code for notice in self.sources[0].log.notices)

    def parts(self, values: Floats) -> list[tuple[Source, Floats]]:
        """A column, study by study."""
        return [(source, values[span_of(source, self.design)]) for source in self.sources]

    def samples(self, among: Mask | bool = True, most: int = SAMPLE) -> list[Ints]:
        """Evenly spaced rows of each study."""
        masks = (self.design.rows_of(source.role) & among for source in self.sources)
        return [thin(np.flatnonzero(mask), most) for mask in masks]


Advice = Iterator[tuple[str, str]]
"""Warnings, each a code of `codes.toml` and a message that ends with the remedy."""
Check = Callable[[Loaded], Advice]


def chi_square_tail(statistic: float, degrees: int) -> float:
    """By Wilson and Hilferty's cube root, which errs towards larger values in the far tail."""
    if degrees == 0:
        return 1.0
    spread = 2 / (9 * degrees)
    normal = ((statistic / degrees) ** (1 / 3) - 1 + spread) / math.sqrt(spread)
    return math.erfc(normal / math.sqrt(2)) / 2
