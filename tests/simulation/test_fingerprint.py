"""Kept runs must not survive a change to anything that a component's code depends on."""

import subprocess
import sys

import pytest

from kbias.simulation.fingerprint import fingerprint

SCRIPT = """
import functools
from dataclasses import dataclass
import numpy as np
import kbias

WIDTHS = {"a": np.array([1.0, 2.0]), "b": {"x", "y"}}

@functools.cache
def helper(power=2):
    return 3 ** power

def closed(offset):
    return lambda: offset

class Base(kbias.Constant):
    @property
    def inherited(self):
        return 4

@dataclass(frozen=True)
class Own(Base):
    extra: object = closed(5)
    limit = 6

    @staticmethod
    def static():
        return [WIDTHS["a"] * 7 for _ in range(helper())]

component = Own(8.0)
"""


def digest_of(script):
    names = {"__name__": "__main__"}
    exec(script, names)
    return fingerprint(names["component"])


@pytest.mark.parametrize(
    "piece", ["2.0]", "power=2", "3 **", "return 4", "closed(5", "limit = 6", "* 7", "Own(8"]
)
def test_any_change_in_a_script_is_seen(piece):
    changed = piece.translate(str.maketrans("2345678", "9999999"))
    assert digest_of(SCRIPT.replace(piece, changed)) != digest_of(SCRIPT)


def test_the_same_script_has_the_same_digest_in_another_process():
    ending = "from kbias.simulation.fingerprint import fingerprint\nprint(fingerprint(component))"
    printed = subprocess.check_output([sys.executable, "-c", f"\n\n{SCRIPT}{ending}"], text=True)
    assert printed.strip() == digest_of(SCRIPT)


def test_a_change_in_a_module_that_a_method_imports_is_seen(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    script, digests = SCRIPT.replace("return 4", "import own_widths"), set()
    for text in ("WIDTH = 1", "WIDTH = 2"):
        (tmp_path / "own_widths.py").write_text(text)
        digests.add(digest_of(script))
    assert len(digests) == 2
