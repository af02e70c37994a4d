"""The two examples that run from R's files as they are, with one kbias.toml and no script."""

import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from kbias.cli import main

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.fixture
def run(monkeypatch, tmp_path):
    pytest.importorskip("rdata")
    monkeypatch.chdir(tmp_path)

    def run(example, *flags):
        shutil.copy(EXAMPLES / example / "kbias.toml", tmp_path)
        quick = ["--test", "scan", "--learner", "linear", "--json"]
        done = CliRunner().invoke(main, ["run", *quick, *map(str, flags)])
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    return run


def left_out(study):
    return {each["reason"]: each["rows"] for each in study["left_out"]}


def test_gbsg_against_rotterdam(run, shared_data, tmp_path):
    shutil.copy(shared_data / "survival" / "cancer.rda", tmp_path)
    record = run("gbsg")
    data = record["data"]
    assert (data["rct"]["rows_read"], data["obs"]["rows_read"]) == (686, 2982)
    assert left_out(data["obs"])["does not meet nodes > 0"] == 1436
    assert data["obs_only"] == ["chemo", "year"]
    # Adjusted Cox models give the two studies hazard ratios of 0.68 and 0.69.
    everyone = record["forest"][0]
    assert max(everyone["rct"]["estimate"], everyone["obs"]["estimate"]) < 0
    assert record["lower_bound"] == 0


def test_pbc_with_transplant_as_a_competing_event(run, shared_data):
    record = run("pbc", "--data", shared_data / "survival" / "pbc.rda")
    data = record["data"]
    assert (data["rct"]["treated"], data["rct"]["control"]) == (158, 154)
    assert data["obs"]["rows_read"] == 106
    assert "'2' read as the event; '1' read as a competing event" in " ".join(data["matched"])
    assert 0.2 < record["forest"][0]["rct"]["estimate"] < 0.35
    assert record["lower_bound"] == 0
    assert not [warning for warning in record["warnings"] if warning["decisive"]]
