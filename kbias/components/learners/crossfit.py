"""Cross-fitting (Chernozhukov et al. 2018): no row is predicted by a model that saw its fold."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from kbias.components.guard import blaming, finite_array
from kbias.components.learners.base import AbstractLearner, Predictor
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.sampling import child_seed, thin

FEWEST_OF_A_CLASS = 3
"""With fewer, no learner can be trusted to run, and the fit is the mean."""
PREDICTED_CELLS = 2**20
"""Rows times features that are predicted at once."""


def worker_count() -> int:
    """The number of fits to run at once: the usable cores, or OMP_NUM_THREADS if that is set."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdecimal() and int(limit) > 0:
        return int(limit)
    from joblib import cpu_count  # unlike `os`, it knows a container's quota

    return min(int(cpu_count()), 8)


@dataclass(frozen=True)
class CrossFitter:
    """Regresses any target on the covariates, with one learner and one set of folds."""

    features: Floats
    fold: Ints
    order: Ints
    """A random order of the rows, with each cluster's rows adjacent."""
    learner: AbstractLearner
    seed: int
    most_rows: int
    """A fit uses at most this many rows, or this many of each class."""
    pool: Executor
    weight: Floats | None = None
    """Sampling weights."""
    names: tuple[str, ...] = ()
    """The name of each feature, if they are known."""

    def predict(self, target: Floats | Mask, train: Mask) -> Floats:
        """The out-of-fold mean of the target at every row, learned from the `train` rows."""
        return self.start(target, train)()

    def start(
        self, target: Floats | Mask, train: Mask, at: Mask | None = None
    ) -> Callable[[], Floats]:
        """Begin the fits, and return a function that waits for them. Rows not in `at` get 0."""
        predictions = np.zeros(len(target))
        candidates = self.order[train[self.order]]
        batch = max(PREDICTED_CELLS // max(self.features.shape[1], 1), 1)

        def fill(fold: int) -> None:
            wanted = np.flatnonzero(self.fold == fold if at is None else (self.fold == fold) & at)
            if len(wanted) == 0:
                return
            rows = candidates[self.fold[candidates] != fold]
            model = self.fit(target, rows if len(rows) else candidates, f"fold {fold}")
            for first in range(0, len(wanted), batch):
                block = wanted[first : first + batch]
                predictions[block] = model(self.features[block])

        jobs = [self.pool.submit(fill, fold) for fold in range(int(self.fold.max()) + 1)]

        def wait() -> Floats:
            for job in jobs:
                job.result()
            return predictions

        return wait

    def fit(self, target: Floats | Mask, rows: Ints, purpose: str) -> Predictor:
        """One model, fitted on a scale that does not depend on the target's units or origin."""
        if self.weight is not None and self.weight[rows].any():
            rows = rows[self.weight[rows] > 0]
        values = target[rows].astype(np.float64)
        weight = None if self.weight is None or not self.weight[rows].any() else self.weight[rows]
        low, high, mean = values.min(), values.max(), np.average(values, weights=weight)
        is_high = values == high
        rarer = min(is_high.sum(), (~is_high).sum())
        binary = bool((is_high | (values == low)).all())
        if binary and rarer < FEWEST_OF_A_CLASS:
            return lambda new: np.full(len(new), mean)

        classes = [is_high, ~is_high] if binary else [np.ones(len(rows), dtype=bool)]
        kept = np.sort(np.concatenate([thin(np.flatnonzero(c), self.most_rows) for c in classes]))
        spread = np.sqrt(np.average((values - mean) ** 2, weights=weight))
        scaled = is_high[kept] if binary else (values[kept] - mean) / spread
        # Single precision rounds away the last digits, in which a change of units shows.
        model = self._learn(
            self.features[rows[kept]],
            scaled.astype(np.float32).astype(np.float64),
            None if weight is None else _even_by_class(weight[kept], [c[kept] for c in classes]),
            binary,
            child_seed(self.seed, purpose),
        )
        # Thinning a class, or evening its weights, changed the odds by a known factor.
        mass = [(c if weight is None else weight[c]).sum() for c in classes]
        count = [c[kept].sum() for c in classes]

        def predict(new: Floats) -> Floats:
            with blaming("learner", self.learner):
                raw = finite_array("learner", self.learner, model(new), (len(new),))
            if not binary:
                return np.clip(mean + spread * raw, low, high)
            raw = np.clip(raw, 0, 1)
            yes, no = raw * mass[0] / count[0], (1 - raw) * mass[1] / count[1]
            return low + (high - low) * yes / (yes + no)

        return predict

    def _learn(
        self, features: Floats, target: Floats, weight: Floats | None, binary: bool, seed: int
    ) -> Predictor:
        with blaming("learner", self.learner):
            learner = self.learner.named(self.names) if self.names else self.learner
            if weight is None:
                return learner.fit(features, target, binary=binary, seed=seed)
            return learner.fit_weighted(features, target, weight, binary=binary, seed=seed)


def _even_by_class(weight: Floats, classes: list[Mask]) -> Floats | None:
    """Weights that average 1 in each class, or `None` if that makes them all equal.

    A sample of all cases and some controls is then fitted as it was drawn, which wastes no case.
    """
    even = weight.astype(np.float64)
    for members in classes:
        even[members] /= even[members].mean()
    return None if np.ptp(even) < 1e-9 else even.astype(np.float32).astype(np.float64)
