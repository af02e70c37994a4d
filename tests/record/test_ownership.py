"""`--out` replaces only what kbias wrote, and a failure to save does not lose the answer."""

import json
from pathlib import Path

import pytest

import kbias
from kbias.errors import DataError
from kbias.record.ownership import is_ours

RUN = "run --test ate --learner linear"
POWER = "power --test ate --learner linear --reps 1 --bias 2 --jobs 1"


@pytest.mark.usefixtures("study")
@pytest.mark.parametrize(
    ("command", "name", "content"),
    [
        (RUN, "report.html", "<html>My draft about kbias</html>"),
        (RUN, "result.json", '{"format": 1, "settings": {"versions": {}}}'),
        (RUN, "result.json", "[]"),
        (POWER, "power.png", "mine"),
    ],
)
def test_the_users_file_is_kept_and_no_work_is_done(command, name, content, cli):
    Path(name).write_text(content)
    done = cli(f"{command} --out .")
    assert (done.exit_code, done.stdout) == (1, "")
    assert name in done.stderr
    assert "--force" in done.stderr
    assert Path(name).read_text() == content


@pytest.mark.usefixtures("study")
def test_force_replaces_it_and_a_later_run_needs_none(cli):
    figure = Path("out/figures/kbias-forest.svg")
    figure.parent.mkdir(parents=True)
    figure.write_text("<svg>redrawn by hand</svg>")
    refused = cli(f"{RUN} --out out")
    assert (refused.exit_code, figure.read_text()) == (1, "<svg>redrawn by hand</svg>")
    assert cli(f"{RUN} --out out --force").exit_code == 0
    saved = [path for path in Path("out").rglob("*") if path.is_file()]
    assert len(saved) > 4
    assert all(map(is_ours, saved))


def test_results_of_earlier_releases_are_ours(root):
    assert is_ours(root / "tests/report/format-1.json")
    assert is_ours(root / "tests/released/d116389/ratio.json")


@pytest.mark.usefixtures("study")
def test_force_needs_out_and_is_no_key_of_the_file(cli, study):
    assert "Give --out too" in cli(f"{RUN} --force").stderr
    study("force = true")
    assert "unknown key 'force'" in cli(f"{RUN} --out out").stderr


@pytest.mark.filterwarnings("ignore::kbias.KbiasWarning")
@pytest.mark.usefixtures("study")
def test_the_answer_outlives_a_failure_to_save(cli, monkeypatch):
    def full(*_, **__):
        raise DataError("Cannot write to 'out': no space left on device.")

    monkeypatch.setattr("kbias.report.folder.write_report", full)
    done = cli(f"{RUN} --json --out out")
    assert (done.exit_code, "no space left" in done.stderr) == (1, True)
    with pytest.raises(DataError, match="no space left") as failure:
        kbias.run(config="kbias.toml", test="ate", learner="linear", out="out")
    assert failure.value.result.corrected == json.loads(done.stdout)["corrected"]
