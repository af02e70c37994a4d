"""Rows that are in one study twice, and so are not independent."""

import numpy as np

from kbias.checks.base import Advice, Loaded
from kbias.data.align.unused_columns import span_of
from kbias.data.cells.spelling import count
from kbias.data.order import dense_rank
from kbias.data.roles.values import holds
from kbias.numerics.arrays import Ints

_SAMPLE = 50_000
"""Rows enough to see a tenth of them copied."""


def duplicate_rows(loaded: Loaded) -> Advice:
    """Unless clusters, counts or stacked rows explain them."""
    for source in loaded.sources:
        declared = holds(source, loaded.settings.cluster) or holds(source, loaded.settings.counts)
        if declared or loaded.stacked[source.role]:
            continue
        span = span_of(source, loaded.design)
        sizes = np.bincount(loaded.pattern[span])
        if copies := _heaped_copies(sizes[sizes > 0]) or _scattered_copies(loaded, span, sizes):
            yield (
                "several-rows",
                f"About {count(copies)} of {source.title} repeat another, with the same "
                "covariates, arm and outcome, beyond what chance explains. Keep one row for each "
                "person: otherwise the tests reject too often.",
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
    roots = np.sqrt(patterns) + 1.5
    ceiling = np.sqrt((k + 1) / k) * roots[k - 1] * roots[k + 1]
    heaped = k[patterns[k] > ceiling + 4 * np.sqrt(ceiling)]
    return int(patterns[heaped] @ (heaped - 1))


def _scattered_copies(loaded: Loaded, span: slice, sizes: Ints) -> int:
    """Copies in any numbers: rows that agree in all else then agree in the outcome too often."""
    # So few copies that they would add under a tenth to a standard error change no verdict.
    if sizes @ sizes < 1.21 * sizes.sum():
        return 0
    design, pattern, rows = loaded.design, loaded.pattern, np.arange(span.start, span.stop)
    # Patterns are in the order of the covariates, so a range of them keeps like rows together.
    part = rows[pattern[rows] <= np.searchsorted(np.cumsum(sizes), _SAMPLE)][: 4 * _SAMPLE]
    alike = dense_rank([*(column.values[part] for column in loaded.shared), design.treated[part]])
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
