"""Fixtures that tests of several packages share."""

import itertools
import re
import shlex
import sys
import textwrap
from pathlib import Path

import pytest
from click.testing import CliRunner

from kbias.cli import main
from kbias.simulation.example import example_frames

STUDY = """\
rct = "trial.csv"
obs = "registry.csv"
treatment = "arm"
treated = "drug"
control = "usual care"
outcome = "sbp_fall"
covariates = "*"
"""


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command line in an empty folder, with output as wide as a pipe's."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)
    return lambda line: CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


@pytest.fixture
def one_split(monkeypatch):
    """Add no splits into folds, where a test is not about the seed. It saves most of the time."""
    monkeypatch.setattr("kbias.estimation.splits.MOST_SPLITS", 1)


@pytest.fixture(scope="session")
def frames():
    return example_frames(n_rct=400, n_obs=1200)


@pytest.fixture
def study(tmp_path, monkeypatch, frames):
    """Two small files in the current folder. Call it to add lines to their kbias.toml."""
    monkeypatch.chdir(tmp_path)
    frames[0].write_csv("trial.csv")
    frames[1].write_csv("registry.csv")

    def configure(more=""):
        (tmp_path / "kbias.toml").write_text(STUDY + textwrap.dedent(more), encoding="utf-8")

    configure()
    return configure


@pytest.fixture
def settings_of(cli, monkeypatch):
    """The settings with which a command line would start the analysis."""

    def settings_of(line):
        seen = []

        def stop(settings, **_):
            seen.append(settings)
            raise SystemExit

        with monkeypatch.context() as patch:
            patch.setattr("kbias.analysis.analyse", stop)
            done = cli(f"run {line}")
        assert seen, done.output
        return seen[0]

    return settings_of


@pytest.fixture
def install(tmp_path_factory, monkeypatch):
    """Put a package with an entry point on the path, as pip would leave it."""
    site, numbers, modules = tmp_path_factory.mktemp("site"), itertools.count(), []
    monkeypatch.syspath_prepend(site)

    def install(package, source):
        module = f"{site.name}_{next(numbers)}"
        header = "from dataclasses import dataclass\nimport numpy as np\nimport kbias\n"
        (site / f"{module}.py").write_text(header + textwrap.dedent(source))
        info = site / f"{package.replace('-', '_')}-1.2.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[kbias]\nplugin = {module}\n")
        modules.append(module)
        return site

    yield install
    for module in modules:
        sys.modules.pop(module, None)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def documented(root):
    """The code blocks of a page that name a test file as their tester, as lists of lines."""

    def blocks(page, test_file):
        text = (root / page).read_text(encoding="utf-8")
        tester = Path(test_file).resolve().relative_to(root).as_posix()
        marker = re.escape(f"<!-- tested in: {tester} -->")
        found = re.findall(marker + r"\n```\w+\n(.*?)```", text, re.DOTALL)
        assert found
        return [[re.sub(r"^\$+ ", "", line) for line in block.splitlines()] for block in found]

    return blocks
