import os
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kbias.errors import DataError, KbiasError, UsageError
from kbias.simulation.engine import repeat, seed_of
from kbias.simulation.journal import Journal
from kbias.simulation.rates import Rate
from kbias.synthesis import cluster

CASES = [{"n": n} for n in range(5)]


def square(case):
    return {"square": case["n"] ** 2}


def test_rates_agree_with_r():
    """`prop.test(correct = FALSE)` gives the intervals, and `binom.test` p = 0.063 and 0.011."""
    assert Rate(81, 263).interval == pytest.approx((0.2552885, 0.3662096))
    assert Rate(0, 20).interval == pytest.approx((0, 0.1611252))
    assert [Rate(count, 100).exceeds(0.05) for count in (0, 9, 11)] == [False, False, True]
    assert (Rate(0, 0).interval, Rate(0, 0).exceeds(0.05)) == ((0, 1), False)


def test_seeds_differ_between_runs_and_jobs():
    assert len({seed_of(job, run) for job in range(30) for run in range(100)}) == 3000


@given(st.integers(0, 220))
def test_a_journal_cut_anywhere_loses_only_the_torn_run(tmp_path_factory, length):
    journal = Journal(tmp_path_factory.mktemp("journal"), "runs", "inputs")
    whole = repeat(square, CASES, journal=journal)
    content = journal.path.read_bytes()[:length]
    journal.path.write_bytes(content)
    again = repeat(square, CASES, journal=journal)
    assert [run.value for run in again] == [run.value for run in whole]
    assert sum(run.resumed for run in again) == content.count(b"}}")
    assert all(run.resumed for run in repeat(square, CASES, journal=journal))


def test_other_inputs_do_not_reuse_runs(tmp_path):
    repeat(square, CASES, journal=Journal(tmp_path, "runs", {"alpha": 0.05}))
    runs = repeat(square, CASES, journal=Journal(tmp_path, "runs", {"alpha": 0.01}))
    assert not any(run.resumed for run in runs)


def test_a_failed_run_is_kept_with_its_error_and_tried_again(tmp_path):
    journal = Journal(tmp_path, "runs", None)
    runs = repeat(lambda case: {"inverse": 1 / case["n"]}, CASES, journal=journal)
    assert [run.error for run in runs] == ["ZeroDivisionError: division by zero", *[None] * 4]
    assert [run.resumed for run in repeat(square, CASES, journal=journal)] == [False, *[True] * 4]


def test_a_journal_that_cannot_be_written_is_refused_before_any_run(tmp_path):
    (tmp_path / "file").touch()
    started = []
    with pytest.raises(DataError, match="cannot be kept"):
        repeat(started.append, CASES, journal=Journal(tmp_path / "file", "runs", None))
    assert not started


def test_a_worker_that_dies_is_reported():
    with pytest.raises(KbiasError, match="worker was killed"):
        repeat(lambda case: os._exit(1), CASES, jobs=2)


def test_a_worker_that_dies_once_costs_nothing(tmp_path):
    def task(case):
        if case["n"] == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return {"n": case["n"], "gpu": os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"]}

    runs = repeat(task, CASES, jobs=2)
    assert [run.value for run in runs] == [case | {"gpu": "false"} for case in CASES]


def test_an_unreachable_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(UsageError, match=f"No Dask scheduler answers at {address}"):
            repeat(square, CASES, scheduler=address)
