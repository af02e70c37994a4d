"""The treatment that the trial's patients took, where it differs from the one assigned."""

import math

import numpy as np

from kbias.data import remedies
from kbias.data.cells.spelling import listing, truth_of, written_key
from kbias.data.roles.values import tally
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Mask

_LEAST_UPTAKE = 0.1
_LEAST_Z = 3.2
"""The root of 10, the usual least F statistic of an instrument."""


def read_received(rct: Source, name: str, treatment: str, treated: Mask) -> Mask:
    """The column may name the arms as the treatment does, or say yes and no."""
    cells, arms = rct.cells(name), rct.cells(treatment)
    if cells.values.n_unique() > 20:
        raise DataError(
            f"{rct.where(name)} has {cells.values.n_unique():,} different values, but must say "
            "whether each patient took the treatment. For a dose or a share of pills, choose a "
            f"threshold: {remedies.derive(name, '{} >= 0.8', 'rct')}."
        )
    codes = {
        code: arm for arm in (False, True) for code in arms.text().filter(treated == arm).unique()
    }
    by_label = {written_key(arms.shown(code)): arm for code, arm in codes.items()}
    by_code = {written_key(code): arm for code, arm in codes.items()}
    shown = {level: cells.shown(level) for level in sorted(tally(cells))}
    truth = truth_of(shown.values())
    readings = [
        {level: by_label.get(written_key(label)) for level, label in shown.items()},
        # Its own labels, if they say yes and no, outrank a code that the treatment also uses.
        {
            level: (truth or {}).get(label) if cells.labels else None
            for level, label in shown.items()
        },
        {level: by_code.get(written_key(level)) for level in shown},
        {level: (truth_of(shown) or {}).get(level) for level in shown},
    ]
    reading = next((each for each in readings if None not in each.values()), None)
    if reading is None:
        raise DataError(
            f"{rct.where(name)} holds {listing(shown.values(), 10)}. It must name the arms as "
            f"{treatment!r} does ({listing(map(arms.shown, sorted(codes)))}), or be 1 for those "
            "who took the treatment and 0 for the rest. Use "
            f"{remedies.rename(name, {'OLD': 'NEW'})}."
        )
    took = cells.text().is_in([level for level in reading if reading[level]]).to_numpy()
    _check_uptake(rct, name, took, treated)
    return took


def _check_uptake(rct: Source, name: str, took: Mask, treated: Mask) -> None:
    if treated.all() or not treated.any():
        return  # An empty arm has an error of its own.
    arms = took[treated], took[~treated]
    uptake = float(arms[0].mean() - arms[1].mean())
    noise = math.sqrt(sum(float(np.var(arm)) / len(arm) for arm in arms))
    found = (
        f"{rct.where(name)} says that {arms[0].mean():.0%} of the treated arm and "
        f"{arms[1].mean():.0%} of the control arm took the treatment"
    )
    if uptake <= -_LEAST_UPTAKE:
        raise DataError(f"{found}. Its codes seem to be reversed: swap them with --rename.")
    if uptake < max(_LEAST_UPTAKE, _LEAST_Z * noise):
        raise DataError(
            f"{found}. Use barely differs between the arms, so the trial says next to nothing of "
            "its effect. --received must be the treatment that was taken, not whether a patient "
            "kept to the assigned one; if it is, leave the flag out."
        )
