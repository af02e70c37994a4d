"""Rows that are in one study twice, or in both studies, and so are not independent."""

import math
from typing import Any

import numpy as np

from kbias.data.cells.spelling import count
from kbias.data.checks.base import Advice, Loaded, doubt
from kbias.data.checks.one_study import span_of
from kbias.data.checks.values import MOST_GRADES, chance_of_a_tie, is_whole
from kbias.data.order import dense_rank
from kbias.data.roles.values import holds
from kbias.errors import DataError
from kbias.numerics.arrays import Ints

_SAMPLE = 50_000
"""Rows enough to see a tenth of them copied."""
_LEAST_COPIED, _LEAST_SHARED = 0.05, 0.01
"""Smaller shares of a study change a standard error too little to matter."""


def duplicate_rows(loaded: Loaded) -> Advice:
    """Rows that repeat another of their study, unless clusters or counts explain that."""
    for source in loaded.sources:
        declared = holds(source, loaded.settings.cluster) or holds(source, loaded.settings.counts)
        if declared or source.role in loaded.not_people:
            continue
        span = span_of(source, loaded.design)
        sizes = np.bincount(loaded.pattern[span])
        copies = _heaped_copies(sizes[sizes > 0]) or _scattered_copies(loaded, span, sizes)
        if copies >= _LEAST_COPIED * len(source.rows):
            loaded.not_people.add(source.role)
            yield doubt(
                "several-rows",
                source.role,
                f"About {count(copies)} of {source.title} repeat another, with the same "
                "covariates, arm and outcome, beyond what chance explains. Keep one row for each "
                "person, or name the column that identifies them in --cluster.",
            )


def _heaped_copies(sizes: Ints) -> int:
    """Copies that were all made the same number of times, given how often each pattern occurs.

    If f(k) patterns occur k times, and each one's count is Poisson, Cauchy-Schwarz bounds f(k) by
    sqrt((k + 1) / k * f(k - 1) * f(k + 1)).
    """
    # Among coarse values every pattern is common, but only copying makes each a multiple of k.
    if (times := int(np.gcd.reduce(sizes))) > 1 and len(sizes) >= 16 and np.ptp(sizes) > 0:
        return int(sizes.sum() - sizes.sum() // times)
    patterns = np.r_[np.bincount(sizes), 0, 0]
    k = np.arange(2, len(patterns) - 1)
    heaped = k[_exceeds(patterns[k], np.sqrt((k + 1) / k), patterns[k - 1], patterns[k + 1])]
    return int(patterns[heaped] @ (heaped - 1))


def _exceeds(seen: Any, factor: Any, first: Any, second: Any) -> Any:
    """Whether a count is over `factor` times the geometric mean of two others, even allowing for
    the Poisson noise in all three. They may be arrays."""
    ceiling = factor * (np.sqrt(first) + 1.5) * (np.sqrt(second) + 1.5)
    return seen > ceiling + 4 * np.sqrt(ceiling)


def _scattered_copies(loaded: Loaded, span: slice, sizes: Ints) -> int:
    """Copies made any number of times: rows with equal covariates share an outcome too often."""
    # So few copies that they would add under a tenth to a standard error change no verdict.
    if sizes @ sizes < 1.21 * sizes.sum():
        return 0
    design, pattern, rows = loaded.design, loaded.pattern, np.arange(span.start, span.stop)
    # Patterns are in the order of the covariates, so a range of them keeps like rows together.
    part = rows[pattern[rows] <= np.searchsorted(np.cumsum(sizes), _SAMPLE)][: 4 * _SAMPLE]
    # Rows that lack a covariate are more alike than the people are, and so are their outcomes.
    for column in loaded.shared:
        part = part[~np.isnan(column.values[part])]
    if not len(part):
        return 0
    treated = design.treated[part]
    alike = dense_rank([*(column.values[part] for column in loaded.shared), treated])
    outcome = dense_rank([treated, design.outcome[part]])
    chance = np.bincount(outcome)[outcome] / np.where(treated, treated.sum(), (~treated).sum())
    # A common outcome, such as a zero or the end of follow-up, is shared for good reason.
    commonest = np.where(treated, *(chance[arm].max(initial=0) for arm in (treated, ~treated)))
    graded = outcome.max() < 2 * MOST_GRADES and is_whole(design.outcome[part])
    telling = chance < (commonest if graded else 0.01)
    others = np.bincount(alike)[alike][telling] - 1
    same = np.bincount(pattern[part])[pattern[part]][telling] - 1
    if (same > 0).sum() < 40:
        return 0
    expected = float(others @ chance[telling])
    nearly_all = same.sum() >= 0.95 * others.sum() and same.max() <= 50
    if nearly_all or same.sum() > 25 * expected:
        return round(float((same / (same + 1)).mean()) * len(rows))
    return 0


def count_shared_rows(loaded: Loaded) -> int:
    """How many rows the two studies share beyond chance. It logs the doubt, if there are many.

    Take the patterns that occur exactly twice: once in each study (`across`), or twice in one.
    If the studies are independent, a pattern's counts are Poisson with some means a and b, and
    the three cases have chances in the ratio ab : a^2/2 : b^2/2. By Cauchy-Schwarz, `across` is
    then expected to be at most twice the geometric mean of the other two, however much the
    populations differ.
    """
    if len(loaded.not_people) == 2:
        return 0  # Two tables of counts hold the same rows, whoever is in them.
    pattern, in_trial = loaded.pattern, loaded.design.in_trial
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
    by_chance = not _exceeds(across, 2, in_rct, in_obs)
    if by_chance and (max(trial.max(), obs.max()) > 1 or _could_coincide(loaded)):
        return 0
    shared, smaller = across - round(2 * math.sqrt(in_rct * in_obs)), min(trial.sum(), obs.sum())
    message = (
        f"About {count(shared)} of {loaded.sources[0].title} also appear in "
        f"{loaded.sources[1].title}, with the same covariates, arm and outcome, beyond what chance "
        "explains. The studies must be independent: leave the trial's participants out of the "
        "observational study, as with --where."
    )
    if shared >= 0.8 * smaller:
        raise DataError(f"One study is largely the same data as the other. {message}")
    if shared >= _LEAST_SHARED * smaller:
        loaded.sources[0].log.doubt("shared-rows", None, message)
    return shared


def _could_coincide(loaded: Loaded) -> bool:
    """Whether the values are coarse enough for any two rows to be equal by chance."""
    in_trial = loaded.design.in_trial
    rows = int(in_trial.sum())
    columns = (*(column.values for column in loaded.shared), loaded.design.outcome)
    # One tie is added, so that a column without any still has a chance of them.
    ties = (chance_of_a_tie(values[in_trial]) + 1 / rows**2 for values in columns)
    return rows * (len(in_trial) - rows) * math.prod(ties) > 1e-3
