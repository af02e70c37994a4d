"""Rows that appear in both studies or twice in one, and so are not independent."""

import math
from collections.abc import Sequence

import numpy as np

from kbias.data.cells.spelling import count
from kbias.data.log import Log
from kbias.data.order import dense_rank
from kbias.data.roles.design import Design
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Ints, Mask

_SAMPLE = 50_000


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
    log.warn("shared-rows", message, decisive=True)
    return shared


def warn_of_copies(
    source: Source, pattern: Ints, design: Design, covariates: Sequence[Variable]
) -> None:
    rows = design.rows_of(source.role)
    sizes = np.bincount(pattern[rows])
    copies = _heaped_copies(sizes[sizes > 0])
    copies = copies or _scattered_copies(np.flatnonzero(rows), pattern, sizes, design, covariates)
    if copies:
        source.log.warn(
            "duplicate-rows",
            f"About {count(copies)} of {source.title} repeat another, with the same covariates, "
            "arm and outcome, beyond what chance explains. Keep one row for each person: otherwise "
            "the tests reject too often.",
            decisive=True,
        )


def _heaped_copies(sizes: Ints) -> int:
    """Copies that were all made the same number of times, given how often each pattern occurs.

    By the reasoning above, if f(k) patterns occur k times, chance gives f(k) at most
    sqrt((k + 1) / k * f(k - 1) * f(k + 1)).
    """
    # Among coarse values every pattern is common, but only copying makes each a multiple of k.
    if (times := int(np.gcd.reduce(sizes))) > 1 and len(sizes) >= 16 and np.ptp(sizes) > 0:
        return int(sizes.sum() - sizes.sum() // times)
    patterns = np.r_[np.bincount(sizes), 0, 0]
    k = np.arange(2, len(patterns) - 1)
    roots = np.sqrt(patterns) + 1.5
    ceiling = np.sqrt((k + 1) / k) * roots[k - 1] * roots[k + 1]
    heaped = k[patterns[k] > ceiling + 4 * np.sqrt(ceiling)]
    return int(patterns[heaped] @ (heaped - 1))


def _scattered_copies(
    rows: Ints, pattern: Ints, sizes: Ints, design: Design, covariates: Sequence[Variable]
) -> int:
    """Copies in any numbers: rows that agree in all else then agree in the outcome too often."""
    # So few copies that they would add under a tenth to a standard error change no verdict.
    if sizes @ sizes < 1.21 * len(rows):
        return 0
    # Patterns are in the order of the covariates, so a range of them keeps like rows together.
    part = rows[pattern[rows] <= np.searchsorted(np.cumsum(sizes), _SAMPLE)][: 4 * _SAMPLE]
    alike = dense_rank([*(column.values[part] for column in covariates), design.treated[part]])
    outcome = dense_rank([design.outcome[part]])
    chance = np.bincount(outcome)[outcome] / len(part)
    # A common outcome, such as a zero or the end of follow-up, is shared for good reason.
    telling = chance < (chance.max() if outcome.max() < 100 else 0.01)
    others = np.bincount(alike)[alike][telling] - 1
    same = np.bincount(pattern[part])[pattern[part]][telling] - 1
    if (same > 0).sum() < 40:
        return 0
    expected = float(others @ chance[telling])
    nearly_all = same.sum() >= 0.95 * others.sum() and same.max() <= 50
    if nearly_all or same.sum() > 25 * expected:
        return round(float((same / (same + 1)).mean()) * len(rows))
    return 0


def _could_coincide(columns: Sequence[Floats], in_trial: Mask) -> bool:
    """Whether the values are coarse enough for any two rows to be equal by chance."""
    rows = int(in_trial.sum())
    pairs = float(rows * (len(in_trial) - rows))
    for column in columns:
        tally = np.unique(column[in_trial], return_counts=True)[1]
        pairs *= (float(tally @ (tally - 1)) + 1) / (rows * (rows - 1) + 1)
    return pairs > 1e-3
