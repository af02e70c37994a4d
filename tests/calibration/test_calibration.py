import shlex

from click.testing import CliRunner

from calibration import table
from calibration.__main__ import main, run_cell
from calibration.cells import CELLS, TESTS, Cell
from kbias.simulation.engine import Run


def outcome(name, rejections, runs, errors=()):
    values = [dict.fromkeys(("default", *TESTS), n < rejections) for n in range(runs)]
    case = {"variant": "null"}
    done = [Run(case, value) for value in values] + [Run(case, {}, error) for error in errors]
    return table.Outcome(CELLS[name], done)


def test_a_cell_fails_beyond_monte_carlo_error_or_with_a_failed_run():
    assert outcome("heavy", 16, 200).passed
    assert outcome("heavy", 1, 3).passed
    assert not outcome("heavy", 17, 200).passed
    assert not outcome("heavy", 0, 199, ["no memory"]).passed
    assert "1 runs failed" in outcome("heavy", 0, 199, ["no memory"]).row()[-1]


def test_the_table_keeps_the_other_cells_and_the_text_around_it(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"before\n{table.START}\nnone\n{table.END}\nafter\n")
    for cell in (outcome("heavy", 30, 200), outcome("trial-70", 4, 200), outcome("heavy", 10, 200)):
        table.update(page, cell)
    lines = page.read_text().splitlines()
    assert (lines[0], lines[-1], len(lines)) == ("before", "after", 10)
    assert "`trial-70`) | 70, 2,000 | 0 | 200 | 2.0% (0.8-5.0)" in lines[5]
    assert "`heavy`) | 1,000, 3,000 | 0 | 200 | 5.0% (2.7-9.0)" in lines[6]


def test_a_method_that_always_rejects_fails_the_command(tmp_path, monkeypatch):
    always = dict.fromkeys(("default", *TESTS), True) | {"warnings": []}
    monkeypatch.setattr(Cell, "__call__", lambda self, case: always)
    arguments = ["--cells", "heavy", "--runs", "5", "--jobs", "1", "--journal", str(tmp_path)]
    result = CliRunner().invoke(main, arguments)
    assert (result.exit_code, result.stderr) == (1, "Failed: heavy\n")


def test_the_documented_command_runs_and_leaves_the_table_alone(root, documented, tmp_path):
    [[command]] = documented("docs/calibration.md", __file__)
    before = (root / "docs/calibration.md").read_text()
    result = CliRunner().invoke(main, [*shlex.split(command)[3:], "--journal", str(tmp_path)])
    assert result.exit_code == 0, result.output
    assert "a planted bias found in 2 of 2" in result.stdout
    assert (root / "docs/calibration.md").read_text() == before


def test_a_small_calibration_holds_where_the_plug_in_scores_fail(tmp_path):
    found = run_cell(CELLS["larger-trial"], 10, journal=tmp_path, seed=0, jobs=1, scheduler=None)
    assert found.passed, (found.row(), found.errors)
