"""The test of averages, which sees no subgroups."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import stdtr, stdtrit

from kbias.inference.base import AbstractTest, Context, Evidence, PreparedTest
from kbias.numerics.units import Estimate
from kbias.scores.base import Scores


@dataclass(frozen=True)
class AverageTest(AbstractTest):
    """Compares the two average effects. Biases of opposite signs cancel in it."""

    name: ClassVar[str] = "ate"

    def prepare(self, scores: Scores, context: Context) -> PreparedTest:
        return PreparedAverage(scores, context.alpha)


class PreparedAverage(PreparedTest):
    def __init__(self, scores: Scores, alpha: float) -> None:
        self._scores = scores
        self._df = scores.df
        self.threshold = -float(stdtrit(self._df, alpha / 2))

    def evaluate(self, strength: float) -> Evidence:
        above, below = (self._scores.mean(side) for side in self._scores.at(strength))
        statistic = max(-self._z(above), self._z(below), 0.0)
        return Evidence(statistic, 2 * float(stdtr(self._df, -statistic)))

    def _z(self, mean: Estimate) -> float:
        se = np.sqrt(mean.se**2 + self._scores.hidden_variance / self._scores.in_trial.sum())
        return float(mean.estimate / se) if se > 0 else 0.0
