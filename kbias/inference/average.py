"""The test of averages, which sees no subgroups."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import stdtr, stdtrit

from kbias.components.bias_tests.base import AbstractTest, Context, Evidence, PreparedTest
from kbias.components.bias_tests.scores import Scores
from kbias.inference.noise import TrialNoise, effective_df, trial_weight
from kbias.numerics.arrays import Floats


@dataclass(frozen=True)
class AverageTest(AbstractTest):
    """Compares the two average effects. Biases of opposite signs cancel in it."""

    name: ClassVar[str] = "ate"
    in_methods: ClassVar[str] = "a comparison of the averages"

    def prepare(self, scores: Scores, context: Context) -> PreparedTest:
        return PreparedAverage(scores, context.alpha)


class PreparedAverage(PreparedTest):
    def __init__(self, scores: Scores, alpha: float) -> None:
        self._scores = scores
        self._df, self._noise = effective_df(scores), TrialNoise(scores)
        self._hidden = scores.hidden_variance / trial_weight(scores)
        self.threshold = -float(stdtrit(self._df, alpha / 2))

    def evaluate(self, strength: float) -> Evidence:
        above, below = map(self._z, self._scores.at(strength))
        statistic = max(-above, below, 0.0)
        return Evidence(statistic, 2 * float(stdtr(self._df, -statistic)))

    def _z(self, values: Floats) -> float:
        mean = self._scores.mean(values)
        se = np.sqrt(mean.se**2 + self._hidden * self._noise.growth(values).max())
        return float(mean.estimate / se) if se > 0 else 0.0
