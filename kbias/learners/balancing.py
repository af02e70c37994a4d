"""A tilt of fitted log-odds that makes their weights balance the covariates in the sample at hand.

Out-of-fold chances are shrunk, and so are the outcome models. Over many weak confounders the two
errors point the same way, and their product is reported as bias. An outcome model's error does no
harm along a direction that the weights balance, so the tilt balances them all, as far as that is
needed or cheap. The losses are those of calibrated estimation (Tan 2020), with a ridge penalty.
"""

from collections.abc import Sequence

import numpy as np

from kbias.learners import terms
from kbias.learners.penalised import PenalisedModel
from kbias.learners.terms import Curve, Scaler, Term
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.units import Units, effective_rows

CHEAP = 0.02
"""Balancing a block of terms may always add this share to the variance of the weights."""
UNDERSMOOTHING = 20
"""A block that clearly predicts membership gets this many times less penalty than predicts best."""
CLEAR_GAIN = 3.0
LEAST_PENALTY = 3.0


def fit_tilt(
    features: Floats,
    means: Sequence[Floats],
    index: Floats,
    member: Mask,
    rows: Ints,
    units: Units,
    odds: Floats | None,
) -> Floats:
    """What to add to the log-odds of being a member, at every row, learned from `rows`.

    Without `odds`, the others are weighted to resemble the members. With them, both are weighted
    to resemble each other, and each row counts by its odds.
    """
    scaler = Scaler.of(features[rows])
    scaled = scaler(features[rows])
    inside, start = member[rows], index[rows]
    weight = units.take(rows).weight
    mass = units.take(rows).weigh(np.ones(len(rows)) if odds is None else odds[rows])
    sign = np.where(inside, -1.0, 1.0)
    weighted = ~inside if odds is None else np.ones(len(rows), dtype=bool)
    linear = inside if odds is None else weighted
    # In units in which the curvature of the loss along a term of unit spread is its information.
    pull = mass * np.exp(sign * start) * weighted
    whole = mass * np.exp(sign * start) * weighted + mass * linear
    size = 1 / sum(1 / effective_rows(whole[side]) for side in (inside, ~inside))
    mass *= size / pull.sum()
    size *= units.count(np.isin(np.arange(len(member)), rows)) / len(rows)

    chosen, penalties = _terms(scaled, scaler.numeric, inside, weight, size)
    fitted = np.array(
        [(m - m[rows].mean()) / (m[rows].std() + 1e-9 * np.abs(m).max() + 1e-300) for m in means]
    )
    extra = np.vstack([np.ones(len(index)), fitted.clip(-5, 5)]).astype(np.float32)
    design = np.concatenate([extra[:, rows], terms.evaluate(chosen, scaled)])
    ridge = np.r_[1e-6, np.full(len(means), LEAST_PENALTY), penalties]

    def loss(slopes: Floats) -> tuple[float, Floats]:
        signed = sign * (start + terms.dot(design.T, slopes))
        pull = mass * weighted * np.exp(np.minimum(signed, 50))
        return float(pull.sum() + (mass * linear) @ signed + ridge @ slopes**2 / 2), pull

    slopes = np.zeros(len(design))
    current, pull = loss(slopes)
    for _ in range(30):
        gradient = terms.dot(design, sign * (pull + mass * linear)) + ridge * slopes
        step = np.linalg.solve(terms.inner(design, pull) + np.diag(ridge), gradient)
        if gradient @ step < 1e-3:
            break
        for length in 0.5 ** np.arange(12):
            proposed, proposed_pull = loss(slopes - length * step)
            if proposed < current:
                slopes, current, pull = slopes - length * step, proposed, proposed_pull
                break
        else:
            break
    return slopes[: len(extra)] @ extra + terms.combine(
        chosen, slopes[len(extra) :], scaler, features
    )


def _terms(
    scaled: Floats, numeric: Mask, member: Mask, weight: Floats | None, size: float
) -> tuple[list[Term], Floats]:
    """The terms to balance, and the penalty of each."""
    numbers, codes = (np.flatnonzero(kind).tolist() for kind in (numeric, ~numeric))
    blocks: list[list[Term]] = [
        [Curve(column) for column in numbers],
        [Curve(column) for column in codes],
        [Curve(column, terms.square) for column in numbers],
    ]
    model = PenalisedModel(member.astype(np.float64), weight, binary=True)
    chosen: list[Term] = []
    penalties: list[float] = []
    for block in filter(None, blocks):
        values = terms.evaluate(block, scaled)
        # Fitting a share s of the noise in k terms adds k s^2 / size to the weights' variance.
        share = min(np.sqrt(CHEAP * size / len(block)), 1.0)
        penalty = size * float(values.var(axis=1).mean()) * (1 / share - 1)
        best, gain = model.best_penalty(values)
        if gain > CLEAR_GAIN:
            penalty = min(penalty, best / UNDERSMOOTHING)
            model.add(values, best)
        chosen += block
        penalties += [max(penalty, LEAST_PENALTY)] * len(block)
    return chosen, np.array(penalties)
