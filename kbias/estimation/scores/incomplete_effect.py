"""Whether the rows that lack a confounder give another answer than the complete ones.

A regression estimates the interaction between the exposure and being incomplete. In a sound study
it is zero under one of two adjustments. If the prescriber saw the value and the file lost it, the
incomplete rows are like complete rows that are not adjusted for it. If it was never measured, they
are not confounded by it, and are like complete rows that are. So only an interaction beyond both,
on the same side, is a sign of anything else.
"""

from collections.abc import Collection

import numpy as np

from kbias.data.study import Study
from kbias.estimation.designs.base import Exposure
from kbias.estimation.scores.gaps import MOST_ROWS, terms_of
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.sampling import thin

STANDARD_ERRORS = 4.0
"""Chance alone passes this in fewer than 1 of 10,000 studies."""
FEWEST = 20
"""The rows, or clusters, that each of the four cells of the interaction needs."""
_MOST_MODIFIERS = 100


def effect_differs(
    study: Study, exposure: Exposure, lacking: Mask, names: Collection[str], *, of_risks: bool
) -> bool:
    """`lacking` marks the rows that would be set aside for their gaps in the columns `names`."""
    rows = thin(np.flatnonzero(exposure.measured & ~study.outside), MOST_ROWS)
    exposed, incomplete, outcome = exposure.exposed[rows], lacking[rows], exposure.outcome[rows]
    units = np.arange(len(rows)) if study.cluster is None else study.cluster[rows]
    cells = [(exposed == arm) & (incomplete == part) for arm in (0, 1) for part in (0, 1)]
    if min(len(np.unique(units[cell])) for cell in cells) < FEWEST:
        return False

    others: list[Floats] = [np.ones(len(rows))]
    confounders: list[Floats] = []
    for column in study.covariates.iter_columns():
        *terms, missing = terms_of(column, rows)
        if column.name in names:
            confounders += [term * ~incomplete for term in terms]
        else:
            others += [*terms, missing] if missing.any() else terms
    # The incomplete rows may be other kinds of people, on whom the treatment acts differently.
    modifiers = [exposed * term for term in others[:_MOST_MODIFIERS]]
    base = [*others, *modifiers, 1.0 * incomplete]

    # Equal risk ratios give unequal differences where the risks differ, and that is no sign either.
    sound = [0.0]
    if of_risks:
        control, control_incomplete, treated, _ = (float(outcome[cell].mean()) for cell in cells)
        sound.append((treated / control - 1) * (control_incomplete - control) if control else 0.0)
    fits = [
        _coefficient(1.0 * (exposed & incomplete), np.column_stack(terms), outcome, units)
        for terms in (base, [*base, *confounders])
    ]
    above = all(slope - STANDARD_ERRORS * se > max(sound) for slope, se in fits)
    below = all(slope + STANDARD_ERRORS * se < min(sound) for slope, se in fits)
    return above or below


def _coefficient(term: Floats, beside: Floats, outcome: Floats, units: Ints) -> tuple[float, float]:
    """The least-squares slope of one term beside others, and its cluster-robust standard error."""
    both = np.column_stack([term, outcome])
    slopes, _, rank, _ = np.linalg.lstsq(beside.T @ beside, beside.T @ both, rcond=1e-10)
    x, y = (both - beside @ slopes).T
    if x @ x < 1 or 2 * rank > len(outcome):  # The other terms leave nothing to estimate it from.
        return 0.0, np.inf
    slope = float(x @ y / (x @ x))
    scores = np.bincount(units, x * (y - slope * x))
    inflation = len(outcome) / (len(outcome) - rank)
    return slope, float(np.sqrt(inflation * scores @ scores) / (x @ x))
