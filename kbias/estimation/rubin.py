"""Rubin's (1987) rules for multiply imputed data, with Barnard and Rubin's (1999) correction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kbias.numerics.units import Estimate


@dataclass(frozen=True)
class Pooled(Estimate):
    """An estimate over all copies."""

    df: float
    missing_information: float
    """The share of the variance that is due to the missing values."""


def pool_copies(estimates: Sequence[Estimate], complete_df: float | None = None) -> Pooled:
    """The mean of m estimates, with variance T = W + (1 + 1/m) B.

    W is the mean of their variances, and B the variance between them. With r = (1 + 1/m) B / T,
    1 / df = r^2 / (m - 1) + (n + 3) / (n (n + 1) (1 - r)), where n is the degrees of freedom that
    complete data would have; `None` is infinitely many. If any copy has no estimate, all is NaN.
    """
    values, errors = np.array([(each.estimate, each.se) for each in estimates], dtype=float).T
    between = float((1 + 1 / len(values)) * values.var(ddof=1))
    total = float(np.mean(errors**2)) + between
    share = between / total if total else 0.0
    inverse = share**2 / (len(values) - 1)
    if complete_df is not None:
        inverse += (complete_df + 3) / (complete_df * (complete_df + 1) * max(1 - share, 1e-12))
    return Pooled(float(values.mean()), math.sqrt(total), 1 / inverse if inverse else np.inf, share)
