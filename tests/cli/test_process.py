"""The start of the command's own process."""

import subprocess
import sys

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
