import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from kbias.cli.cache import jax_environment

pytest_plugins = ["tests.fixtures"]

settings.register_profile(
    "kbias",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("kbias")


def pytest_configure(config):
    """Give the run, its workers and its subprocesses one cache that is not the user's."""
    if hasattr(config, "workerinput"):
        return
    folder = tempfile.TemporaryDirectory(prefix="kbias-test-cache-", ignore_cleanup_errors=True)
    patch = pytest.MonkeyPatch()
    patch.setenv("KBIAS_CACHE_DIR", folder.name)
    # Workers that each start a thread per core slow one another down many times over.
    patch.setenv("OPENBLAS_NUM_THREADS", "1")
    for name, value in jax_environment(Path(folder.name, "in-process")).items():
        patch.setenv(name, value)
    config.add_cleanup(folder.cleanup)
    config.add_cleanup(patch.undo)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets, which the repository does not hold."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("KBIAS_DATA") or default).resolve()
    if not folder.is_dir():
        pytest.skip("the public data sets are absent: set KBIAS_DATA to their folder")
    return folder
