import contextlib
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import kbias
from kbias.record.masking import masked
from tests.support import pair

QUICK = "--test ate --learner linear"

pytestmark = pytest.mark.usefixtures("one_split")


def test_with_no_data_it_says_first_that_the_example_is_simulated(cli):
    done = cli(f"run --tolerance msm --gamma 1.5 {QUICK}")
    assert done.exit_code == 0
    assert "simulated" in done.stdout.splitlines()[0].lower()


def test_the_written_example_is_the_built_in_one(cli):
    built_in = json.loads(cli(f"run --json {QUICK}").stdout)
    assert (
        json.loads(cli(built_in["settings"]["command"].removeprefix("kbias") + " --json").stdout)
        == built_in
    )
    assert cli("example .").exit_code == 0
    written = json.loads(cli(f"run --json {QUICK}").stdout)
    assert written["lower_bound"] == pytest.approx(built_in["lower_bound"])
    assert written["simulated"] is None


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        ("--delta 0", 0),
        ("--delta 0 --no-bound --exit-code", 3),
        ("--critical-value 0.01 --exit-code", 3),
        ("--rct absent.csv", 1),
        ("--outcome sbp_fal", 1),
        ("--unheard-of", 2),
    ],
)
def test_exit_status(study, cli, flags, status):
    done = cli(f"run {QUICK} {flags}")
    assert done.exit_code == status
    assert bool(done.stdout) == (status in (0, 3))
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("margin", ["--critical-value 50", "--delta 50 --no-bound"])
@pytest.mark.parametrize(
    ("effect", "conclusion", "status"),
    [(1, "upheld", 0), (0, "explained-away", 3), (-1, "reversed", 3)],
)
def test_within_the_margin_the_conclusion_sets_the_exit_status(
    cli, margin, effect, conclusion, status
):
    rct, obs = pair(n_rct=1500, n_obs=3000)
    rct.with_columns(y=pl.col("y") + (effect - 1) * pl.col("t") * (1 + pl.col("x"))).write_csv(
        "rct.csv"
    )
    obs.write_csv("obs.csv")
    flags = "--rct rct.csv --obs obs.csv --treatment t --outcome y --covariates x,sex"
    done = cli(f"run {QUICK} {flags} {margin} --json --exit-code")
    record = json.loads(done.stdout)
    assert not record["critical"]["discard"]
    assert (record["conclusion"], done.exit_code) == (conclusion, status)


