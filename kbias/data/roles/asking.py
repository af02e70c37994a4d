"""The stop that asks for `--covariates`. No check can tell a mediator from a confounder."""

import textwrap
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from kbias.data import limits
from kbias.data.cells.spelling import listing
from kbias.data.roles.covariates import read_required
from kbias.data.roles.values import trial_of
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.data.study import DesignColumns
from kbias.errors import DataError
from kbias.numerics.arrays import Mask
from kbias.numerics.sampling import thin

_MOST_ROWS = 50_000
_MOST_LISTED = 200
_CHANCE = 0.01
"""A column is marked if the arms' difference in it has a p-value under this."""


def ask_for_covariates(
    sources: Sequence[Source], design: DesignColumns, free: Sequence[str]
) -> DataError:
    """`free` are the columns with no other role. Those that differ between the arms are marked."""
    rct = trial_of(sources)
    shared = [name for name in free if all(source.has(name) for source in sources)]
    marked = [] if rct is None else _differing(rct, design.treated[design.in_trial], shared)
    holders = "both studies" if len(sources) == 2 else sources[0].title
    lists = {
        f"In {holders}": [name for name in shared if name not in marked],
        "Different in the trial's two arms, so probably measured after treatment": marked,
        f"Only in {sources[-1].title}": [name for name in free if name not in shared],
    }
    lines = [
        textwrap.fill(f"  {title}: {listing(names, _MOST_LISTED)}", 100, subsequent_indent=" " * 4)
        for title, names in lists.items()
        if names
    ]
    return DataError(
        "Name the columns that were measured before treatment, in --covariates. kbias cannot tell "
        "which they are, and adjusting for anything that came later can reverse the answer.\n\n"
        + ("\n".join(lines) or "  There are no other columns.")
        + "\n\nGive a list, as in --covariates age,sex. An item may be a pattern such as 'cond_*', "
        "or '!name' to leave one out. '*' is every shared column, and \"\" is none."
    )


def _differing(rct: Source, treated: Mask, names: Sequence[str]) -> list[str]:
    rows = thin(np.arange(len(treated)), _MOST_ROWS)
    names = names[: limits.MAX_COVARIATES]
    sample, differing = rct.peek(names, rct.rows[rows]), []
    for name in names:
        with suppress(DataError):  # Nothing about a column that is not in use may stop a run.
            if _p_value(read_required(name, [sample], False), treated[rows]) < _CHANCE:
                differing.append(name)
    return differing


def _p_value(column: Variable, treated: Mask) -> float:
    """Of the hypothesis that both arms have the same distribution of this column."""
    from scipy import stats

    known = ~np.isnan(column.values)
    values, treated = column.values[known], treated[known]
    if treated.all() or not treated.any() or np.ptp(values) == 0:
        return 1.0
    if column.kind == "levels":
        return float(stats.chi2_contingency(stats.contingency.crosstab(values, treated).count)[1])
    return float(stats.mannwhitneyu(values[treated], values[~treated]).pvalue)
