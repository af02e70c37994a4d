"""Entropy balancing (Hainmueller 2012): the weights nearest to given ones that meet some means."""

import numpy as np

from kbias.numerics.arrays import Floats

EXACT = 1e-10
# Each penalty's solution starts the next. The last ones are centred on it, so that means which
# can be met are met exactly.
PENALTIES = (1e-3, 1e-5, 1e-7, 1e-9, 1e-9, 1e-9, 1e-9)
MOST_STEPS = 60


def entropy_tilt(gaps: Floats, base: Floats, softness: Floats) -> tuple[Floats, Floats]:
    """Weights `w ~ base exp(gaps @ tilt)` under which each column has a mean of 0, and the tilt.

    Printed figures repeat and contradict each other, so there may be no such weights. The means
    then come as near as they can, and each gives way in proportion to its `softness`.
    """
    log_base = np.log(base)
    tilt: Floats = np.zeros(gaps.shape[1])
    weights = base / base.sum()
    for penalty in PENALTIES:
        if np.abs(weights @ gaps).max(initial=0) < EXACT:
            break
        tilt, weights = _minimise(gaps, log_base, tilt, penalty * softness)
    return weights, tilt


def _minimise(
    gaps: Floats, log_base: Floats, start: Floats, penalty: Floats
) -> tuple[Floats, Floats]:
    """Newton's method on the dual: the log of the tilted weights' sum, plus a ridge."""
    offset = log_base + gaps @ start

    def dual(move: Floats) -> tuple[float, Floats]:
        index = offset + gaps @ move
        raw = np.exp(index - index.max())
        return index.max() + np.log(raw.sum()) + penalty @ move**2 / 2, raw / raw.sum()

    move = np.zeros(len(start))
    value, weights = dual(move)
    curvature, last = None, np.inf
    for _ in range(MOST_STEPS):
        means = weights @ gaps
        gradient = means + penalty * move
        if np.abs(gradient).max() < EXACT / 10:
            break
        # Only the curvature costs the square of the columns, so it is kept while it serves.
        if curvature is None or np.abs(gradient).max() > last / 4:
            rooted = (gaps - means) * np.sqrt(weights)[:, None]
            curvature = rooted.T @ rooted + np.diag(penalty)
        step, last = np.linalg.solve(curvature, -gradient), np.abs(gradient).max()
        noise = 1e-13 * (1 + abs(value) + np.abs(start + move).sum())
        for size in 0.5 ** np.arange(50):
            trial, reweighted = dual(move + size * step)
            if trial <= value + 1e-4 * size * (gradient @ step) + noise:
                break
        else:
            break
        move, value, weights = move + size * step, trial, reweighted
        if -(gradient @ step) < 1e-18:
            break
    return start + move, weights
