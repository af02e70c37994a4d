"""Simulated scores with a known bias."""

from dataclasses import replace

import numpy as np

from kbias.inference.bisection import Inversion
from tests.support import context, scores_of


def simulated(seed, bias=lambda x: 0.0, rows=2000, columns=3):
    """Scores of a trial alone, with unit noise, on whole numbers from 0 to 19."""
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 20, (columns, rows)).astype(float)
    by = {f"x{j}": column for j, column in enumerate(x)}
    return scores_of(by, rng.normal(size=rows) - bias(x), rng.random(rows) < 0.5)


def weighted(scores, weight):
    def at(strength):
        return tuple(weight * side for side in scores.at(strength))

    return replace(scores, at=at, weight=weight)


def bound(test, scores, alpha=0.05):
    return Inversion(test, scores, context(alpha)).lower_bound()
