"""Workers get a summary's contents, so a file of the same name in their own folder is not read."""

import hashlib
import os
from pathlib import Path

import numpy as np
import pytest

import kbias
from tests.summaries.trials import patients, roles

ROWS = patients(np.random.default_rng(0), 1500, trial=False)


def paper(path, estimate):
    path.write_text(f'scale = "ratio"\nrows = 4000\n[[effects]]\nestimate = {estimate}\nse = 0.05')


def answers(**how):
    """For a study of simulated rows and for one with only a summary."""
    studies = {"rows": ROWS, "paper": "study.toml"}
    record = kbias.run("trial.toml", studies, **roles("ratio"), **how).to_dict()
    return [(s["conclusion"], s["average"], s["settings"]["inputs"]) for s in record["studies"]]


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """A folder whose files have the names of the working folder's, and other effects."""
    for name, trial, study in (("elsewhere", 0.7, 1.4), ("here", 1.4, 0.7)):
        (tmp_path / name).mkdir()
        paper(tmp_path / name / "trial.toml", trial)
        paper(tmp_path / name / "study.toml", study)
    monkeypatch.chdir(tmp_path / "here")
    return tmp_path / "elsewhere"


def test_local_workers_that_were_started_in_another_folder(elsewhere, monkeypatch):
    from joblib.externals.loky import get_reusable_executor

    alone = answers()
    assert alone[1][0] == "reversed"
    digest = hashlib.sha256(Path("trial.toml").read_bytes()).hexdigest()
    assert alone[0][2]["rct"] == {"name": "trial.toml", "sha256": digest}
    # joblib keeps its workers, and they keep the folder in which they started.
    get_reusable_executor().shutdown()
    with monkeypatch.context() as there:
        there.chdir(elsewhere)
        assert answers(jobs=2) != alone
    assert answers(jobs=2) == alone


def test_a_dask_worker_in_another_folder(elsewhere):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": elsewhere}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        with distributed.Client(cluster) as client:
            client.run(os.chdir, elsewhere)
        assert answers(scheduler=cluster.scheduler_address) == answers()
