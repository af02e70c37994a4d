"""Runs one task many times: in this process, on joblib's workers, or on a Dask cluster."""

import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor
from typing import TypeVar

from kbias.errors import KbiasError
from kbias.synthesis.workers import KILLED, MOST_LOSSES, Setup, start_worker

K = TypeVar("K")
A = TypeVar("A")
V = TypeVar("V")


def run_each(
    task: Callable[[A], V],
    keys: Sequence[K],
    argument: Callable[[K], A],
    jobs: int = 1,
    scheduler: str | None = None,
    setup: Setup | None = None,
    code: str = "",
) -> Generator[tuple[K, V], None, None]:
    """Each key with `task(argument(key))`, as they end. An error of the task is raised here.

    Arguments are made in this process, only as workers come free. A worker that is lost costs only
    time. Each local one calls `setup` as it starts, and serves later calls too, until they give
    another `code`.
    """
    if scheduler and keys:
        from kbias.synthesis.cluster import on_dask

        yield from on_dask(task, keys, argument, scheduler)
    elif jobs == 1 or len(keys) < 2:
        yield from ((key, task(argument(key))) for key in keys)
    else:
        yield from _on_joblib(task, keys, argument, min(jobs, len(keys)), setup, code)


def _on_joblib(
    task: Callable[[A], V],
    keys: Sequence[K],
    argument: Callable[[K], A],
    jobs: int,
    setup: Setup | None,
    code: str,
) -> Generator[tuple[K, V], None, None]:
    import joblib

    waiting, losses = dict(enumerate(keys)), 0
    while waiting:
        # joblib keeps its workers while these arguments stay the same. Other code needs new ones,
        # since the old would still run what they had imported.
        start = {"initializer": start_worker, "initargs": (os.getpid(), setup, code)}
        with joblib.parallel_config(backend="loky", inner_max_num_threads=1, **start):
            # Batches of one, so that each value is seen as soon as it is known. Arrays are sent
            # whole, since mapping them would write patients' rows to a temporary file.
            pool = joblib.Parallel(
                jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None
            )
        numbered = joblib.delayed(_numbered)
        try:
            for at, value in pool(numbered(at, task, argument(keys[at])) for at in [*waiting]):
                losses = 0
                yield waiting.pop(at), value
        except BrokenExecutor as error:
            losses += 1
            if losses == MOST_LOSSES:
                raise KbiasError(f"{KILLED} Try again with fewer --jobs.") from error


def _numbered(place: int, task: Callable[[A], V], argument: A) -> tuple[int, V]:
    return place, task(argument)
