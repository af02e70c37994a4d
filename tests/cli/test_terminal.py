import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [["--version"], ["plugins", "--json"]])
def test_a_full_disk_on_standard_output_is_one_clear_error(arguments, root):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "kbias", *arguments]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, cwd=root)
    assert done.returncode == 1
    assert done.stderr.startswith("Error: Cannot write to standard output: no space left")
    assert done.stderr.count("\n") == 1
