import os
import subprocess
import sys

from kbias.cli.cache import cache_folder, prune

COMPILE = """
from kbias.cli.cache import use_compilation_cache
use_compilation_cache()
import jax, numpy
print(jax.jit(lambda x: 2 * x.sum())(numpy.ones(3)))
"""


def compile_with(cache):
    environment = {name: value for name, value in os.environ.items() if "JAX_" not in name}
    environment["KBIAS_CACHE_DIR"] = str(cache)
    done = subprocess.run(
        [sys.executable, "-c", COMPILE], env=environment, capture_output=True, text=True, check=True
    )
    assert (done.stdout, done.stderr) == ("6.0\n", "")


def test_the_cache_is_filled_and_a_damaged_entry_is_dropped_in_silence(tmp_path):
    compile_with(tmp_path)
    (entry,) = tmp_path.glob("jax-*/*-cache")
    entry.write_bytes(b"damaged")
    compile_with(tmp_path)
    assert not entry.exists() or entry.read_bytes() != b"damaged"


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
