import signal
import stat
import subprocess
import sys
import threading
import types
from pathlib import Path

import pytest

from kbias.record import atomic


@pytest.mark.skipif(sys.platform == "win32", reason="reads permission bits")
@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_on_windows_files_are_not_made_in_a_private_folder(tmp_path, monkeypatch, platform):
    """There, a private folder's files keep its access list when they are moved."""
    (tmp_path / "ordinary").mkdir()
    ordinary, modes, replace = (tmp_path / "ordinary").stat().st_mode, [], Path.replace

    def watched(path, target):
        modes.append(stat.S_IMODE(path.parent.stat().st_mode))
        return replace(path, target)

    monkeypatch.setattr(atomic, "sys", types.SimpleNamespace(platform=platform))
    monkeypatch.setattr(Path, "replace", watched)
    atomic.write_text(tmp_path / "out" / "result.json", "{}")
    assert modes == [stat.S_IMODE(ordinary) if platform == "win32" else 0o700]
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["result.json"]


NAMES = ("figures/a.svg", "figures/b.svg", "report.html", "result.json")


def held(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_text() for p in folder.rglob("*") if p.is_file()
    }


@pytest.mark.skipif(sys.platform == "win32", reason="a process there is ended without a signal")
def test_a_request_to_terminate_waits_for_the_last_file(tmp_path, root):
    atomic.write_files(tmp_path, dict.fromkeys([*NAMES, "notes.txt"], b"old"))
    program = f"""
import os, pathlib, signal
from kbias.record.atomic import write_files
replace = pathlib.Path.replace
pathlib.Path.replace = lambda *paths: (replace(*paths), os.kill(os.getpid(), signal.SIGTERM))
write_files({str(tmp_path)!r}, dict.fromkeys({NAMES!r}, b"new"))
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=root).returncode == -signal.SIGTERM
    assert held(tmp_path) == {**dict.fromkeys(NAMES, "new"), "notes.txt": "old"}
    assert not list(tmp_path.glob(".*"))


def test_a_second_writer_waits_for_the_first(tmp_path, monkeypatch):
    files = dict.fromkeys(NAMES, b"second")
    second, replace = (
        threading.Thread(target=atomic.write_files, args=(tmp_path, files)),
        Path.replace,
    )

    def overtaken(path, target):
        replace(path, target)
        if second.ident is None:
            second.start()
            second.join(0.3)  # Unless it is made to wait, it is done by then.

    monkeypatch.setattr(Path, "replace", overtaken)
    atomic.write_files(tmp_path, dict.fromkeys(NAMES, b"first"))
    second.join()
    assert held(tmp_path) == dict.fromkeys(NAMES, "second")
