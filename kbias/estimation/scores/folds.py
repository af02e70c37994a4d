"""The folds, features and threads that all of an analysis's fits share."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace

from threadpoolctl import threadpool_limits

from kbias.components.learners.base import AbstractLearner
from kbias.components.learners.crossfit import CrossFitter, worker_count
from kbias.data.study import Study
from kbias.estimation.scores.features import Features, study_features
from kbias.numerics.arrays import Mask
from kbias.numerics.sampling import shuffle, split, stream

# The scores' error is a product of two models' errors, and by this size far under a trial's noise.
MOST_TRAINING_ROWS = 200_000


@dataclass(frozen=True)
class Fitters:
    """Two views of one set of folds. They differ if the study has covariates of its own."""

    full: CrossFitter
    shared: CrossFitter
    """It sees only the covariates that both studies have."""


def make_fitters(
    study: Study,
    arms: list[Mask],
    learner: AbstractLearner,
    folds: int,
    seed: int,
    pool: Executor,
    prepared: Features | None = None,
) -> Fitters:
    """Folds that are even within study and arm, and hold whole clusters."""
    features, names, shared = prepared or study_features(study, arms, seed)
    full = CrossFitter(
        features=features,
        names=names,
        fold=split(2 * study.in_trial + study.treated, study.cluster, folds, stream(seed, "folds")),
        order=shuffle(len(study.outcome), study.cluster, stream(seed, "order")),
        learner=learner,
        seed=seed,
        most_rows=max(MOST_TRAINING_ROWS, int(study.in_trial.sum())),
        pool=pool,
        weight=study.weight,
    )
    if shared == len(names):
        return Fitters(full, full)
    return Fitters(full, replace(full, features=features[:, :shared], names=names[:shared]))


@contextmanager
def fitting_pool() -> Iterator[Executor]:
    """Threads for the fits, each on one core, so that results do not depend on their number."""
    # OpenMP's limit belongs to the thread that sets it, and BLAS's to the whole process.
    pool = ThreadPoolExecutor(worker_count(), "kbias", threadpool_limits, (1, "openmp"))
    try:
        with threadpool_limits(1, "blas"):
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)
