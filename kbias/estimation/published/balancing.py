"""Entropy balancing (Hainmueller 2012): the weights nearest to given ones that meet some means."""

import numpy as np

from kbias.numerics.arrays import Floats
from kbias.numerics.newton import Derivatives, minimise

EXACT = 1e-10
# Each penalty's solution starts the next. The last ones are centred on it, so that means which
# can be met are met exactly.
PENALTIES = (1e-3, 1e-5, 1e-7, 1e-9, 1e-9, 1e-9, 1e-9)


def entropy_tilt(gaps: Floats, base: Floats, softness: Floats) -> tuple[Floats, Floats]:
    """Weights `w ~ base exp(gaps @ tilt)` under which each column has a mean of 0, and the tilt.

    Printed figures repeat and contradict each other, so there may be no such weights. The means
    then come as near as they can, and each gives way in proportion to its `softness`.
    """
    tilt: Floats = np.zeros(gaps.shape[1])
    weights = base / base.sum()
    for penalty in PENALTIES:
        if np.abs(weights @ gaps).max(initial=0) < EXACT:
            break
        ridge = penalty * softness
        dual = _Dual(gaps, np.log(base) + gaps @ tilt, ridge)
        tilt = tilt + minimise(dual, np.zeros(len(tilt)), ridge, EXACT**2).coefficients
        weights = dual.weights
    return weights, tilt


class _Dual:
    """The log of the sum of the weights exp(offset + gaps @ tilt). Its gradient is their means."""

    weights: Floats
    """Those at which the derivatives were last taken."""

    def __init__(self, gaps: Floats, offset: Floats, ridge: Floats) -> None:
        self._gaps, self._offset, self._ridge = gaps, offset - offset.max(), ridge
        self._hessian: Floats | None = None
        self._last_gradient = np.inf

    def __call__(self, tilt: Floats) -> tuple[float, Derivatives]:
        index = self._offset + self._gaps @ tilt
        raw = np.exp(index - index.max())
        return index.max() + np.log(raw.sum()), lambda: self._derivatives(tilt, raw / raw.sum())

    def _derivatives(self, tilt: Floats, weights: Floats) -> tuple[Floats, Floats]:
        means = weights @ self._gaps
        gradient = float(np.abs(means + self._ridge * tilt).max())
        # Only the Hessian costs the square of the columns, so it is kept while steps gain enough.
        if self._hessian is None or gradient > self._last_gradient / 4:
            rooted = (self._gaps - means) * np.sqrt(weights)[:, None]
            self._hessian = rooted.T @ rooted
        self.weights, self._last_gradient = weights, gradient
        return means, self._hessian
