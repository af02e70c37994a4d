import re
import shlex
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from calibration import table
from calibration.__main__ import main
from calibration.cell import Cell, Experiment
from calibration.goals import Mean, Share
from calibration.suite import CELLS, TABLES, Outcome, run_cells
from kbias.simulation.engine import Run


def outcome(name, runs=200, errors=(), found=20, bound=1.3, **counts):
    """Each key is true in its count of runs. By default nothing is rejected and all is covered."""
    counts = {"rejected": 0, "covered": runs, "alarmed": 0} | counts
    fixed = {"lower_bound": bound, "upper_bound": None}
    stated = [fixed | {key: n < count for key, count in counts.items()} for n in range(runs)]
    done = [Run({"variant": "stated"}, value) for value in stated]
    done += [Run({"variant": "stated"}, {}, error) for error in errors]
    done += [Run({"variant": "planted"}, {"rejected": n < found}) for n in range(20)]
    return Outcome(CELLS[name], done)


@pytest.mark.parametrize(
    ("name", "key", "passes", "fails"),
    [
        ("heavy", "rejected", 16, 17),
        ("heavy", "covered", 180, 179),
        ("heavy", "alarmed", 10, 11),
        ("lost", "found", 16, 15),
        ("smooth", "rejected", 120, 119),
        ("upper", "upper_covers", 184, 183),
    ],
)
def test_each_goal_can_fail_a_cell(name, key, passes, fails):
    assert outcome(name, **{key: passes}).passed
    failed = outcome(name, **{key: fails})
    assert not failed.passed
    assert "missed**" in " ".join(table.row(failed).values())


def test_a_low_mean_bound_or_a_failed_run_fails_a_cell():
    assert outcome("halved", named=200).passed
    assert not outcome("halved", named=200, bound=1.2).passed
    assert not outcome("heavy", 199, ["no memory"]).passed
    assert "1 runs failed" in table.row(outcome("heavy", 199, ["no memory"]))["Also"]


def test_a_shortened_cell_fails_only_beyond_monte_carlo_error():
    assert outcome("heavy", 3, rejected=1, covered=2).passed
    assert not outcome("heavy", 3, covered=0).passed


def test_the_table_keeps_the_other_cells_and_the_text_around_it(tmp_path):
    page, other = tmp_path / "page.md", f"{table.start('bounds')}\nkept\n{table.END}"
    page.write_text(f"before\n{table.start('sampling')}\nnone\n{table.END}\n{other}\n")
    for name, rejected in (("heavy", 30), ("trial-70", 4), ("heavy", 10)):
        table.update(page, outcome(name, rejected=rejected, covered=191))
    lines = page.read_text().splitlines()
    assert (lines[0], "\n".join(lines[-3:]), len(lines)) == ("before", other, 12)
    assert "`trial-70`) | 70, 2,000 | 0 | 4/200 | 191/200 | 0/200 |" in lines[5]
    assert "`heavy`) | 1,000, 3,000 | 0 | 10/200 |" in lines[6]


def test_a_table_that_the_page_lacks_gets_a_section_before_the_last(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# Calibration\n\n## Running it\n")
    table.update(page, outcome("strata"))
    assert page.read_text().index("## Study designs") < page.read_text().index("`strata`")
    assert page.read_text().endswith(f"{table.END}\n\n## Running it\n")


def test_no_two_cells_or_tables_share_a_name():
    assert len({*CELLS, *TABLES}) == len(TABLES) + sum(map(len, TABLES.values()))


def test_the_warnings_are_counted_over_the_sound_cells_alone(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"{table.start(table.WARNINGS)}\n{table.END}")

    def drew(name, runs, loud):
        values = [{"warnings": ["close-call"] * (n < loud), "decisive": []} for n in range(runs)]
        return Outcome(CELLS[name], [Run({"variant": "stated"}, value) for value in values])

    table.update_warnings(page, [drew("heavy", 30, 3), drew("rare", 10, 2), drew("noise", 9, 9)])
    assert "| `close-call` | 5/40 | 0 | `rare`, 2/10 |" in page.read_text()


def test_an_experiment_is_judged_by_its_own_goals():
    aims = (Mean("error", "error", most=0.25), Share("right", "right", 0.9))
    cell = Experiment("own", "Its own", lambda seed: {"error": seed / 10, "right": True}, aims, 2)

    def passes(*seeds):
        return Outcome(cell, [Run({"variant": "stated"}, cell.run("", s)) for s in seeds]).passed

    assert (passes(1, 3), passes(3, 4), passes()) == (True, False, False)


def test_a_deadline_leaves_the_cells_at_equal_shares_and_can_still_write(tmp_path, monkeypatch):
    calls, page = [], tmp_path / "page.md"
    page.write_text("\n## Running it\n")

    def quiet(self, variant, seed):
        calls.append(self.name)
        return {"rejected": False, "covered": True, "alarmed": False, "lower_bound": 2.0}

    monkeypatch.setattr(Cell, "run", quiet)
    monkeypatch.setattr(
        "calibration.suite.time", SimpleNamespace(monotonic=calls.__len__, process_time=float)
    )
    arguments = ["--jobs", "1", "--journal", str(tmp_path), "--page", str(page), "--write"]
    CliRunner().invoke(main, ["--cells", "heavy,msm", "--minutes", "0.5", *arguments])
    assert re.findall(r"0/(\d+) \| \1/", page.read_text()) == ["20", "10"]


def test_a_method_that_always_rejects_fails_and_a_second_call_resumes(tmp_path, monkeypatch):
    calls = []

    def always(self, variant, seed):
        calls.append(self.name)
        return {"rejected": True, "covered": True, "alarmed": False, "warnings": []}

    monkeypatch.setattr(Cell, "run", always)
    arguments = ["--runs", "5", "--jobs", "1", "--journal", str(tmp_path)]
    result = CliRunner().invoke(main, ["--cells", "heavy", *arguments])
    assert (result.exit_code, result.stderr) == (1, "Failed: heavy\n")
    CliRunner().invoke(main, ["--cells", "heavy,smooth", *arguments])
    assert calls == ["heavy"] * 5 + ["smooth"] * 5


def test_the_documented_command_runs_and_leaves_the_table_alone(root, documented, tmp_path):
    [[command]] = documented("docs/reference/calibration.md", __file__)
    before = (root / "docs/reference/calibration.md").read_text()
    result = CliRunner().invoke(main, [*shlex.split(command)[3:], "--journal", str(tmp_path)])
    assert result.exit_code == 0, result.output
    assert "finds +1 in 1/1" in result.stdout
    assert (root / "docs/reference/calibration.md").read_text() == before


@pytest.mark.parametrize(
    ("name", "runs"),
    [("larger-trial", 10), ("upper-ratio", 3), ("published-ratio", 3)],
)
def test_a_small_calibration_holds(name, runs, tmp_path):
    found = []
    run_cells([CELLS[name]], found.append, journal=tmp_path, runs=runs)
    assert found[0].passed, (table.row(found[0]), found[0].errors)
