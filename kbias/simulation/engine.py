"""Runs one task on many seeds, keeping a journal from which an interrupted job resumes."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from kbias.errors import KbiasError
from kbias.simulation.journal import Journal, key_of
from kbias.synthesis.dispatch import run_each
from kbias.synthesis.workers import Setup

Case = Mapping[str, Any]
"""All that tells one run from another, its seed included, as JSON values."""
Task = Callable[[Case], Mapping[str, Any]]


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
) -> list[Run]:
    """One run for each case, in the order of the cases. `on_run` sees each as it ends.

    Runs found in the journal are not repeated. A failed run is returned with its error and is not
    journalled, since its cause, such as a lack of memory, may have passed by the next attempt.
    `setup` and `code` are those of `run_each`.
    """
    kept = journal.read() if journal else {}
    distinct, runs = {key_of(case): case for case in cases}, {}
    resumed = [
        (key, Run(case, kept[key], resumed=True)) for key, case in distinct.items() if key in kept
    ]
    waiting = [key for key in distinct if key not in kept]
    ended = run_each(
        partial(_attempt, task), waiting, distinct.__getitem__, jobs, scheduler, setup, code
    )
    with closing(ended):
        for key, run in chain(resumed, ended):
            runs[key] = run
            if journal and not run.resumed and run.error is None:
                journal.append(run.case, run.value)
            if on_run:
                on_run(run)
    return [runs[key_of(case)] for case in cases]


def _attempt(task: Task, case: Case) -> Run:
    try:
        # The number of threads changes the order of sums, so it is one wherever the task runs.
        with threadpool_limits(1):
            # Through JSON, so that a fresh run and a resumed one are the same in every way.
            return Run(case, json.loads(json.dumps(task(case), allow_nan=False)))
    except KbiasError as error:
        return Run(case, {}, error=str(error))
    except Exception as error:
        return Run(case, {}, error=f"{type(error).__name__}: {error}")
