import json
import os
import re
import subprocess
import sysconfig
import venv
from pathlib import Path

import pytest

PAGE = Path(__file__).resolve().parents[2] / "docs/reference" / "plugin-tutorial.md"


@pytest.mark.skipif(os.name == "nt", reason="the tutorial's commands are run by a POSIX shell")
def test_the_tutorial_builds_a_working_plugin(tmp_path):
    # An environment of its own, which borrows this one's packages and so needs no network.
    home, folder = tmp_path / "environment", tmp_path / "plugin"
    venv.create(home, symlinks=True)
    borrow = f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})\n"
    (next(home.glob("lib/*/site-packages")) / "borrow.pth").write_text(borrow)
    programs = "".join(
        f'{name}() {{ "{home}/bin/python" -m {name} "$@"; }}; '
        for name in ("pip", "pytest", "kbias")
    )
    offline = os.environ | {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}

    folder.mkdir()
    text = PAGE.read_text(encoding="utf-8")
    files = re.findall(r"this\sas\s`(\S+)`:\s+(?:<!--.*?-->\n)?```\w+\n(.*?)```", text, re.DOTALL)
    assert len(files) == 3
    for name, content in files:
        (folder / name).write_text(content)
    for line, error in re.findall(r"(?m)^\$ (.*)\n(Error: .*)?", text):
        done = subprocess.run(
            programs + line, shell=True, cwd=folder, env=offline, capture_output=True, text=True
        )
        assert done.returncode == (2 if error else 0), done.stdout + done.stderr
        assert error in done.stderr

    record = json.loads((folder / "result.json").read_text())
    assert record["tests"]["kernel"]["lower_bound"] > 0
    assert record["settings"]["components"]["kernel"] == {
        "name": "cauchy",
        "options": {"length": 0.5},
        "package": "kbias-cauchy",
        "version": "0.1.0",
    }
