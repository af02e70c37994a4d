"""A weighted sample of a huge observational study, for work that is dear by the row.

Each row is kept by its own coin, and its score divided by the chance. The scores keep their means
and their independence, so a test on them keeps its level; it loses only some of the precision that
the study had to spare.
"""

from dataclasses import dataclass

import numpy as np

from kbias.components.bias_tests.scores import Scores
from kbias.numerics.arrays import Floats, Ints
from kbias.numerics.sampling import stream

# About so many of the study's rows are kept, or so many for each of the trial's if that is more.
KEPT_ROWS, KEPT_FOR_TRIAL_ROW = 200_000, 4


@dataclass(frozen=True)
class Thinned:
    rows: Ints
    """In order, with all of the trial's."""
    factor: Floats
    """One over each kept row's chance."""


def thinned(scores: Scores, seed: int) -> Thinned:
    """Half of the chance is the same for all rows, and half follows the size of the score."""
    everyone, trial = len(scores.in_trial), int(np.count_nonzero(scores.in_trial))
    most = max(KEPT_ROWS, KEPT_FOR_TRIAL_ROW * trial)
    if everyone - trial <= most:
        return Thinned(np.arange(everyone), np.ones(everyone))
    chance = np.abs(scores.gap, dtype=np.float64)
    chance /= chance.mean(where=~scores.in_trial) or 1
    chance += 1
    chance *= most / 2 / (everyone - trial)
    chance[scores.in_trial] = 1
    rows = np.flatnonzero(stream(seed, "thinning").random(everyone) < chance)
    return Thinned(rows, 1 / np.minimum(chance[rows], 1))
