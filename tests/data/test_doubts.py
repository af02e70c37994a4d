"""A stop lists every doubt, and `--accept` is the only way past one."""

import json
import pickle
import re
import shlex

import polars as pl
import pytest

import kbias
from kbias.data.doubts import doubts_first, settle, stop_for
from kbias.errors import DataError, Notice, UsageError
from kbias.settings.checks import items_of, normalise
from kbias.settings.fields import FIELDS
from tests.support import pair

ROW = pl.int_range(pl.len())
FLAGS = "--rct rct.csv --obs obs.csv --treatment t --outcome y --covariates x,sex"
QUICK = "--test ate --learner linear"


@pytest.fixture
def coded(cli):
    """The study writes -99 for a missing outcome, and 999 for a missing covariate."""
    rct, obs = pair(n_rct=400, n_obs=1200)
    rct.write_csv("rct.csv")
    obs.with_columns(
        y=pl.when(ROW % 25 == 0).then(-99).otherwise("y"),
        x=pl.when(ROW % 40 == 1).then(999).otherwise("x"),
    ).write_csv("obs.csv")


@pytest.mark.usefixtures("coded")
@pytest.mark.parametrize("command", [f"run {QUICK}", "check", f"power {QUICK} --reps 1"])
def test_every_command_lists_both_doubts_and_gives_no_answer(command, cli):
    done = cli(f"{command} {FLAGS}")
    assert (done.exit_code, done.stdout) == (1, "")
    assert done.stderr.startswith("kbias stopped, because 2 things could make the answer wrong.")
    offered = re.findall(r"--accept (\S+)\.", done.stderr)
    assert sorted(offered) == ["missing-value-code:x", "missing-value-code:y"]


@pytest.mark.usefixtures("coded")
def test_accepting_one_column_leaves_the_other_and_flags_add_to_the_file(cli, tmp_path):
    (tmp_path / "kbias.toml").write_text('accept = ["missing-value-code:Y"]')
    assert "1 thing" in cli(f"check {FLAGS}").stderr
    record = json.loads(cli(f"check {FLAGS} --accept missing-value-code:x --json").stdout)
    assert {each["column"] for each in record["accepted"]} == {"x", "y"}
    assert "missing-value-code" not in {each["code"] for each in record["warnings"]}


@pytest.mark.usefixtures("coded")
def test_the_remedies_lead_to_the_right_answer(cli):
    remedies = re.findall(r"--na \S+(?=\.)", cli(f"check {FLAGS}").stderr)
    record = json.loads(cli(f"run {FLAGS} {QUICK} {' '.join(remedies)} --json").stdout)
    assert record["critical"]["effect"]["estimate"] == pytest.approx(1.5, abs=0.2)
    assert (record["conclusion"], record["accepted"]) == ("upheld", [])


@pytest.mark.usefixtures("coded")
def test_in_python_the_doubts_are_notices_and_survive_a_pickle():
    with pytest.raises(kbias.DataError) as stop:
        kbias.run("rct.csv", "obs.csv", treatment="t", outcome="y", covariates="*")
    copy = pickle.loads(pickle.dumps(stop.value))
    assert {(doubt.code, doubt.column) for doubt in copy.doubts} == {
        ("missing-value-code", "x"),
        ("missing-value-code", "y"),
    }
    assert str(copy) == str(stop.value)


@pytest.mark.parametrize("column", ["bmi", "a b", "a,b", "it's", 'say "x"', "$HOME", "a:b", None])
def test_the_accept_that_is_offered_works_when_pasted(column):
    doubt = Notice("numbered-levels", "A doubt.", column=column)
    [typed] = shlex.split(str(stop_for([doubt])).rpartition("--accept ")[2].removesuffix("."))
    accept = normalise("accept", items_of(FIELDS["accept"], typed))
    assert settle([doubt], accept) == ([], [doubt])


def test_accept_dismisses_a_warning_and_no_other():
    close, weak = Notice("close-call", "Close."), Notice("weak-overlap", "Weak.")
    assert settle([close, weak], ["close-call"]) == ([weak], [close])


@pytest.mark.parametrize("item", ["all", "*", "numbered-level"])
def test_only_a_known_code_can_be_accepted(item):
    with pytest.raises(UsageError, match="knows no code"):
        normalise("accept", [item])


def test_an_error_comes_after_the_doubt_that_may_have_caused_it():
    doubt = Notice("several-rows", "Each person has four rows.")
    with pytest.raises(DataError, match=r"(?s)four rows.*No overlap"), doubts_first([doubt], []):
        raise DataError("No overlap.")
    with pytest.raises(DataError, match=r"^No overlap"), doubts_first([doubt], [doubt.code]):
        raise DataError("No overlap.")
