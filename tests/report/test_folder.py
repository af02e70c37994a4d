import errno
import itertools
import os
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from kbias.cli import main
from kbias.errors import DataError, UsageError
from kbias.record import atomic
from kbias.report import page
from kbias.report.folder import ensure_savable
from kbias.result import Result, load
from tests.report import records


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }


def small(found):
    """A result with few figures, which is quick to draw."""
    found["description"]["covariates"] = []
    found["overlap"]["selection"] = None
    found["tests"]["kernel"]["diagnostics"] = {}
    return Result(found | {"witness": None})


@pytest.fixture(scope="module")
def first_save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    small(records.survival()).save(folder)
    return folder


@pytest.fixture
def saved(first_save, tmp_path):
    return Path(shutil.copytree(first_save, tmp_path / "out"))


def test_a_new_result_removes_stale_figures_but_nothing_of_the_users(saved):
    mine = {"notes.txt", "figures/survival.png", "figures/kbias-witness.png"}
    for name in mine:
        (saved / name).write_text("mine")
    shutil.copy(saved / "figures/kbias-survival.svg", saved / "figures/kbias-survival-kept.svg")
    small(records.external()).save(saved)
    drawn = {f"figures/kbias-{n}.{k}" for n in ("statistic", "subgroups") for k in ("svg", "png")}
    kept = mine | {"figures/kbias-survival-kept.svg"}
    assert contents(saved).keys() == {"result.json", "report.html"} | drawn | kept


def test_a_failure_in_rendering_touches_nothing(saved, monkeypatch):
    before = contents(saved)
    monkeypatch.setattr(page, "page", lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        small(records.external()).save(saved)
    assert contents(saved) == before


@pytest.mark.parametrize("step", range(3))
@pytest.mark.parametrize(("owner", "name"), [(os, "fsync"), (Path, "replace")])
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_write_stopped_at_any_step_leaves_the_earlier_files(
    tmp_path, monkeypatch, owner, name, step, error
):
    atomic.write_files(tmp_path, {"a": b"old", "sub/b": b"old", "stale": b"old"})
    before, calls, real = contents(tmp_path), itertools.count(), getattr(owner, name)

    def failing(*arguments):
        if next(calls) == step:
            raise error
        return real(*arguments)

    monkeypatch.setattr(owner, name, failing)
    with pytest.raises(DataError if isinstance(error, OSError) else KeyboardInterrupt):
        atomic.write_files(tmp_path, dict.fromkeys(["a", "new", "sub/b"], b"new"), ["stale"])
    assert contents(tmp_path) == before


@pytest.mark.skipif(os.name == "nt", reason="Windows has no permission bits")
def test_a_private_file_stays_private_when_replaced(tmp_path):
    file = tmp_path / "result.json"
    file.touch(0o600)
    atomic.write_text(file, "new")
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize("obstacle", ["out", "out/figures", "out/report.html/x"])
def test_a_folder_that_cannot_take_a_result_is_refused(tmp_path, obstacle):
    atomic.write_text(tmp_path / obstacle, "")
    with pytest.raises(DataError, match="Cannot write"):
        ensure_savable(tmp_path / "out")


def test_checking_a_folder_leaves_nothing_behind(tmp_path):
    ensure_savable(tmp_path / "new" / "out")
    assert not list(tmp_path.iterdir())


def test_the_command_rebuilds_the_same_report_from_the_json_alone(saved, tmp_path):
    alone = tmp_path / "alone"
    atomic.write_files(alone, {"result.json": (saved / "result.json").read_bytes()})
    done = CliRunner().invoke(main, ["report", str(alone / "result.json")])
    assert done.exit_code == 0, done.output
    assert contents(alone) == contents(saved)


def test_the_command_takes_another_folder_and_min_cell(saved, tmp_path):
    flags = ["--out", str(tmp_path / "other"), "--min-cell", "400"]
    assert CliRunner().invoke(main, ["report", str(saved), *flags]).exit_code == 0
    assert b"<td>&lt;400</td>" in (tmp_path / "other" / "report.html").read_bytes()
    assert (load(saved).min_cell, load(tmp_path / "other").min_cell) == (5, 400)


def test_the_threshold_of_a_folder_can_be_raised_and_not_lowered(saved):
    assert CliRunner().invoke(main, ["report", str(saved), "--min-cell", "11"]).exit_code == 0
    before = contents(saved)
    assert load(saved).min_cell == 11
    done = CliRunner().invoke(main, ["report", str(saved), "--min-cell", "5"])
    assert (done.exit_code, contents(saved)) == (2, before)
    assert "cannot be lowered to 5" in done.stderr
    with pytest.raises(UsageError, match="cannot be lowered to 0"):
        load(saved).save(saved, min_cell=0)


def test_a_result_that_was_never_masked_is_kept_and_the_command_says_so(tmp_path):
    (tmp_path / "result.json").write_text(unmasked := small(records.external()).to_json())
    done = CliRunner().invoke(main, ["report", str(tmp_path)])
    assert (done.exit_code, (tmp_path / "result.json").read_text()) == (0, unmasked)
    assert "is not masked" in done.stderr


def test_the_command_will_not_put_a_report_beside_another_runs_result(saved):
    before = contents(saved)
    done = CliRunner().invoke(main, ["report", str(records.SAMPLE), "--out", str(saved)])
    assert done.exit_code == 1
    assert "another run" in done.stderr
    assert contents(saved) == before


def test_nor_beside_a_result_that_was_saved_while_it_was_drawing(saved, monkeypatch):
    report, render = (saved / "report.html").read_bytes(), page.page

    def overtaken(*arguments):
        atomic.write_text(saved / "result.json", "another run's")
        return render(*arguments) + "late"

    monkeypatch.setattr(page, "page", overtaken)
    done = CliRunner().invoke(main, ["report", str(saved)])
    assert done.exit_code == 1
    assert "Another run saved" in done.stderr
    assert (saved / "report.html").read_bytes() == report
