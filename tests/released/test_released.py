"""What was written against a release, or saved by it, still works.

Release 73fe57a wrote `example.toml` and `result.pickle`. Releases d116389 and f5c625f wrote the
settings, the summaries and the results in the folders of their names. All are of simulated data.
"""

import json
import pickle
import re
import runpy
import shutil
import warnings
from pathlib import Path

import pytest

import kbias
from kbias.record.masking import masked
from kbias.record.upgrade import upgrade
from kbias.report.page import page
from kbias.simulation.example import write_example
from tests.record import subtraction

HERE = Path(__file__).parent
LATER = HERE / "d116389"
LATEST = HERE / "f5c625f"


@pytest.mark.parametrize("folder", [HERE, LATER, LATEST])
def test_a_program_written_against_a_release(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_example(tmp_path)
    with warnings.catch_warnings():
        runpy.run_path(str(folder / "program.py"), run_name="__main__")


@pytest.mark.parametrize(
    "file", [HERE / "example.toml", LATER / "kbias.toml", LATEST / "kbias.toml"]
)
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
    assert kbias.load(tmp_path).to_dict() == masked(result.to_dict())
    assert kbias.load(tmp_path).subgroups.equals(result.subgroups)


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
    for text in (" ".join(str(result).split()), page(stored, {})):
        assert "here is no corrected effect" in text


def test_the_later_pickle_opens_whole(tmp_path):
    result = pickle.loads((LATER / "result.pickle").read_bytes())
    assert result == kbias.load(LATER / "two-arms.json")
    assert "biased, most clearly where sex = 'm'" in " ".join(str(result).split())
    assert result.witness_rows.height == result.data["rct"]["rows_used"]
    assert result.plot("forest").axes


@pytest.mark.parametrize(
    "file", [LATER / "summary.toml", LATER / "trial.toml", LATEST / "trial.toml"]
)
def test_a_saved_summary_is_read_whole(file):
    result = kbias.run(file, file)
    assert result.forest.height == file.read_text().count("\n[[effects]]")
    assert result.average["bias"]["estimate"] == 0


def test_the_summaries_of_a_trial_and_a_study_give_the_answer_that_they_gave():
    now = kbias.run(LATEST / "trial.toml", LATEST / "study.toml")
    then = kbias.load(LATEST / "two-summaries.json")
    assert now.forest.equals(then.forest)
    assert now.lower_bound == pytest.approx(then.lower_bound)


@pytest.mark.parametrize("file", sorted(LATEST.glob("*.json")), ids=lambda file: file.stem)
def test_an_unmasked_result_opens_whole_and_is_safe_once_reported(file):
    """Its trial lacks 3 outcomes and has 1 patient of sex 'Zebra'. A failed study quotes a cell."""
    stored, result = json.loads(file.read_text()), kbias.load(file)
    assert result.to_dict() == stored
    assert holds(upgrade(stored), stored)
    assert (result.conclusion, result.min_cell) == (stored["conclusion"], None)
    assert result.studies.height == len(stored["studies"])
    assert result.outcomes.height == len(stored["outcomes"])

    saved = masked(stored)
    assert subtraction.given_away(stored, saved, 5) == []
    words = json.dumps(saved) + page(stored, {})
    assert not re.search(r"Zebra|\b[1-4] (trial )?rows?\b|data row", words)
    assert str(kbias.Result(saved)).split("\n\n")[0][:60] == str(result).split("\n\n")[0][:60]


def test_the_latest_pickle_keeps_its_rows_until_it_is_pickled_again():
    result = pickle.loads((LATEST / "result.pickle").read_bytes())
    assert result == kbias.load(LATEST / "two-arms.json")
    assert result.witness_rows.height == result.data["rct"]["rows_used"]
    assert pickle.loads(pickle.dumps(result)).witness_rows is None


def test_a_masked_result_of_format_2_opens_whole_and_can_be_masked_further():
    """It is the `result.json` that the run "two tables" of `tests/record/planted.py` saves."""
    file = HERE / "format-2.json"
    stored, result = json.loads(file.read_text()), kbias.load(file)
    assert (result.to_dict(), result.min_cell) == (stored, 5)
    assert result.data["rct"]["left_out"][0]["rows"] is None
    assert "y is missing (<5)" in " ".join(result.to_text(verbose=True).split())
    assert "left out" in str(result)
    assert result.plot("distributions").axes
    assert "<td>&lt;11</td>" in page(masked(stored, 11), {})
