"""What the tests must know of the scores' noise before they can trust a tail."""

import numpy as np
from scipy.special import ndtri, stdtr

from kbias.components.bias_tests.scores import Scores
from kbias.numerics.arrays import Floats, Ints
from kbias.numerics.units import Estimate, effective_rows


class TrialNoise:
    """How the trial's noise grows with the strength.

    Variance floors are set with no tolerance, since a width that varies between people is not
    noise. But a ratio's tolerance multiplies an arm's outcomes, and their noise with them. The
    slope of the scores on the gap tells the two apart: it is 1 where the width is merely added.
    """

    def __init__(self, scores: Scores) -> None:
        self._arms: list[tuple[Ints, Floats, Floats, float]] = []
        # A width with no noise of its own is only added, though it may go with the gap by chance.
        for cell in (0, 1) if scores.steadied else ():
            rows = np.flatnonzero(scores.cell == cell)
            gap, weight = scores.gap[rows], scores.units.take(rows).weigh(np.ones(len(rows)))
            centred = _centred(gap, weight)
            spread = float(centred @ centred)
            varies = spread > 1e-20 * (gap @ gap)
            self._arms.append((rows, weight, centred, spread if varies else 0.0))

    def growth(self, values: Floats) -> Floats:
        """For each arm of the trial, the factor by which these scores' noise variance has grown.

        It is under 1 only if their whole variance is under the gap's.
        """
        factors = np.ones(2)
        for arm, (rows, weight, gap, spread) in enumerate(self._arms):
            if spread:
                own = _centred(values[rows], weight)
                slope, whole = float(own @ gap) / spread, float(own @ own) / spread
                factors[arm] = min(max(slope, 1.0) ** 2, whole)
        return factors


def _centred(values: Floats, weight: Floats) -> Floats:
    centred: Floats = values - weight * (weight @ values) / max(float(weight @ weight), 1e-300)
    return centred


def trial_weight(scores: Scores) -> float:
    """The trial's rows, each counted by its weight."""
    return float(scores.units.take(scores.in_trial).weigh(np.ones(scores.in_trial.sum())).sum())


def effective_df(scores: Scores) -> float:
    """`scores.df`, or less where unequal weights make an arm smaller than its rows."""
    if scores.weight is None:
        return scores.df
    cells = np.flatnonzero(np.bincount(scores.cell))
    least = min(effective_rows(scores.weight[scores.cell == cell]) for cell in cells)
    return max(min(scores.df, least - 1), 1)


def t_to_z(t: Floats, df: Floats | Ints) -> Floats:
    """The normal deviate with the same tail; by Wallace's (1959) formula where that underflows."""
    t = np.minimum(t, 1e100)
    tail = stdtr(df, -t)
    far = np.sqrt(df * np.log1p(t**2 / df)) * (8 * df + 1) / (8 * df + 3)
    return np.where(tail > 1e-300, -ndtri(np.maximum(tail, 1e-300)), far)


def p_value_of(found: Estimate, df: float | None = None) -> float:
    """Student's, two-sided. It is 1 for what could not be estimated."""
    return 2 * float(stdtr(df or np.inf, -abs(found.estimate) / found.se)) if found.se > 0 else 1.0
