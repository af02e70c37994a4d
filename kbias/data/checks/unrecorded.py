"""A level such as 'Not recorded' in a confounder, which leaves its rows unadjusted for it."""

import math
import re
from collections.abc import Sequence

import numpy as np

from kbias.data.cells.labels import says_unknown
from kbias.data.cells.spelling import fold, listing
from kbias.data.log import Log
from kbias.data.roles.design import Design
from kbias.data.roles.needs import needs_of
from kbias.data.roles.variables import Variable
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.settings.fields import DataSettings

_ALSO_UNKNOWN = re.compile(r"unk|\?|declined|unspecified|not (documented|reported|specified)")
_SAMPLE = 50_000
_LEAST_SHARE = 0.05


def warn_of_unrecorded(
    covariates: Sequence[Variable], design: Design, settings: DataSettings, log: Log
) -> None:
    """Only where the confounding left is over half a standard error of the comparison.

    The sides compared are the study's arms, or else the trial's controls and the external ones.
    """
    suspects = [(variable, codes) for variable in covariates if (codes := _unknown(variable))]
    if not suspects or settings.missing == "indicator":
        return
    external = not needs_of(settings).treated_in("obs")
    if external:
        controls = ~design.treated
        rows = np.concatenate([_sample(design.rows_of(role) & controls) for role in ("rct", "obs")])
        side = design.in_trial[rows]
        whose, predicted = "the trial's controls", "differs between the studies and predicts the"
    else:
        rows = _sample(design.rows_of("obs"))
        side = design.treated[rows]
        whose, predicted = "the observational study", "predicts both treatment and"
    if side.all() or not side.any():
        return
    outcome = design.outcome[rows]
    if design.event is not None:
        outcome = 1.0 * (design.event[rows] & (outcome <= (settings.horizon or np.inf)))
    error = outcome.std() * math.sqrt(1 / side.sum() + 1 / (~side).sum())
    for variable, codes in suspects:
        values = variable.values[rows]
        unknown = np.isin(values, codes)
        # External controls are weighted to the trial, so it is the trial's share that counts.
        share = float((unknown[side] if external else unknown).mean())
        # A level that the external controls lack is set aside, and confounds nothing.
        if share < _LEAST_SHARE or (external and not unknown[~side].any()):
            continue
        known = ~unknown & ~np.isnan(values)
        gap = _confounding(values[known].astype(np.int64), side[known], outcome[known])
        if share * gap > error / 2:
            words = [variable.levels[code] for code in codes if (values == code).any()]
            flags = " ".join(f"--na {f'{variable.name}={word}'!r}" for word in words)
            log.warn(
                "missing-value-code",
                f"Column {variable.name!r} is {listing(words)} in {share:.0%} of {whose}, which "
                f"was read as a level. The column {predicted} outcome, so those rows stay "
                f"confounded. If that means missing, add {flags}.",
                decisive=True,
            )


def _sample(among: Mask) -> Ints:
    rows = np.flatnonzero(among)
    if len(rows) > _SAMPLE:
        return np.random.default_rng(0).choice(rows, _SAMPLE, replace=False)
    return rows


def _unknown(variable: Variable) -> list[int]:
    """'Not applicable' says something about a person, and so is a level."""
    return [
        code
        for code, level in enumerate(map(fold, variable.levels))
        if (says_unknown(level) and level != "not applicable") or _ALSO_UNKNOWN.fullmatch(level)
    ]


def _confounding(level: Ints, side: Mask, outcome: Floats) -> float:
    """The size of the gap that the levels alone make between the sides, or 0 within chance."""
    if side.all() or not side.any():
        return 0.0
    held = np.maximum(np.bincount(level), 1)
    sides = (side, ~side)
    first, second = (np.bincount(level[part], minlength=len(held)) / part.sum() for part in sides)
    # Within the sides, or their own difference would seem to be the levels'.
    rest = outcome - np.where(side, outcome[side].mean(), outcome[~side].mean())
    means = np.bincount(level, rest) / held
    gap = abs(float((first - second) @ means))
    variance = means[level].var() * sum(1 / part.sum() for part in sides)
    variance += rest.var() * ((first - second) ** 2 / held).sum()
    return gap if gap > 3 * math.sqrt(variance) else 0.0
