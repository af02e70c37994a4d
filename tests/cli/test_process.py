"""The start and the end of the command's own process."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

PROGRAM = """
import sys, threading
import kbias
from kbias.cli.process import head_start

with head_start([kbias.LightGBM()]):
    for thread in threading.enumerate():
        if thread.name == "kbias-imports":
            thread.join()
print("lightgbm" in sys.modules, "sklearn" in sys.modules, "pandas" in sys.modules)
import importlib.util
print(importlib.util.find_spec("sklearn") is not None)
"""


def test_lightgbm_starts_without_scikit_learn_which_can_still_be_found(root):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=root, capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["True", "False", "False", "True"]


STALLING = """
    import os, pathlib, time

    @dataclass(frozen=True)
    class Stalling(kbias.Linear):
        name = "stalling"

        def fit(self, *args, **kwargs):
            pathlib.Path(f"{os.getpid()}.busy").touch()
            time.sleep(600)

        fit_weighted = fit

    @kbias.hookimpl
    def kbias_learners():
        return [Stalling]
"""


def terminated(line, site, busy):
    """The exit status and the output of a command that gets SIGTERM once `busy` processes stall.

    Its workers share its pipes, which close only when all of them have ended.
    """
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), *sys.path])}
    command = [sys.executable, "-m", "kbias", *line.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as process:
        try:
            while len(list(Path().glob("*.busy"))) < busy:
                assert process.poll() is None, process.stdout.read()
                time.sleep(0.05)
            process.terminate()
            output, _ = process.communicate(timeout=120)
        finally:
            process.kill()
    return process.returncode, output


@pytest.mark.skipif(os.name != "posix", reason="Windows has no SIGTERM to handle")
def test_sigterm_ends_the_workers_of_a_run_and_prints_nothing(study, install, frames):
    site = install("kbias-stalling", STALLING)
    frames[1][:600].write_csv("north.csv")
    frames[1][600:].write_csv("south.csv")
    line = "run --obs north.csv --obs south.csv --jobs 2 --learner stalling --test ate"
    assert terminated(line, site, busy=2) == (143, "")


@pytest.mark.skipif(os.name != "posix", reason="Windows has no SIGTERM to handle")
def test_sigterm_while_a_plugin_loads_is_no_fault_of_the_plugin(study, install):
    site = install("kbias-slow", "import time; open('plugin.busy', 'w').close(); time.sleep(600)")
    assert terminated("plugins", site, busy=1) == (143, "")
