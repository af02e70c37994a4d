"""Cross-fitting: every row's prediction comes from a model that never saw its fold."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from kbias.components.guard import blaming, finite_array
from kbias.learners.base import AbstractLearner, Predictor
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.sampling import child_seed, thin

FEWEST_OF_A_CLASS = 3
PREDICTION_BLOCK = 200_000


def worker_count() -> int:
    """The number of fits to run at once: the usable cores, or OMP_NUM_THREADS if that is set."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdecimal() and int(limit) > 0:
        return int(limit)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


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

    def predict(self, target: Floats | Mask, train: Mask) -> Floats:
        """The out-of-fold mean of the target at every row, learned from the `train` rows."""
        return self.start(target, train)()

    def start(
        self, target: Floats | Mask, train: Mask, at: Mask | None = None
    ) -> Callable[[], Floats]:
        """Begin the fits, and return a function that waits for them. Rows not in `at` get 0."""
        predictions = np.zeros(len(target))
        candidates = self.order[train[self.order]]

        def fill(fold: int) -> None:
            wanted = np.flatnonzero(self.fold == fold if at is None else (self.fold == fold) & at)
            if len(wanted) == 0:
                return
            rows = candidates[self.fold[candidates] != fold]
            model = self.fit(target, rows if len(rows) else candidates, f"fold {fold}")
            for first in range(0, len(wanted), PREDICTION_BLOCK):
                block = wanted[first : first + PREDICTION_BLOCK]
                predictions[block] = model(self.features[block])

        jobs = [self.pool.submit(fill, fold) for fold in range(int(self.fold.max()) + 1)]

        def wait() -> Floats:
            for job in jobs:
                job.result()
            return predictions

        return wait

    def fit(self, target: Floats | Mask, rows: Ints, purpose: str) -> Predictor:
        """One model, fitted on a scale that does not depend on the target's units or origin."""
        values = target[rows].astype(np.float64)
        low, high, mean = values.min(), values.max(), values.mean()
        is_high = values == high
        rarer = min(is_high.sum(), (~is_high).sum())
        binary = bool((is_high | (values == low)).all())
        if binary and rarer < FEWEST_OF_A_CLASS:
            return lambda new: np.full(len(new), mean)

        classes = [is_high, ~is_high] if binary else [np.ones(len(rows), dtype=bool)]
        kept = np.sort(np.concatenate([thin(np.flatnonzero(c), self.most_rows) for c in classes]))
        spread = values.std()
        scaled = is_high[kept] if binary else (values[kept] - mean) / spread
        with blaming("learner", self.learner):
            # Single precision rounds away the last digits, in which a change of units shows.
            model = self.learner.fit(
                self.features[rows[kept]],
                scaled.astype(np.float32).astype(np.float64),
                binary=binary,
                seed=child_seed(self.seed, purpose),
            )

        def predict(new: Floats) -> Floats:
            with blaming("learner", self.learner):
                raw = finite_array("learner", self.learner, model(new), (len(new),))
            if not binary:
                return np.clip(mean + spread * raw, low, high)
            # Thinning one class changed the odds by a known factor.
            raw = np.clip(raw, 0, 1)
            yes = raw * is_high.sum() / is_high[kept].sum()
            no = (1 - raw) * (~is_high).sum() / (~is_high[kept]).sum()
            return low + (high - low) * yes / (yes + no)

        return predict
