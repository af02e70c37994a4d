"""Runs one task many times on a Dask cluster, which may be absent, empty, or lose its workers."""

import pickle
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

from kbias.errors import KbiasError, UsageError
from kbias.synthesis.workers import KILLED, share_gpu

K = TypeVar("K")
A = TypeVar("A")
V = TypeVar("V")

CONNECT_SECONDS = 10.0
WORKER_SECONDS = 60.0


def on_dask(
    task: Callable[[A], V], keys: Sequence[K], argument: Callable[[K], A], address: str
) -> Generator[tuple[K, V], None, None]:
    """As `run_each`. At most two runs for each of the cluster's threads are sent ahead."""
    try:
        import distributed
    except ImportError as error:
        raise UsageError("--scheduler needs Dask: install kbias with its `dask` extra.") from error
    dask: Any = distributed
    with _connect(dask, address) as client, warnings.catch_warnings():
        # Data is sent within tasks. Dask would advise scattering it, but what is scattered is lost
        # with its worker, whereas the result of a task is made again.
        warnings.filterwarnings("ignore", "Sending large graph")
        _threads(client, address, UsageError)
        shared = client.submit(pickle.loads, dask.protocol.pickle.dumps(task), pure=False)
        waiting, running = [*reversed(keys)], dict[Any, K]()
        while waiting or running:
            room = 2 * _threads(client, address, KbiasError)
            while waiting and len(running) < room:
                sent = dask.protocol.pickle.dumps(argument(waiting[-1]))
                running[client.submit(_call, shared, sent, pure=False)] = waiting.pop()
            ended = [future for future in running if future.done()]
            if not ended:
                time.sleep(0.05)
            for future in ended:
                try:
                    value = future.result(timeout=WORKER_SECONDS)
                except TimeoutError:  # It was lost with its worker, and is being run again.
                    continue
                except dask.KilledWorker as error:
                    raise KbiasError(KILLED) from error
                future.release()  # Or the loss of its worker would have it run again.
                yield running.pop(future), value


def _connect(dask: Any, address: str) -> Any:
    try:
        return dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "or leave out --scheduler."
        ) from error


def _threads(client: Any, address: str, kind: type[KbiasError]) -> int:
    """How many the workers have, once there is one."""
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except OSError as error:
        raise kind(
            f"The scheduler at {address} has no worker. Start one: dask worker {address}"
        ) from error
    return max(sum(client.nthreads().values()), 1)


def _call(task: Callable[[Any], V], argument: bytes) -> V:
    share_gpu()
    return task(pickle.loads(argument))
