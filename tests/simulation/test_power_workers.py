"""The same runs on one worker, on two and on Dask, and after a kill. These start real processes."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest
from click.testing import CliRunner

from kbias.cli import main
from kbias.simulation.journal import Journal

FLAGS = ["--json", "--reps", "3", "--bias", "4", "--n-rct", "300", "--by", "diabetes"]
FLAGS += ["--learner", "linear"]
KBIAS = [sys.executable, "-c", "from kbias.cli import main; main()"]

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses process groups")


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@contextmanager
def started(command):
    """A process in a group of its own, which is killed with its children at the end."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, start_new_session=True, **quiet) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def power(*arguments):
    result = CliRunner().invoke(main, [*arguments, *FLAGS])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)["curve"], result.stderr


@pytest.fixture(scope="module")
def alone():
    curve, _ = power("power", "--jobs", "1", "--no-config")
    assert len({run["lower_bound"] for run in curve[1]["runs"]}) == 3
    return curve


def test_two_workers_killed_part_way_lose_no_run_and_give_the_same_ones(
    alone, tmp_path, monkeypatch
):
    monkeypatch.setenv("KBIAS_CACHE_DIR", str(tmp_path))

    def finished():
        return sum(path.read_bytes().count(b"\n") for path in tmp_path.glob("runs/*.jsonl"))

    with started([*KBIAS, "power", "--jobs", "2", *FLAGS]) as process:
        while finished() < 2:
            assert process.poll() is None
            time.sleep(0.01)
    kept = finished()
    assert 2 <= kept < 6
    curve, stderr = power("power", "--jobs", "1")
    assert f"Resumed: {kept} of 6 runs" in stderr
    assert curve == alone
    assert finished() == 0


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [
        (os.kill, signal.SIGTERM, 143),
        (getattr(os, "killpg", None), signal.SIGINT, 130),
        (os.kill, getattr(signal, "SIGKILL", None), -9),
    ],
    ids=["SIGTERM", "Ctrl-C", "SIGKILL"],
)
def test_no_worker_outlives_the_command(tmp_path, send, number, status):
    psutil = pytest.importorskip("psutil")
    flags = [*FLAGS, "--test", "ate", "--reps", "500", "--out", "out"]
    with started([*KBIAS, "power", "--jobs", "2", *flags]) as process:
        while not any(path.stat().st_size for path in tmp_path.glob("out/*.jsonl")):
            assert process.poll() is None
            time.sleep(0.05)
        workers = psutil.Process(process.pid).children(recursive=True)
        assert len(workers) >= 2
        send(process.pid, number)
        assert process.wait(60) == status

        def running():
            return [
                each
                for each in psutil.process_iter(["status"])
                if each in workers and each.info["status"] != "zombie"
            ]

        deadline = time.monotonic() + 30
        while running() and time.monotonic() < deadline:
            time.sleep(0.1)
        assert not running()


def test_the_documented_dask_cluster_gives_the_same_runs_though_a_worker_is_killed(
    alone, documented, tmp_path, monkeypatch
):
    pytest.importorskip("distributed")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        port = str(reserved.getsockname()[1])
    [lines] = documented("docs/reference/power.md", __file__)
    scheduler, worker, client = (
        shlex.split(line.replace("8786", port).rstrip("&")) for line in lines
    )
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    with ExitStack() as stack:
        stack.enter_context(started([sys.executable, "-m", *scheduler]))
        first = stack.enter_context(started([sys.executable, "-m", *worker]))
        append = Journal.append

        def replace_the_only_worker(*arguments):
            """After the first run, when that worker alone holds the data."""
            append(*arguments)
            if first.poll() is None:
                os.killpg(first.pid, signal.SIGKILL)
                first.wait()
                stack.enter_context(started([sys.executable, "-m", *worker]))

        monkeypatch.setattr(Journal, "append", replace_the_only_worker)
        assert power(*client[1:])[0] == alone
        assert first.returncode == -signal.SIGKILL
