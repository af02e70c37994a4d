"""Calibrated propensities (Tan 2020, Biometrika 107:137): fitted log-odds, tilted to balance.

Out-of-fold propensities are shrunk, and so are the outcome models. Over many weak confounders the
two errors point the same way, and their product is reported as bias. An outcome model's error does
no harm along a direction that the weights balance. So b'f(x) is added to the log-odds, with b
solving  sum over members of w f(x) - sum over the others of w f(x) = penalty * b,  where w are the
weights that the tilted propensity gives. The numbers below were set by judgement, and are checked
by the calibration's table on adjustment.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from kbias.components.learners import terms
from kbias.components.learners.penalised import PenalisedModel
from kbias.components.learners.smooth import plausible_terms
from kbias.components.learners.terms import Curve, Scaler, Term
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.newton import Derivatives, Loss, minimise
from kbias.numerics.sampling import thin
from kbias.numerics.units import Units, effective_rows

CHEAP = 0.02
"""Balancing a block of terms may always add this share to the variance of the weights."""
UNDERSMOOTHING = 40
"""A block that clearly predicts membership gets this many times less penalty than predicts best."""
CLEAR_GAIN = 3.0
"""The log of the gain in marginal likelihood that makes it clear."""
LEAST_PENALTY = 3.0
"""It keeps the tilt finite where exact balance is impossible."""
MEAN_KNOTS = (-1.5, -0.5, 0.5, 1.5)
"""Bumps in each fitted mean are balanced too, in case the truth bends it."""
FAINT = 3.0
"""A fitted mean is half balanced when its share of the outcome's variance, times the size below, is
this. A fainter one is mostly the folds' noise, which the weights would pass on to the estimate."""
SHAPES_SHARE = 0.2
"""The degrees of freedom that shapes may take, as a share of the size 1 / (1/n1 + 1/n0)."""
LEAST_SIZE_FOR_SHAPES = 200
"""That is 400 independent rows an arm. With fewer, shapes cost more noise than they remove bias."""


def tilted(
    propensity: Floats,
    member: Mask,
    among: Mask,
    features: Floats,
    means: Sequence[Floats],
    units: Units,
    target_weight: Floats | None = None,
    *,
    outcome_sd: float = 0.0,
    shapes: bool = False,
) -> Floats:
    """At every row, a propensity to be a member that balances the features and means `among` some.

    Without `target_weight`, the odds weight the others to resemble the members. With it, inverse
    propensities weight both to resemble a population in which each row counts that much.
    With `shapes`, curves and products of what drives membership are balanced too, if rows allow.
    """
    rows = np.flatnonzero(among)
    inside, index = member[rows], logit(np.clip(propensity, 1e-9, 1 - 1e-9))
    mass = units.take(rows).weigh(
        np.ones(len(rows)) if target_weight is None else target_weight[rows]
    )
    sign = np.where(inside, -1.0, 1.0)
    moving = mass * np.exp(sign * index[rows])
    fixed = mass * inside if target_weight is None else mass
    if target_weight is None:
        moving[inside] = 0
    # Scaled so that the loss is as curved as a likelihood from the same information would be.
    size = 1 / sum(1 / effective_rows((moving + fixed)[side]) for side in (inside, ~inside))
    scale = size / moving.sum()

    own = features[rows]
    scaler = Scaler.of(own)
    scaled = scaler(own)
    # Rows of one cluster say less than as many independent ones, so clusters raise the penalty.
    independent = units.count(among) / len(rows)
    weight = units.take(rows).weight
    chosen, penalties = _terms(scaled, scaler, inside, weight, size)
    if shapes and size * independent >= LEAST_SIZE_FOR_SHAPES:
        taken = set(chosen)
        more = [t for t in plausible_terms(scaled, scaler, inside, weight) if t not in taken]
        chosen += more
        penalties = np.r_[penalties, np.full(len(more), _affordable(more, scaled, size))]
    standard = [_standard(mean, rows) for mean in means]
    bent = [terms.bump(mean, knot) for mean in standard for knot in MEAN_KNOTS]
    extra = np.array([np.ones(len(index)), *standard, *bent], dtype=np.float32)
    explained = size * np.array([mean[rows].var() for mean in means]) / (outcome_sd**2 + 1e-100)
    of_means = LEAST_PENALTY + size * (FAINT / (explained + 1e-6)) ** 2
    design = np.concatenate([extra[:, rows], terms.evaluate(chosen, scaled)])
    ridge = np.r_[1e-6, of_means, np.repeat(of_means, len(MEAN_KNOTS)), penalties] / independent
    loss = _imbalance(design, sign, scale * moving, scale * fixed)
    slopes = minimise(loss, np.zeros(len(design)), ridge, 1e-3).coefficients
    index += slopes[: len(extra)] @ extra
    index += terms.combine(chosen, slopes[len(extra) :], scaler, features)
    return np.asarray(expit(index))


def _standard(mean: Floats, rows: Ints) -> Floats:
    centred = mean - mean[rows].mean()
    spread = centred[rows].std()
    varies = spread > 1e-12 * np.abs(mean).max()
    return np.clip(centred / spread, -5, 5) if varies else np.zeros(len(mean))


def _imbalance(design: Floats, sign: Floats, moving: Floats, fixed: Floats) -> Loss:
    """A loss whose gradient is the weighted difference between the two sides.

    A row's weight is `fixed + moving * exp(sign * tilt)`.
    """

    def loss(slopes: Floats) -> tuple[float, Derivatives]:
        signed = sign * terms.dot(design.T, slopes)
        moved = moving * np.exp(np.minimum(signed, 50))

        def derivatives() -> tuple[Floats, Floats]:
            return terms.dot(design, sign * (moved + fixed)), terms.inner(design, moved)

        return float(moved.sum() + fixed @ signed), derivatives

    return loss


def _terms(
    scaled: Floats, scaler: Scaler, member: Mask, weight: Floats | None, size: float
) -> tuple[list[Term], Floats]:
    """The terms to balance, and the penalty of each."""
    numbers, codes = (np.flatnonzero(kind).tolist() for kind in (scaler.numeric, ~scaler.numeric))
    blocks: list[list[Term]] = [
        [Curve(column) for column in numbers],
        [Curve(column) for column in codes],
        scaler.logs,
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


def _affordable(shapes: list[Term], scaled: Floats, size: float) -> float:
    """The least penalty at which the shapes keep within their degrees of freedom."""
    values = terms.evaluate(shapes, scaled[:, thin(np.arange(scaled.shape[1]), 4000)])
    values -= values.mean(axis=1, keepdims=True)
    sizes = np.linalg.eigvalsh(
        terms.inner(values, np.full(values.shape[1], size / values.shape[1]))
    )
    penalties = np.geomspace(0.1, 100 * size, 40)
    freedom = (sizes / (np.abs(sizes) + penalties[:, None])).sum(axis=1)
    return float(penalties[np.argmax(freedom <= SHAPES_SHARE * size)])
