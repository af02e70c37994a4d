import stat
import sys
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
