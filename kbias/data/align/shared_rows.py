"""Rows that appear in both studies, and so are not independent."""

import math
from collections.abc import Sequence

import numpy as np

from kbias.data.cells.spelling import count
from kbias.data.log import Log
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Ints, Mask


def count_shared_rows(pattern: Ints, in_trial: Mask, columns: Sequence[Floats], log: Log) -> int:
    """How many rows the studies share beyond chance. Equal rows have equal `pattern`.

    Take the patterns that occur exactly twice: once in each study (`across`), or twice in one.
    If the studies are independent, a pattern's counts are Poisson with some means a and b, and
    the three cases have chances in the ratio ab : a^2/2 : b^2/2. By Cauchy-Schwarz, `across` is
    then expected to be at most twice the geometric mean of the other two, however much the
    populations differ.
    """
    size = int(pattern.max()) + 1
    trial, obs = (np.bincount(pattern[rows], minlength=size) for rows in (in_trial, ~in_trial))
    if np.array_equal(trial, obs):
        raise DataError(
            "The trial and the observational study are the same data: every row is in both. "
            "Check --rct and --obs. If they are tables of counts, name that column in --counts."
        )
    across = int(((trial == 1) & (obs == 1)).sum())
    if across == 0:
        return 0
    in_rct, in_obs = int(((trial == 2) & (obs == 0)).sum()), int(((trial == 0) & (obs == 2)).sum())
    ceiling = 2 * (math.sqrt(in_rct) + 1.5) * (math.sqrt(in_obs) + 1.5)
    by_chance = across <= ceiling + 4 * math.sqrt(ceiling)
    if by_chance and (max(trial.max(), obs.max()) > 1 or _could_coincide(columns, in_trial)):
        return 0
    shared = across - round(2 * math.sqrt(in_rct * in_obs))
    message = (
        f"About {count(shared)} of the trial also appear in the observational study, with the same "
        "covariates, arm and outcome, beyond what chance explains. The tests need independent "
        "studies: remove the trial's participants from the observational study."
    )
    if shared >= 0.8 * min(trial.sum(), obs.sum()):
        raise DataError(f"One study is largely the same data as the other. {message}")
    log.warn("shared-rows", message)
    return shared


def _could_coincide(columns: Sequence[Floats], in_trial: Mask) -> bool:
    """Whether the values are coarse enough for any two rows to be equal by chance."""
    rows = int(in_trial.sum())
    pairs = float(rows * (len(in_trial) - rows))
    for column in columns:
        tally = np.unique(column[in_trial], return_counts=True)[1]
        pairs *= (float(tally @ (tally - 1)) + 1) / (rows * (rows - 1) + 1)
    return pairs > 1e-3
