"""Outcomes that seem to be yes or no, but hold other values than 0 and 1, and so were averaged."""

import math

import numpy as np

from kbias.data import remedies
from kbias.data.cells.spelling import count, number_text
from kbias.data.checks.base import Advice, Loaded, doubt
from kbias.data.checks.values import two_values
from kbias.numerics.arrays import Floats

_AS_A_NUMBER = "If it is a number to average, add --scale difference."
_MOST_PREDICTORS = 20


def two_codes(loaded: Loaded) -> Advice:
    """An outcome of two values other than 0 and 1, either of which may be the event."""
    name, scale = loaded.outcome, loaded.settings.scale
    if loaded.design.event is not None or scale == "difference":
        return
    pair = two_values(loaded.design.outcome)
    if pair is None or pair == [0, 1] or (scale is not None and pair[0] == 0):
        return
    low, high = map(number_text, pair)
    readings = [
        f"If {code} is the event, add {remedies.derive(name, '{} = ' + code)}."
        for code in (high, low)
    ]
    yield doubt(
        "different-coding",
        name,
        f"The outcome {name!r} holds only {low} and {high}, so it seems to be yes or no, which "
        f"must be 1 or 0. {' '.join(readings)} {_AS_A_NUMBER}",
    )


def third_code(loaded: Loaded) -> Advice:
    """0, 1 and one other whole number, which at least five rows hold, and under a quarter."""
    name, outcome = loaded.outcome, loaded.design.outcome
    if loaded.design.event is not None or loaded.settings.scale == "difference":
        return
    others = outcome[(outcome != 0) & (outcome != 1)]
    if not 5 <= len(others) < len(outcome) / 4 or np.ptp(others) or others[0] % 1:
        return
    if not ((outcome == 0).any() and (outcome == 1).any()):
        return
    if others[0] != 2 or not _is_above_one(loaded):
        code = number_text(others[0])
        yield doubt(
            "missing-value-code",
            name,
            f"The outcome {name!r} is 0 or 1, except for {code} in {count(len(others))}. If that "
            f"means unknown, add {remedies.na(name, [code])}. {_AS_A_NUMBER}",
        )


def _is_above_one(loaded: Loaded) -> bool:
    """Whether 2 is more than 1, as in a count or a grade, and not unknown.

    People with a higher grade are at least as much at risk as those with 1, and the unknown are
    like everyone. Where the covariates cannot tell, a count shows by how it thins out.
    """
    rows = max(loaded.samples(), key=lambda own: (loaded.design.outcome[own] == 2).sum())
    outcome = loaded.design.outcome[rows]
    ones, twos = outcome == 1, outcome == 2
    if min(ones.sum(), twos.sum()) < 5:
        return True
    numbers = [column.values for column in loaded.covariates if column.kind == "number"]
    columns = [values[rows] for values in (loaded.design.treated, *numbers[:_MOST_PREDICTORS])]
    risk = _risks(np.nan_to_num(np.column_stack([np.ones(len(rows)), *columns])), outcome)
    above_all, above_ones = (risk[twos].mean() - risk[own].mean() for own in (~twos, ones))
    error = risk.std() * math.sqrt(1 / twos.sum() + 1 / ones.sum())
    if above_ones < -3 * error:
        return False
    # The threes that a Poisson count would have. Where five are due, none come once in 150 times.
    threes = 2 * twos.sum() ** 2 / (3 * ones.sum())
    return bool(threes < 5 or above_all > 2 * risk.std() / math.sqrt(twos.sum()))


def _risks(columns: Floats, outcome: Floats) -> Floats:
    """Each row's chance of 1 against 0, by a linear regression on the other rows that have one."""
    known = outcome < 2
    inverse = np.linalg.pinv(columns[known])
    risk = columns @ (inverse @ outcome[known])
    leverage = np.minimum((columns[known] * inverse.T).sum(axis=1), 0.5)
    risk[known] = (risk[known] - leverage * outcome[known]) / (1 - leverage)
    return np.asarray(risk, dtype=np.float64)
