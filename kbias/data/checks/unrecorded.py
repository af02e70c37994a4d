"""A level such as 'Not recorded' in a confounder, which leaves its rows unadjusted for it."""

import math
import re
from collections.abc import Sequence

import numpy as np

from kbias.data.cells.labels import says_unknown
from kbias.data.cells.spelling import fold, listing
from kbias.data.log import Log
from kbias.data.roles.design import Design
from kbias.data.roles.variables import Variable
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.settings.fields import DataSettings

_ALSO_UNKNOWN = re.compile(r"unk|\?|declined|unspecified|not (documented|reported|specified)")
_SAMPLE = 50_000
_LEAST_SHARE = 0.05


def warn_of_unrecorded(
    covariates: Sequence[Variable], design: Design, settings: DataSettings, log: Log
) -> None:
    """Only where the confounding left is over half a standard error of the study's effect."""
    suspects = [(variable, codes) for variable in covariates if (codes := _unknown(variable))]
    if not suspects or settings.missing == "indicator":
        return
    rows = np.flatnonzero(design.rows_of("obs"))
    if len(rows) > _SAMPLE:
        rows = np.random.default_rng(0).choice(rows, _SAMPLE, replace=False)
    treated, outcome = design.treated[rows], design.outcome[rows]
    if treated.all() or not treated.any():
        return
    if design.event is not None:
        outcome = 1.0 * (design.event[rows] & (outcome <= (settings.horizon or np.inf)))
    error = outcome.std() * math.sqrt(1 / treated.sum() + 1 / (~treated).sum())
    for variable, codes in suspects:
        values = variable.values[rows]
        unknown = np.isin(values, codes)
        known, share = ~unknown & ~np.isnan(values), float(unknown.mean())
        if share < _LEAST_SHARE:
            continue
        gap = _confounding(values[known].astype(np.int64), treated[known], outcome[known])
        if share * gap > error / 2:
            words = [variable.levels[code] for code in codes if (values == code).any()]
            flags = " ".join(f"--na {f'{variable.name}={word}'!r}" for word in words)
            log.warn(
                "missing-value-code",
                f"Column {variable.name!r} is {listing(words)} in {share:.0%} of the observational "
                "study, which was read as a level. The column predicts both treatment and outcome, "
                f"so those rows stay confounded. If that means missing, add {flags}.",
                decisive=True,
            )


def _unknown(variable: Variable) -> list[int]:
    """'Not applicable' says something about a person, and so is a level."""
    return [
        code
        for code, level in enumerate(map(fold, variable.levels))
        if (says_unknown(level) and level != "not applicable") or _ALSO_UNKNOWN.fullmatch(level)
    ]


def _confounding(level: Ints, treated: Mask, outcome: Floats) -> float:
    """The size of the gap that the levels alone make between the arms, or 0 within chance."""
    if treated.all() or not treated.any():
        return 0.0
    held = np.maximum(np.bincount(level), 1)
    arms = (treated, ~treated)
    first, second = (np.bincount(level[arm], minlength=len(held)) / arm.sum() for arm in arms)
    # Within the arms, or the effect itself would seem to be the levels'.
    rest = outcome - np.where(treated, outcome[treated].mean(), outcome[~treated].mean())
    means = np.bincount(level, rest) / held
    gap = abs(float((first - second) @ means))
    variance = means[level].var() * sum(1 / arm.sum() for arm in arms)
    variance += rest.var() * ((first - second) ** 2 / held).sum()
    return gap if gap > 3 * math.sqrt(variance) else 0.0
