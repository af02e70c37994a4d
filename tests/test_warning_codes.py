"""Every warning is in the table of codes and in the manual, and fires in some test."""

import os
import re

import numpy as np
import polars as pl
import pytest

import kbias
from kbias.data.load import load_study
from kbias.settings.codes import codes
from kbias.settings.fields import DataSettings
from kbias.simulation.engine import Run
from kbias.simulation.power_result import _failures
from tests.support import codes as codes_of
from tests.support import pair, record_of


def text_of(folder):
    return "\n".join(path.read_text(encoding="utf-8") for path in folder.rglob("*.py"))


def test_the_table_and_the_source_have_the_same_codes(root):
    source = text_of(root / "kbias")
    raised = set(re.findall(r'(?:\.warn|doubt|Notice)\(\s*"([a-z-]+)"', source))
    assert len(raised) > 25
    assert raised <= codes().keys()
    assert [code for code in codes() if f'"{code}"' not in source] == []


def test_no_stop_is_logged_as_a_warning_and_no_warning_as_a_doubt(root):
    source = text_of(root / "kbias")
    for call, kind in ((r"\.warn", "warning"), (r"\bdoubt", "stop")):
        raised = set(re.findall(call + r'\(\s*"([a-z-]+)"', source))
        assert raised
        assert [code for code in raised if codes()[code].kind != kind] == []


def test_every_code_is_in_a_test(root):
    tests = text_of(root / "tests")
    assert [code for code in codes() if f'"{code}"' not in tests] == []


def test_the_manual_has_the_tables(root):
    page = root / "docs/reference/warnings.md"
    kinds = iter(("stop", "warning"))

    def table(head):
        kind = next(kinds)
        rows = (f"| `{code}` | {e.meaning} |\n" for code, e in codes().items() if e.kind == kind)
        return head[1] + "".join(rows)

    tables = r"(\| Code \| Meaning \|\n.*\n)(?:\|.*\n)*"
    expected, found = re.subn(tables, table, page.read_text(encoding="utf-8"))
    assert found == 2
    if os.environ.get("KBIAS_UPDATE_DOCS"):
        page.write_text(expected, encoding="utf-8")
    assert page.read_text(encoding="utf-8") == expected, "run this with KBIAS_UPDATE_DOCS=1"


def fired(rct, obs, **keywords):
    settings = DataSettings(
        rct=rct, obs=obs, treatment="t", outcome="y", covariates=("*",), **keywords
    )
    return {notice.code for notice in load_study(settings).notices}


def cycling(frame, **columns):
    return frame.with_columns(pl.Series(k, np.resize(v, len(frame))) for k, v in columns.items())


def test_words_that_are_compared_by_the_alphabet():
    tables = [cycling(each, risk=["low", "mid", "high"]) for each in pair()]
    assert "doubtful-condition" in fired(*tables, where=("risk >= 'low'",))


def test_dates_without_a_day_are_taken_for_the_15th():
    rct, obs = (
        cycling(each, seen=["2020-01-03", "2020-01", "2020-01-30", "2020-01-20"]) for each in pair()
    )
    settings = DataSettings(
        rct=rct,
        obs=obs,
        treatment="t",
        outcome="y",
        covariates=("x",),
        where=("seen = DATE '2020-01-15'",),
    )
    study = load_study(settings)
    assert "coarse-values" in {notice.code for notice in study.notices}
    assert study.summary["obs"]["rows_used"] == pytest.approx(len(obs) / 4, rel=0.05)


def test_a_covariate_in_pounds_and_grades_from_one():
    rct, obs = (each.with_columns(weight=30 + 100 * pl.col("x")).drop("x") for each in pair())
    heavier = obs.with_columns(pl.col("weight") * 2.2)
    assert "possible-units" in fired(rct, heavier, max_outside=1.0)
    shifted = (
        cycling(rct, y=[0, 1, 2, 3, 4]),
        cycling(obs, y=[1, 2, 3, 4, 5, 5, 3, 2, 1, 4] * 20 + [6]),
    )
    assert "different-coding" in fired(*shifted)


def test_a_labelled_code_among_numbers(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    rct, obs = (cycling(each, grade=np.arange(1.0, 31)) for each in pair())
    labels = {"grade": {1.0: "Unknown"}}
    pyreadstat.write_sav(obs.to_pandas(), tmp_path / "obs.sav", variable_value_labels=labels)
    assert "missing-value-code" in fired(rct, str(tmp_path / "obs.sav"))


def test_starts_of_the_kernel_test_that_stop_far_apart(monkeypatch):
    monkeypatch.setattr("kbias.inference.kernel.search._Search._starts_agree", lambda self: False)
    record = record_of(*pair(bias=2.0), test="kernel:steps=20", learner="linear")
    assert "kernel-search" in codes_of(record)


def test_failed_runs_and_a_simulation_of_other_noise():
    [notice] = _failures([Run({}, {}), Run({}, {}, "no memory")])
    assert (notice.code, notice.message[:6]) == ("rough-simulation", "1 of 2")
    rct, obs = pair()
    quick = {"treatment": "t", "outcome": "y", "learner": "linear", "test": "ate", "jobs": 1}
    quick["covariates"] = "*"
    with pytest.warns(kbias.KbiasWarning):
        power = kbias.power(rct.with_columns(pl.col("y") * 1.6), obs, reps=1, bias=1, **quick)
    assert "rough-simulation" in codes_of(power.to_dict())
