import os
import subprocess
import sys

import pytest

from kbias.cli.cache import cache_folder, private_folder, prune

COMPILE = """
from kbias.cli.cache import drop_damaged_entries, use_compilation_cache
from kbias.simulation.engine import repeat
use_compilation_cache()

def task(case):
    import jax, numpy
    return {{"sum": float(jax.jit(lambda x: 2 * x.sum())(numpy.ones(3)))}}

print(repeat(task, [{{}}], jobs={jobs}, setup=drop_damaged_entries)[0].value["sum"])
"""


def compile_with(cache, jobs=1):
    environment = {name: value for name, value in os.environ.items() if "JAX_" not in name}
    environment["KBIAS_CACHE_DIR"] = str(cache)
    done = subprocess.run(
        [sys.executable, "-c", COMPILE.format(jobs=jobs)],
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    assert (done.stdout, done.stderr) == ("6.0\n", "")


def test_the_cache_is_filled_and_a_damaged_entry_is_dropped_in_silence(tmp_path):
    compile_with(tmp_path)
    (entry,) = tmp_path.glob("jax-*/*-cache")
    (other := entry.with_name("jit_other-cache")).touch()
    for jobs in (1, 2):  # In the command's own process, and in a worker.
        entry.write_bytes(b"damaged")
        compile_with(tmp_path, jobs)
        assert not entry.exists() or entry.read_bytes() != b"damaged"
    assert other.exists()


@pytest.mark.skipif(os.name != "posix", reason="uses permission bits")
@pytest.mark.parametrize(
    ("path", "mode", "used"),
    [
        ("jax", 0o755, True),
        ("jax", 0o775, False),
        ("jax", 0o1777, False),
        (".", 0o777, False),
        (".", 0o1777, True),
    ],
)
def test_a_cache_that_others_can_write_to_is_not_used(
    tmp_path, monkeypatch, capsys, path, mode, used
):
    monkeypatch.setenv("KBIAS_CACHE_DIR", str(tmp_path))
    (tmp_path / "jax").mkdir(mode=0o700)
    (tmp_path / path).chmod(mode)
    assert (private_folder("jax") is not None) == used
    assert ("others can write" in capsys.readouterr().err) != used


def test_a_cache_that_cannot_be_made_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    compile_with(tmp_path / "file")


def test_an_empty_variable_turns_the_cache_off(monkeypatch):
    monkeypatch.setenv("KBIAS_CACHE_DIR", "")
    assert cache_folder() is None


def test_pruning_keeps_the_newest_entries_and_other_files(tmp_path):
    for age, name in enumerate(["new-cache", "old-cache", "notes.txt"]):
        (tmp_path / name).write_bytes(b"x" * 100)
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    prune(tmp_path, 150)
    assert {path.name for path in tmp_path.iterdir()} == {"new-cache", "notes.txt"}
