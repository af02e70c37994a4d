"""The one pool: of imputed copies, of studies that share a trial, and of negative controls."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kbias.estimation.scales.base import Scale
from kbias.estimation.types import Effect
from kbias.numerics.arrays import Floats
from kbias.numerics.units import Estimate

ALIKE = 1e-12
"""Copies whose spread is a smaller share of their variance differ only by rounding."""


@dataclass(frozen=True)
class PooledEstimate:
    """A mean of estimates, after the scale's link."""

    estimate: float
    se: float
    df: float | None
    """`None` is infinitely many."""
    missing_information: float = 0.0
    """Of imputed copies, the share of the variance that is due to the missing values."""


@dataclass(frozen=True)
class Shared:
    """The part of some estimates' error that comes from one source, such as the trial."""

    covariance: Floats
    df: float | None = None

    @classmethod
    def wholly(cls, sd: Floats, df: float | None = None) -> "Shared":
        """A source that moves every estimate in step, each by its own standard deviation."""
        return cls(np.outer(sd, sd), df)


def pool(
    estimates: Sequence[Estimate],
    df: Sequence[float | None],
    weights: Floats | None = None,
    shared: Shared | None = None,
) -> PooledEstimate:
    """The mean of estimates with these degrees of freedom. If one is NaN, so is the mean.

    With `weights`, which add to 1, they come from separate samples. With none, they come from
    imputed copies of one. Either way the variance V is a sum of independent parts v, and has
    Satterthwaite's (1946) degrees of freedom: V^2 / df = sum(v^2 / df_v).
    """
    values, errors = np.array([(each.estimate, each.se) for each in estimates], dtype=float).T
    limits = np.array([each or np.inf for each in df], dtype=float)
    if weights is None:
        variance, noise, missing = _over_copies(values, errors**2, limits[0])
    else:
        variance, noise, missing = *_over_samples(errors**2, limits, weights, shared), 0.0
    mean = float(np.average(values, weights=weights))
    pooled_df = variance**2 / noise if noise > 0 else None
    return PooledEstimate(mean, math.sqrt(variance), pooled_df, missing)


def pool_effects(
    effects: Sequence[Effect | None],
    scale: Scale,
    alpha: float,
    weights: Floats | None = None,
    shared: Shared | None = None,
) -> Effect | None:
    """`pool`, on the log for a ratio; or `None`, unless every copy or study has the effect.

    A figure that is the same in every copy stays as typed.
    """
    known = [each for each in effects if each is not None]
    if len(known) < len(effects):
        return None
    if weights is None and all(each == known[0] for each in known):
        return Effect(**{key: getattr(known[0], key) for key in Effect.__struct_fields__})
    linked, df = [scale.linked(each) for each in known], [each.df for each in known]
    pooled = pool(linked, df, weights, shared)
    return scale.effect(Estimate(pooled.estimate, pooled.se), pooled.df, alpha)


def precision_weights(errors: Floats) -> Floats:
    """Those of the common-effect mean: the inverse variances, scaled to add to 1."""
    return errors**-2 / (errors**-2).sum()


def _over_copies(values: Floats, variances: Floats, df: float) -> tuple[float, float, float]:
    """Rubin's (1987) rules: V = W + (1 + 1/m) B, for m copies with a mean variance of W, and a
    variance of B between them. W's degrees of freedom are Barnard and Rubin's (1999).

    It gives V, V^2 / df, and B's share of V.
    """
    within, copies = float(variances.mean()), len(values)
    between = (1 + 1 / copies) * float(values.var(ddof=1)) if copies > 1 else 0.0
    if between <= ALIKE * within:
        return within, within**2 / df, 0.0
    total = within + between
    missing, observed_df = between / total, df * (1 - 2 / (df + 3))
    noise = between**2 / (copies - 1) + total**2 / (observed_df * max(1 - missing, ALIKE))
    return total, noise, missing


def _over_samples(
    variances: Floats, df: Floats, weights: Floats, shared: Shared | None
) -> tuple[float, float]:
    """Only the estimates' own errors average out, so what they share is counted once.

    It gives V and V^2 / df.
    """
    shared = shared or Shared.wholly(np.zeros(len(variances)))
    stated, shared_df = np.diag(shared.covariance), shared.df or np.inf
    common = np.minimum(stated, variances)
    # No estimate shares more than its whole variance.
    scaled = weights * np.sqrt(common / np.where(stated > 0, stated, 1))
    together = max(float(scaled @ shared.covariance @ scaled), 0.0)
    own_noise = np.maximum(variances**2 / df - common**2 / shared_df, 0)
    variance = float(weights**2 @ (variances - common)) + together
    return variance, float(weights**4 @ own_noise) + together**2 / shared_df
