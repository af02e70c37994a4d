"""Runs one task on many cases: in this process, on joblib's workers, or on a Dask cluster."""

import json
import os
import pickle
import time
import warnings
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from kbias.errors import KbiasError, UsageError
from kbias.synthesis.journal import Journal, key_of
from kbias.synthesis.workers import Setup, share_gpu, start_worker

Case = Mapping[str, Any]
"""All that tells one run from another, its seed included, as JSON values."""
Task = Callable[[Case], Mapping[str, Any]]

CONNECT_SECONDS = 10.0
WORKER_SECONDS = 60.0
MOST_LOSSES = 3


@dataclass(frozen=True)
class Run:
    """A case, with what the task returned for it or else why it failed."""

    case: Case
    value: Mapping[str, Any]
    error: str | None = None
    resumed: bool = False


def seed_of(*path: int) -> int:
    """A run's seed, from the job's seed and the run's place in it, and never from the worker."""
    return int(np.random.SeedSequence(path).generate_state(1)[0] >> 1)


def repeat(
    task: Task,
    cases: Sequence[Case],
    *,
    journal: Journal | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    on_run: Callable[[Run], None] | None = None,
    setup: Setup | None = None,
    code: str = "",
    as_json: bool = True,
) -> list[Run]:
    """One run for each case, in the order of the cases. `on_run` sees each as it ends.

    Runs found in the journal are not repeated. A failed run is returned with its error and is not
    journalled, since its cause, such as a lack of memory, may have passed by the next attempt.
    A worker that is lost costs only time. Each local one calls `setup` as it starts, and serves
    later calls too, until they give another `code`. Only values `as_json` can be journalled.
    """
    task = partial(_through_json, task) if as_json else task
    kept = journal.read() if journal else {}
    runs: dict[str, Run] = {}

    def record(run: Run) -> None:
        if journal and not run.resumed and run.error is None:
            journal.append(run.case, run.value)
        runs[key_of(run.case)] = run
        if on_run:
            on_run(run)

    waiting = []
    for key, case in {key_of(case): case for case in cases}.items():
        if key in kept:
            record(Run(case, kept[key], resumed=True))
        else:
            waiting.append(case)
    if waiting:
        if scheduler:
            stream = _on_dask(task, waiting, scheduler)
        else:
            stream = _locally(task, waiting, jobs, setup, code)
        with closing(stream):
            for run in stream:
                record(run)
    return [runs[key_of(case)] for case in cases]


def _through_json(task: Task, case: Case) -> Mapping[str, Any]:
    """So that a fresh run and a resumed one are the same in every way."""
    return dict(json.loads(json.dumps(task(case), allow_nan=False)))


def _attempt(task: Task, case: Case) -> Run:
    try:
        # The number of threads changes the order of sums, so it is one wherever the task runs.
        with threadpool_limits(1):
            return Run(case, task(case))
    except Exception as error:
        return _failed(case, error)


def _failed(case: Case, error: BaseException) -> Run:
    message = str(error) if isinstance(error, KbiasError) else f"{type(error).__name__}: {error}"
    return Run(case, {}, error=message)


def _locally(
    task: Task, cases: Sequence[Case], jobs: int, setup: Setup | None, code: str
) -> Generator[Run, None, None]:
    import joblib

    waiting, fruitless = {key_of(case): case for case in cases}, 0
    while waiting:
        # joblib keeps its workers while these arguments stay the same. Other code needs new ones,
        # since the old would still run what they had imported.
        start = {"initializer": start_worker, "initargs": (os.getpid(), setup, code)}
        with joblib.parallel_config(backend="loky", inner_max_num_threads=1, **start):
            # Batches of one, so that each run reaches the journal as soon as it ends.
            pool = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
        try:
            for run in pool(joblib.delayed(_attempt)(task, case) for case in [*waiting.values()]):
                del waiting[key_of(run.case)]
                fruitless = 0
                yield run
        except BrokenExecutor as error:
            fruitless += 1
            if fruitless == MOST_LOSSES:
                raise KbiasError(
                    f"A worker was killed {MOST_LOSSES} times in a row, most often for lack of "
                    "memory. Try again with fewer --jobs."
                ) from error


def _on_dask(task: Task, cases: Sequence[Case], address: str) -> Generator[Run, None, None]:
    try:
        import distributed
    except ImportError as error:
        raise UsageError("--scheduler needs Dask: install kbias with its `dask` extra.") from error
    dask: Any = distributed

    try:
        client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "or leave out --scheduler."
        ) from error

    def await_worker(kind: type[KbiasError]) -> None:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except OSError as error:
            raise kind(
                f"The scheduler at {address} has no worker. Start one: dask worker {address}"
            ) from error

    with client, warnings.catch_warnings():
        await_worker(UsageError)
        # The task holds the data, so it is sent once. Dask would advise scattering it, but what
        # is scattered is lost with its worker, whereas the result of a task is made again.
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(pickle.loads, dask.protocol.pickle.dumps(task), pure=False)
        futures = {client.submit(_attempt_shared, shared, case, pure=False): case for case in cases}
        finished = dask.as_completed(futures, loop=client.loop)
        while futures:
            if not finished.has_ready():
                await_worker(KbiasError)
                time.sleep(0.1)
                continue
            future = next(finished)
            case = futures.pop(future)
            try:
                run = future.result(timeout=WORKER_SECONDS)
            except TimeoutError:  # It was lost with its worker, and is being run again.
                futures[future] = case
                finished.add(future)
                continue
            except Exception as error:
                run = _failed(case, error)
            else:
                future.release()  # Or the loss of its worker would have it run again.
            yield run


def _attempt_shared(task: Task, case: Case) -> Run:
    share_gpu()
    return _attempt(task, case)
