import copy
import json
import pickle
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import kbias
from kbias.errors import DataError
from kbias.record.masking import masked
from kbias.record.schema import first_fault
from kbias.result import Result, load
from tests.report import records
from tests.report.records import SAMPLE, record


def test_a_result_saved_in_format_1_still_opens():
    result, stored = load(SAMPLE), json.loads(SAMPLE.read_text())
    assert result.to_dict() == stored
    assert result.lower_bound == stored["lower_bound"]
    assert result.discard is True
    assert result.subgroups["rule"].to_list() == [each["rule"] for each in stored["subgroups"]]
    assert result.witness_rows is None
    assert "the study alone does not establish the finding" in result.headline


def test_a_result_cannot_be_changed():
    source = record()
    result = Result(source)
    source["average"]["bias"]["estimate"] = 99
    result.average["bias"]["estimate"] = 99
    result.to_dict()["average"]["bias"]["estimate"] = 99
    assert result.average["bias"]["estimate"] == 2
    with pytest.raises(AttributeError, match="cannot be changed"):
        result.lower_bound = 0
    with pytest.raises(AttributeError, match="no attribute 'averages'"):
        _ = result.averages


def test_numpy_values_and_infinities_become_strict_json():
    changes = {"value": np.inf, "discard": np.True_, "rct_rows": np.int32(7)}
    result = Result(record(lower_bound=np.float32(0.5), p_value=np.nan, critical=changes))
    found = json.loads(result.to_json(), parse_constant=pytest.fail)
    assert (found["lower_bound"], found["p_value"]) == (0.5, None)
    assert [found["critical"][key] for key in changes] == [None, True, 7]


def test_witness_rows_stay_in_memory():
    rows = pl.DataFrame({"age": [61.234567], "witness": [1.0]})
    result = Result(record(), rows)
    assert copy.deepcopy(result).witness_rows.equals(rows)
    assert pickle.dumps(result) == pickle.dumps(Result(record()))
    assert pickle.loads(pickle.dumps(result)) == result
    assert "61.234567" not in result.to_json()


def test_subgroups_keep_their_columns_when_there_are_none():
    some, none = Result(record()).subgroups, Result(records.no_bias()).subgroups
    assert (none.height, none.schema) == (0, some.schema)
    assert some.select("rct_estimate", "obs_se").row(0) == (1.0, 0.3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SAMPLE.read_bytes()[:500], "cut short"),
        (b"\xff\xd8\xff\xe0", "not JSON"),
        (b"[1, 2]", "not a kbias result"),
        (b'{"format": "csv"}', "not a kbias result"),
        (b'{"format": 3}', "Upgrade kbias"),
        (record(masked={"lower_bound": 4}), "'masked.*' should be text"),
        (record(critical={"obs_rows_left_out": None}), "left_out' should be a whole number"),
        (b'{"format": 1, "data": {}, "overlap": {}}', "output of kbias check"),
        (b'{"format": 1, "simulated": null}', "'settings' is missing"),
        (record(lower_bound="4"), "'lower_bound' should be a number"),
        (record(subgroups=[{"rule": 1}]), r"'subgroups\[0\].rule' should be text"),
        (record(settings={"alpha": 5}), "'settings.alpha' should lie between 0 and 1"),
        (record(description={"rows": [1, 2]}), "'description.rows' should have 4 entries"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_load_says_what_is_wrong_with_a_file(tmp_path, content, message):
    file = tmp_path / "result.json"
    file.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    with pytest.raises(DataError, match=message):
        load(tmp_path)


def test_load_names_a_missing_file(tmp_path):
    with pytest.raises(DataError, match=r"absent\.json': no such file"):
        load(tmp_path / "absent.json")


def test_reading_and_masking_a_result_import_no_estimators():
    code = "import sys, kbias.result, kbias.record.masking; print('scipy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.strip() == "False", done.stderr


def test_printing_a_result_imports_no_plotting_or_template_library():
    code = (
        "import sys, kbias, kbias.analysis, kbias.cli.run, kbias.cli.report, kbias.report.folder\n"
        "str(kbias.load(sys.argv[1]))\n"
        "print(sorted({'matplotlib', 'jinja2'} & sys.modules.keys()))"
    )
    done = subprocess.run([sys.executable, "-c", code, SAMPLE], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr


def test_what_an_analysis_saves_can_be_loaded(tmp_path):
    rng = np.random.default_rng(0)

    def study(rows):
        time, censoring = rng.exponential(4, (2, rows))
        return pl.DataFrame(
            {
                "age": rng.normal(60, 9, rows),
                "t": rng.integers(0, 2, rows),
                "years": np.minimum(time, censoring),
                "died": time <= censoring,
            }
        )

    columns = {"treatment": "t", "outcome": "years", "event": "died", "horizon": 2}
    columns |= {"covariates": "age", "scale": "difference"}
    result = kbias.run(study(600), study(2000), **columns, test="scan", learner="linear")
    assert first_fault(result.to_dict()) is None
    result.save(tmp_path)
    assert load(tmp_path).to_dict() == masked(result.to_dict())
    assert (result.min_cell, load(tmp_path).min_cell) == (None, 5)
    assert (tmp_path / "figures" / "kbias-survival.png").exists()


def test_the_headline_and_those_not_covered_are_attributes():
    result = Result(records.concluded(outside=0.44, others=(5, 0.1)))
    assert " ".join(str(result).split()).startswith(result.headline)
    [row] = result.not_covered.to_dicts()
    assert (row["reason"], row["share"], row["obs_estimate"]) == ("unlike the trial", 0.44, 5)
    assert (row["gap_estimate"], result.bias_varies["rejected"]) == (2, False)
    assert result.extrapolated["estimate"] == pytest.approx(1.88)
    earlier = load(SAMPLE)
    assert (earlier.not_covered.height, earlier.extrapolated, earlier.bias_varies) == (
        0,
        None,
        None,
    )
