"""What a summary and the rows disagree on is listed at once, and `skip` hides none of it."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from kbias.analysis import preview
from kbias.errors import DataError, UsageError
from kbias.settings.checks import make_settings
from tests.support import codes, doubts_of, record_of, settings_of

rng = np.random.default_rng(0)
YOUNG = pl.DataFrame(
    {
        "age": rng.integers(31, 48, 2000),
        "cond_a": rng.integers(2, size=2000),
        "cond_b": rng.integers(2, size=2000),
        "t": rng.integers(2, size=2000),
        "y": rng.normal(size=2000),
    }
)
OLD = "age = { mean = 70.0, sd = 9.0 }"


@pytest.fixture
def paper(tmp_path):
    def write(table="", groups=(), everyone="0.0 (-0.1 to 0.1)"):
        text = f'scale = "difference"\n[baseline]\n{table}\n[[effects]]\nestimate = "{everyone}"\n'
        for group in groups:
            text += f'[[effects]]\ngroup = "{group}"\nestimate = "0.0 (-0.2 to 0.2)"\n'
        (tmp_path / "trial.toml").write_text(text)
        return str(tmp_path / "trial.toml")

    return write


@pytest.mark.parametrize("unmatched", ["stop", "skip"])
@pytest.mark.parametrize(
    ("table", "groups"), [(OLD, []), ("age = { mean = 46.5, sd = 6.0 }", []), ("", ["age >= 75"])]
)
def test_people_whom_the_rows_lack_stop_a_check(paper, table, groups, unmatched):
    with pytest.raises(DataError) as stop:
        preview(settings_of(paper(table, groups), YOUNG, unmatched=unmatched))
    assert [(each.code, each.column) for each in stop.value.doubts] == [("summary-mismatch", "age")]
    assert "skip" not in str(stop.value)


def test_an_accepted_mismatch_is_recorded_and_qualifies_the_answer(paper):
    record = record_of(paper(OLD), YOUNG, accept="summary-mismatch:age", learner="linear")
    assert record["summary"]["skipped"] == ["[baseline] 'age'"]
    assert record["accepted"] == [{"code": "summary-mismatch", "column": "age"}]
    assert "weak-overlap" in codes(record)


def test_accepting_one_doubt_about_a_line_does_not_hide_the_next(paper):
    path = paper("age = { mean = 70.0, sd = 0.3 }")
    assert doubts_of(path, YOUNG) == {("doubtful-summary", "age")}
    assert doubts_of(path, YOUNG, accept="doubtful-summary") == {("summary-mismatch", "age")}


def test_skip_is_advised_only_for_the_columns_that_the_rows_lack(paper):
    path = paper(f"{OLD}\nbmi = {{ mean = 27 }}")
    with pytest.raises(DataError, match=r"(?s)no weights can reach.*column 'bmi'.*unmatched skip"):
        preview(settings_of(path, YOUNG))
    assert doubts_of(path, YOUNG, unmatched="skip") == {("summary-mismatch", "age")}


def test_the_papers_doubts_and_the_rows_come_together(paper):
    path = paper(OLD, everyone="0.0 (-0.1 to 0.9)")
    coded = YOUNG.with_columns(y=pl.when(pl.int_range(2000) < 60).then(-99).otherwise("y"))
    assert doubts_of(path, coded) == {
        ("doubtful-summary", "trial.toml"),
        ("summary-mismatch", "age"),
        ("missing-value-code", "y"),
    }
    # An error in reading the rows does not hide the paper's doubt.
    assert ("doubtful-summary", "trial.toml") in doubts_of(path, coded, group="age > 90")


@pytest.mark.parametrize(
    ("by", "columns"),
    [
        ("cond_*", ["cond_a", "cond_b"]),
        ("*,!cond_b", ["age", "cond_a"]),
        ("*,!y", ["age", "cond_a", "cond_b"]),
        ("age,*_b", ["age", "cond_b"]),
    ],
)
def test_by_takes_patterns(paper, by, columns):
    path = paper(groups=["age > 40", "cond_a = 1", "cond_b = 1"])
    assert preview(settings_of(path, YOUNG, by=by))["data"]["by"] == columns
    if "!y" not in by:
        assert preview(make_settings(rct=path, obs=path, by=by))["data"]["by"] == columns


def test_a_pattern_must_match_a_published_subgroup(paper):
    with pytest.raises(UsageError, match=r"'cond_\*' in --by matches no column.*'age'"):
        preview(settings_of(paper(groups=["age > 40"]), YOUNG, by="cond_*"))


def test_one_criterion_of_eligibility_is_skipped_alone(paper):
    path = Path(paper(""))
    kept = "age BETWEEN 35 AND 45 AND (cond_a = 1 AND cond_b = 1 OR age > 40)"
    path.write_text(f'eligible = "bmi < 40 and {kept}"\n{path.read_text()}')
    record = preview(settings_of(str(path), YOUNG, unmatched="skip"))
    assert record["summary"]["skipped"] == ["eligible 'bmi < 40'"]
    [reason] = record["data"]["obs"]["left_out"]
    assert reason["rows"] == YOUNG.filter(~pl.sql_expr(kept)).height