@pytest.mark.parametrize(
    ("problem", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted"),
        (MemoryError(), 1, "out of memory"),
        (ZeroDivisionError("oops"), 1, "--debug"),
        (kbias.DataError("column \x1b[2J"), 1, "column \\x1b[2J"),
    ],
)
def test_a_traceback_is_shown_only_with_debug(study, cli, monkeypatch, problem, status, message):
    def fail(*args, **kwargs):
        raise problem

    monkeypatch.setattr("kbias.analysis.analyse", fail)
    done = cli("run")
    assert (done.exit_code, done.stdout) == (status, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    for line in ("run --debug", "--debug run"):
        assert "Traceback" in cli(line).stderr


def test_a_folder_that_cannot_be_written_is_refused_before_the_analysis(study, cli):
    done = cli("run --rct absent.csv --out trial.csv/results")
    assert done.exit_code == 1
    assert "trial.csv/results" in done.stderr


def test_out_saves_what_json_prints_once_masked(study, cli):
    done = cli(f"run {QUICK} --json --out results")
    assert kbias.load("results/result.json").to_dict() == masked(json.loads(done.stdout), 5)
    assert Path("results/report.html").is_file()


def test_the_recorded_command_and_settings_repeat_the_run(study, cli, frames):
    for name, frame in zip(("my trial.csv", "registry.csv"), frames, strict=True):
        frame.rename({"bmi": "weight, kg"}).write_csv(name)
    study('na = ["age=-99", "?"]\nalpha = 0.1')
    width = """COALESCE("weight, kg", 25) / 25 + CASE WHEN diabetes = 'yes' THEN 1 ELSE 0 END"""
    done = cli(
        """run --covariates 'age,"weight, kg",diabetes' """
        f"--json --rct './my trial.csv' --tolerance {shlex.quote(f'column:width={width}')} "
        "--delta 0.5 --test scan:depth=2,cuts=3,ate --learner linear --seed 3 --group 'age > 60'"
    )
    first = json.loads(done.stdout)
    assert first["settings"]["rct"] == "./my trial.csv"
    study("folds = 5")  # The command must not depend on what the file says later.
    again = cli(first["settings"]["command"].removeprefix("kbias") + " --json")
    assert json.loads(again.stdout) == first
    extras = ("components", "versions", "inputs", "command")
    keywords = {key: value for key, value in first["settings"].items() if key not in extras}
    with pytest.warns(kbias.KbiasWarning) if first["warnings"] else contextlib.nullcontext():
        assert kbias.run(**keywords).to_dict() == first


def test_check_gives_its_keys(study, cli):
    record = json.loads(cli("check --json").stdout)
    assert list(record) == ["format", "data", "overlap", "warnings", "accepted"]
    assert record["data"]["obs"]["rows_read"] == 1200


def imported_by(*words, path=""):
    command = [sys.executable, "-X", "importtime", *words]
    paths = [str(path), os.environ.get("PYTHONPATH")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_light_commands_import_nothing_heavy_even_beside_a_heavy_plugin(study, install):
    site = install("kbias-heavy", "import jax")
    study('tolerance = "msm"\ngamma = 2\ng_class = "mlp"')
    heavy = {"jax", "lightgbm", "sklearn", "matplotlib"}
    checking = imported_by("-m", "kbias", "check", path=site)
    assert "polars" in checking
    assert not checking & heavy
    assert not imported_by("-m", "kbias", "--help", path=site) & {*heavy, "polars", "numpy"}
    assert not imported_by("-c", "import kbias") & {*heavy, "polars", "numpy", "click"}


def test_a_run_without_the_kernel_test_imports_no_jax(study):
    assert not imported_by("-m", "kbias", "run", "--test", "scan") & {"jax", "matplotlib"}


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_terminal_shows_a_decisive_warning_once(study):
    line = f"run {QUICK} --group 'age = 60'"
    ours, theirs = os.openpty()
    command, shown = [sys.executable, "-m", "kbias", *shlex.split(line)], b""
    with subprocess.Popen(command, stdout=theirs, stderr=theirs):
        os.close(theirs)
        with contextlib.suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert shown.count(b"The group of interest has") == 1


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_progress_is_drawn_only_on_a_terminal(study, cli):
    assert cli("check").stderr == ""
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "kbias", "check", "--json"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as child:
        os.close(theirs)
        drawn = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(ours, 4096):
                drawn += chunk
        assert json.load(child.stdout)["format"] == 2
    os.close(ours)
    assert b"Reading the studies" in drawn


@pytest.mark.parametrize("flags", ["", "--delta 3", "--delta 10", "--rct trial.toml --delta 1"])
def test_a_plain_run_takes_at_most_20_lines_all_told(cli, flags, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert cli("example .").exit_code == 0
    quick = "--learner linear" if "toml" in flags else "--no-config --learner linear --test scan"
    lines = cli(f"run {quick} {flags}").output.splitlines()
    assert 10 < len(lines) <= 20
    assert 80 < max(map(len, lines)) <= 100


def test_verbose_is_a_flag_a_key_and_a_keyword(study, cli):
    quick = {"learner": "linear", "test": "ate"}
    line = "run --learner linear --test ate"
    plain, verbose = cli(line).stdout, cli(f"{line} --verbose").stdout
    assert ("upper bound" in plain, "upper bound" in verbose) == (False, True)
    assert f"{kbias.run(config='kbias.toml', verbose=True, **quick)}\n" == verbose
    settings = Path("kbias.toml")
    settings.write_text(f"verbose = true\n{settings.read_text()}")
    assert cli(line).stdout == verbose


@pytest.mark.parametrize("command", ["run --learner linear --test ate", "check"])
def test_a_warning_is_printed_once_and_goes_to_standard_error_only_beside_json(study, cli, command):
    line = f'{command} --where "obs:age < 75" --max-outside 0.5'
    as_json, printed = cli(f"{line} --json"), cli(line)
    warnings = json.loads(as_json.stdout)["warnings"]
    assert warnings
    assert printed.stderr == ""
    for each in warnings:
        assert " ".join(printed.stdout.split()).count(each["message"]) == 1
        assert as_json.stderr.count(each["message"]) == 1
