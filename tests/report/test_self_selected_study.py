"""The commands of examples/wsc/README.md, on the real study."""

import json
import runpy
import shlex
import sys

from click.testing import CliRunner

from kbias.cli import main


def test_demographics_leave_a_bias_that_the_pre_tests_remove(
    documented, root, shared_data, tmp_path, monkeypatch
):
    [split], [demographics], [pre_tests] = documented("examples/wsc/README.md", __file__)
    _, script, _ = shlex.split(split)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, str(shared_data / "wsc/wsc.csv")])
    runpy.run_path(str(root / script), run_name="__main__")

    def result(command):
        done = CliRunner().invoke(main, [*shlex.split(command)[1:], "--json"])
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    biased, sound = result(demographics), result(pre_tests)
    assert biased["lower_bound"] > 1
    assert biased["verdict"]["bias"] == "exceeds"
    assert sound["lower_bound"] == 0
    assert len(sound["data"]["covariates"]) == 25
    assert sound["upper_bound"] < biased["upper_bound"]
