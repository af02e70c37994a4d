"""Runs one task many times on a Dask cluster, which may be absent, empty, or lose its workers."""

import pickle
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from kbias.errors import KbiasError, UsageError
from kbias.synthesis.workers import KILLED, share_gpu

K = TypeVar("K")
A = TypeVar("A")
V = TypeVar("V")

CONNECT_SECONDS = 10.0
WORKER_SECONDS = 60.0
POLL_SECONDS = 0.05


def on_dask(
    task: Callable[[A], V], keys: Sequence[K], argument: Callable[[K], A], address: str
) -> Generator[tuple[K, V], None, None]:
    """As `run_each`. At most two runs for each of the cluster's threads are sent ahead."""
    try:
        import distributed
    except ImportError as error:
        raise UsageError("--scheduler needs Dask: install kbias with its `dask` extra.") from error
    dask: Any = distributed
    with _connected(dask, address) as client, warnings.catch_warnings():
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
                time.sleep(POLL_SECONDS)
            for future in ended:
                try:
                    value = future.result(timeout=WORKER_SECONDS)
                except TimeoutError:  # It was lost with its worker, and is being run again.
                    continue
                except dask.KilledWorker as error:
                    raise KbiasError(KILLED) from error
                future.release()  # Or the loss of its worker would have it run again.
                yield running.pop(future), value


@contextmanager
def _connected(dask: Any, address: str) -> Iterator[Any]:
    connect = partial(dask.Client, address, timeout=CONNECT_SECONDS, set_as_default=False)
    try:
        client = _within(2 * CONNECT_SECONDS, connect)
    except (OSError, ValueError) as error:
        raise UsageError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "or leave out --scheduler."
        ) from error
    try:
        yield client
    finally:
        with suppress(TimeoutError):
            _within(CONNECT_SECONDS, client.close)


def _threads(client: Any, address: str, kind: type[KbiasError]) -> int:
    """How many the workers have, once there is one."""
    deadline = time.monotonic() + WORKER_SECONDS
    while time.monotonic() < deadline:
        try:
            if threads := sum(_within(WORKER_SECONDS, client.nthreads).values()):
                return int(threads)
        except OSError as error:
            raise KbiasError(f"The scheduler at {address} stopped answering ({error}).") from error
        time.sleep(POLL_SECONDS)
    raise kind(f"The scheduler at {address} has no worker. Start one: dask worker {address}")


def _within(seconds: float, call: Callable[[], V]) -> V:
    """Dask's own timeouts end once a connection is accepted, and then it may wait for ever."""
    answer: Future[V] = Future()

    def ask() -> None:
        try:
            answer.set_result(call())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    if not wait([answer], seconds).done:
        raise TimeoutError(f"no reply in {seconds:g} seconds")
    return answer.result()


def _call(task: Callable[[Any], V], argument: bytes) -> V:
    share_gpu()
    return task(pickle.loads(argument))
