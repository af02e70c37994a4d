"""The standardised difference of two means (Austin and Stuart 2015)."""

import math


def standardised_difference(difference: float, variances: tuple[float, float]) -> float | None:
    """A difference of means, over the root of the mean of the two groups' variances.

    The values must be of the order of 1. It is `None` if it is unknown or infinite.
    """
    spread = math.sqrt(sum(variances) / 2)
    if math.isnan(difference + spread):
        return None
    if spread > 1e-14:
        return float(difference / spread)
    return 0.0 if abs(difference) < 1e-9 else None
