"""What was written against a release, or saved by it, still works.

Release 73fe57a wrote `example.toml` and `result.pickle`. Release d116389 wrote the settings, the
summaries and the results in the folder of its name. All are of simulated data.
"""

import json
import pickle
import runpy
import shutil
import warnings
from pathlib import Path

import pytest

import kbias
from kbias.record.upgrade import upgrade
from kbias.report.page import page
from kbias.simulation.example import write_example

HERE = Path(__file__).parent
LATER = HERE / "d116389"


@pytest.mark.parametrize("folder", [HERE, LATER])
def test_a_program_written_against_a_release(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_example(tmp_path)
    with warnings.catch_warnings():
        runpy.run_path(str(folder / "program.py"), run_name="__main__")


@pytest.mark.parametrize("file", [HERE / "example.toml", LATER / "kbias.toml"])
def test_its_settings_file_runs(file, study, cli):
    shutil.copy(file, "kbias.toml")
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


def holds(whole, part):
    """Whether every key and value of `part` is in `whole`."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("file", sorted(LATER.glob("*.json")), ids=lambda file: file.stem)
def test_a_saved_result_opens_whole_and_gains_no_corrected_effect(file):
    stored, result = json.loads(file.read_text()), kbias.load(file)
    assert result.to_dict() == stored
    assert holds(upgrade(stored), stored)
    assert upgrade(upgrade(stored)) == upgrade(stored)
    assert (result.conclusion, result.corrected, result.combined) == (None, None, None)
    assert result.regions.height == result.studies.height == result.outcomes.height == 0
    for text in (" ".join(str(result).split()), page(stored, {}, {}, 5)):
        assert "holds no effect corrected by the trial" in text


def test_the_later_pickle_opens_whole(tmp_path):
    result = pickle.loads((LATER / "result.pickle").read_bytes())
    assert result == kbias.load(LATER / "two-arms.json")
    assert "The study is biased where sex = 'm'" in " ".join(str(result).split())
    assert result.witness_rows.height == result.data["rct"]["rows_used"]
    assert result.plot("forest").axes


@pytest.mark.parametrize("name", ["summary.toml", "trial.toml"])
def test_a_saved_summary_is_read_whole(name):
    result = kbias.run(LATER / name, LATER / name)
    assert result.forest.height == (LATER / name).read_text().count("\n[[effects]]")
    assert result.average["bias"]["estimate"] == 0
