"""The count of stops reads the cells' studies, and can fail."""

from dataclasses import replace

from click.testing import CliRunner

from calibration import stops, suite, table


def counted(monkeypatch, page, cell):
    for module in (stops, suite):
        monkeypatch.setattr(module, "CELLS", {cell.name: cell})
    page.write_text(f"{table.start(table.STOPS)}\n{table.END}")
    return CliRunner().invoke(stops.main, ["--runs", "3", "--jobs", "1", "--page", str(page)])


def test_a_declared_design_goes_on_and_an_undeclared_one_is_stopped(monkeypatch, tmp_path):
    done = counted(monkeypatch, tmp_path / "page.md", suite.CELLS["adherence"])
    assert done.exit_code == 0
    text = (tmp_path / "page.md").read_text()
    assert "| Sound | 0/3 |" in text
    assert "| 1/1 | `undeclared-design` 1 |" in text


def test_sound_studies_that_are_stopped_fail_it(monkeypatch, tmp_path):
    undeclared = replace(suite.CELLS["adherence"], flags={})
    done = counted(monkeypatch, tmp_path / "page.md", undeclared)
    assert (done.exit_code, done.stdout.startswith("Sound | 3/3")) == (1, True)
