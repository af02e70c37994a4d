"""A yes-or-no covariate that was imputed by a normal model, whose draws are any numbers.

Nobody in the other study has a value of 0.37, so people are compared, and put in subgroups, by the
nearer measured value. But rounding loses part of the covariate's association with the treatment and
the outcome, and would leave confounding. So the study is adjusted for the draws as well.
"""

from collections.abc import Sequence

import numpy as np

from kbias.data import conversion
from kbias.data.log import Log
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.numerics.arrays import Floats
from kbias.numerics.sampling import thin

_MOST_COPIES, _MOST_ROWS = 5, 5000
"""Enough to tell measured values from draws."""
_MOSTLY = 0.99
"""Of the values that are equal in all copies, the share that are one of the two. A few draws are
equal by chance."""


def round_draws(covariates: Sequence[Variable], sources: Sequence[Source]) -> list[Variable]:
    """Round these shared covariates in place. Returns the observational study's draws, each as a
    further covariate that the trial lacks."""
    unrounded, start = [], 0
    for source in sources:
        own = slice(start, start := start + len(source.rows))
        for covariate in covariates:
            if covariate.kind != "number" or (low := _lower_value(source, covariate.name)) is None:
                continue
            said = f"{source.where(covariate.name)} was measured with two values, so its imputed "
            said += "values were rounded to the nearer, to compare the studies and form subgroups."
            if source.role == "obs":
                values = np.full(len(covariate.values), np.nan)
                values[own] = covariate.values[own]
                unrounded.append(Variable(f"{covariate.name} (as imputed)", "number", values))
                said += " The study is also adjusted for them as they were drawn."
            source.log.say(said)
            covariate.values[own] = np.clip(np.floor(covariate.values[own] - low + 0.5), 0, 1) + low
    return unrounded


def _lower_value(source: Source, name: str) -> float | None:
    """If the column was measured with two values that are 1 apart, and its draws have others."""
    if not (copies := _in_each_copy(source, name)):
        return None
    is_measured = (np.array(copies) == copies[0]).all(axis=0)
    drawn = copies[0][~is_measured & ~np.isnan(copies[0])]
    values, times = np.unique(copies[0][is_measured], return_counts=True)
    commonest = np.argsort(times)[-2:]
    two = np.sort(values[commonest])
    if len(two) < 2 or two[1] - two[0] != 1 or times[commonest].sum() < _MOSTLY * times.sum():
        return None
    return float(two[0]) if 2 * np.isin(drawn, two).sum() < len(drawn) else None


def _in_each_copy(source: Source, name: str) -> list[Floats]:
    """A sample of the same people in the study's first copies. Empty if it is not imputed."""
    own = next(study for (study, _), span in source.parts.items() if span == source.span)
    starts = [span.start for (study, copy), span in source.parts.items() if copy and study == own]
    positions = thin(source.rows, _MOST_ROWS) - source.span.start
    return [
        conversion.measure(source.view(positions + at, Log()), name) for at in starts[:_MOST_COPIES]
    ]
