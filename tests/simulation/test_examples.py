import re
import runpy
import shlex
import sys

import pytest


@pytest.fixture
def output_of(root, capsys, monkeypatch):
    """Run a script as `python SCRIPT` would, but without paying for the imports again."""

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        try:
            runpy.run_path(str(root / script), run_name="__main__")
        except SystemExit as stop:
            if stop.code:
                pytest.fail(capsys.readouterr().err)
        return capsys.readouterr()

    return run


def test_lalonde_is_reversed_until_earlier_earnings_are_adjusted_for(output_of):
    pytest.importorskip("causaldata")
    _, demographics, earnings = output_of("examples/lalonde.py").out.split("=== Adjusted")
    assert "The finding is reversed" in demographics
    assert "is due to 're75', 're74'" in " ".join(demographics.split())
    assert "No bias is shown" in " ".join(earnings.split())


def test_the_time_to_event_example_finds_its_subgroup(output_of):
    text = output_of("examples/time_to_event.py").out
    assert text.startswith("Simulated data.")
    assert text.count("heart_failure = 1") >= 2


def test_the_whi_stand_in_is_labelled_and_shows_the_papers_pattern(output_of):
    text = output_of("examples/whi/stand_in.py", "--quick").out
    assert text.startswith("SIMULATED STAND-IN")
    assert re.findall(r" (yes|no)$", text, re.MULTILINE) == ["no", "no", "yes", "yes"]


def test_the_quick_reproduction_writes_its_page_and_resumes(
    output_of, documented, shared_data, tmp_path, one_split
):
    [[command]] = documented("examples/reproduce/page.md", __file__)
    _, script, _, *flags = shlex.split(command)
    arguments = [shared_data / "hillstrom/hillstrom.csv", *flags, "--jobs", 1]
    arguments += ["--out", tmp_path, "--journal", tmp_path]
    assert "resumed" not in output_of(script, *arguments).err
    page = (tmp_path / "reproduction.md").read_text()
    assert "quick mode" in page
    assert len(re.findall(r"\| (?:Reproduced|\*\*Not reproduced)", page)) == 22
    images = re.findall(r"\]\((images/.+?)\)", page)
    assert len(images) == 5
    assert all((tmp_path / image).stat().st_size > 10_000 for image in images)

    assert ": done" not in output_of(script, *arguments).err
    assert (tmp_path / "reproduction.md").read_text() == page
