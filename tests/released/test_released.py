"""What was written against kbias 0.1.0, or saved by it, still works.

That release wrote `example.toml`, and `result.pickle` from a small simulated example.
"""

import json
import pickle
import runpy
import shutil
import warnings
from pathlib import Path

import kbias
from kbias.simulation.example import write_example

HERE = Path(__file__).parent


def test_a_program_with_its_own_tolerance_learner_and_test(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_example(tmp_path)
    with warnings.catch_warnings():
        runpy.run_path(str(HERE / "program.py"), run_name="__main__")


def test_its_settings_file_runs(study, cli):
    shutil.copy(HERE / "example.toml", "kbias.toml")
    record = json.loads(cli("run --json --test ate --learner linear").stdout)
    assert (record["scale"], record["settings"]["outcome"]) == ("difference", "sbp_fall")


def test_its_pickled_result_opens_whole(tmp_path):
    result = pickle.loads((HERE / "result.pickle").read_bytes())
    assert result.settings["versions"]["kbias"] == "0.1.0"
    assert result.lower_bound > 0
    assert result.subgroups["rule"][0] in str(result)
    assert result.witness_rows.height == result.data["rct"]["rows_used"]
    assert result.upper_bound is None
    result.save(tmp_path)
    assert kbias.load(tmp_path).to_dict() == result.to_dict()
