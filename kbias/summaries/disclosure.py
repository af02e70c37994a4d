"""Which figures of a trial may leave it: none that tells of few people, even by subtraction."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kbias.numerics.arrays import Floats, Mask

# A mean and an sd give away a value that holds more than this share of the sum of squares.
DOMINANT = 0.5


@dataclass(frozen=True)
class Rules:
    """An enclave's rules for counts, and the trial that they protect."""

    min_cell: int
    round_to: int
    treated: Mask
    event: Mask | None
    """For an outcome that either happens or does not."""

    @property
    def least(self) -> int:
        """However lax the rules, no figure is one person's."""
        return max(self.min_cell, 2)

    def count(self, rows: Mask) -> int:
        """As it is written."""
        return (int(rows.sum()) + self.round_to // 2) // self.round_to * self.round_to

    def is_small(self, rows: Mask) -> bool:
        return 0 < rows.sum() < self.least

    def may_count(self, rows: Mask) -> bool:
        return min(int(rows.sum()), self.count(rows)) >= self.least and not self.is_small(~rows)

    def may_estimate(self, rows: Mask) -> bool:
        """An effect and its interval all but give each arm's events, so those are cells too."""
        outcomes = [rows] if self.event is None else [rows & self.event, rows & ~self.event]
        cells = (part & arm for part in outcomes for arm in (self.treated, ~self.treated))
        return all(cell.sum() >= self.least for cell in cells)

    def may_average(self, values: Floats) -> bool:
        squares = (values - values.mean()) ** 2
        varied = len(values) - np.unique(values, return_counts=True)[1].max()
        return bool(varied >= self.least and squares.max() <= DOMINANT * squares.sum())

    def may_name(self, cut: str, holders: int) -> bool:
        """A cut must be a round figure, or else nobody's value, or that of many."""
        is_round = re.fullmatch(r"[0-9]{0,2}5?", re.sub(r"[-.]", "", cut).strip("0"))
        return not 0 < holders < self.least or bool(is_round)

    def differs_by_few(self, rows: Mask, others: Sequence[Mask]) -> bool:
        """Whether a set, or its complement, is all but one whose count is out already."""
        apart = (int(np.count_nonzero(rows ^ other)) for other in others)
        return any(0 < min(count, len(rows) - count) < self.least for count in apart)
