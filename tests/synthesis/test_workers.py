"""Workers get data and never paths, and their faults are told apart from the data's."""

import socket

import pytest

import kbias
from kbias import analysis
from kbias.errors import UsageError
from kbias.synthesis import cluster
from kbias.synthesis.dispatch import run_each
from tests.support import result_of
from tests.synthesis.support import DATABASES, QUICK, TRIAL, run

pytestmark = pytest.mark.usefixtures("one_split")


def test_a_scheduler_that_accepts_and_never_answers_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(UsageError, match=f"No Dask scheduler answers at {address}"):
            list(run_each(abs, [1], int, scheduler=address))


def test_workers_that_started_in_another_folder_get_this_folders_summary(tmp_path, monkeypatch):
    def in_folder(name, trial, **keywords):
        (tmp_path / name).mkdir(exist_ok=True)
        monkeypatch.chdir(tmp_path / name)
        kbias.summarise(trial, out="trial.toml", treatment="t", outcome="y", covariates="x,sex")
        return result_of("trial.toml", DATABASES, **QUICK | keywords).conclusion

    harmful = TRIAL.with_columns(y=TRIAL["y"] - 2.5 * TRIAL["t"])
    assert in_folder("first", TRIAL, jobs=2) == "upheld"
    assert in_folder("second", harmful, jobs=2) == "reversed"


@pytest.mark.parametrize("step", ["compare", "measure"])
def test_a_bug_in_one_case_is_raised_and_not_blamed_on_its_data(step, monkeypatch):
    original, calls = getattr(analysis, step), []

    def faulty(*given, **named):
        calls.append(step)
        if len(calls) == 2:
            raise KeyError(0)
        return original(*given, **named)

    monkeypatch.setattr(analysis, step, faulty)
    with pytest.raises(KeyError):
        run(TRIAL, DATABASES, accept="not-analysed")


def test_cases_that_are_not_kept_give_the_same_answer(monkeypatch):
    kept = run(TRIAL, DATABASES)
    monkeypatch.setattr("kbias.synthesis.checking.MOST_KEPT", 0)
    assert run(TRIAL, DATABASES) == kept
