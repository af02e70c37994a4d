"""The full matrix. `python3 dev.py test` runs the part that needs only one Python."""

import tempfile
from itertools import chain
from pathlib import Path

import nox

nox.options.default_venv_backend = "uv|virtualenv"
nox.options.error_on_missing_interpreters = True

ROOT = Path(__file__).resolve().parent
PROJECT = nox.project.load_toml(ROOT / "pyproject.toml")
PYTHONS = ["3.11", "3.12", "3.13"]
PLUGINS = sorted(path.parent.name for path in ROOT.glob("plugins/*/pyproject.toml"))
TEST_TOOLS = nox.project.dependency_groups(PROJECT, "test")
LOCKED = ("--constraint", str(ROOT / "requirements.lock"))
PARALLEL = ["-n", "auto", "--maxprocesses", "4", "--dist", "loadfile"]


@nox.session(python=PYTHONS)
def tests(session: nox.Session) -> None:
    """The tests, with the locked versions."""
    session.install(*LOCKED, "--editable", ".", *TEST_TOOLS)
    session.run("pytest", *(session.posargs or PARALLEL))


@nox.session(python=PYTHONS[0])
def lowest(session: nox.Session) -> None:
    """The tests, with the lowest version of each dependency that pyproject.toml allows."""
    project = PROJECT["project"]
    declared = [*project["dependencies"], *chain(*project["optional-dependencies"].values())]
    session.install("--editable", ".", *TEST_TOOLS, *(d.replace(">=", "==") for d in declared))
    # Old libraries use what their own, newest, dependencies have deprecated.
    session.run("pytest", "-W", "ignore::DeprecationWarning", *(session.posargs or PARALLEL))


@nox.session
@nox.parametrize("plugin", PLUGINS, ids=PLUGINS)
def plugins(session: nox.Session, plugin: str) -> None:
    """One plugin, installed as a user would, against the built wheel."""
    session.install(*LOCKED, _build_wheel(session), f"./plugins/{plugin}", "pytest")
    _run_elsewhere(session, "pytest", str(ROOT / "plugins" / plugin), *session.posargs)


@nox.session
@nox.parametrize("source", ["wheel", "git"], ids=["wheel", "git"])
def install(session: nox.Session, source: str) -> None:
    """Install the built wheel, or the last commit by its git URL, and run in an empty folder."""
    session.install(_build_wheel(session) if source == "wheel" else f"git+{ROOT.as_uri()}")
    _run_elsewhere(session, "python", str(ROOT / "tests" / "installed.py"))


@nox.session
def r(session: nox.Session) -> None:
    """kbias.R, from the built wheel. It needs Rscript, with jsonlite, haven and mice."""
    session.install(*LOCKED, f"{_build_wheel(session)}[r]")
    with tempfile.TemporaryDirectory() as empty, session.chdir(empty):
        session.run("Rscript", str(ROOT / "tests" / "r" / "test_kbias.R"), external=True)


@nox.session
def routes(session: nox.Session) -> None:
    """Every setting on every route, of which the tests try only the quickest."""
    session.install(*LOCKED, "--editable", ".", *TEST_TOOLS)
    session.run("pytest", "tests/settings/test_routes.py", env={"KBIAS_ROUTES": "1"})


@nox.session
def lint(session: nox.Session) -> None:
    """Ruff's checks and its format, and the layers of the package."""
    session.install(*LOCKED, "ruff", "import-linter")
    session.run("lint-imports", "--no-cache")
    session.run("ruff", "check", *session.posargs)
    session.run("ruff", "format", "--check", *session.posargs)


@nox.session(python=PYTHONS[0])
def types(session: nox.Session) -> None:
    """Strict mypy."""
    session.install("--requirement", "requirements.lock")
    session.run("mypy", *session.posargs)


@nox.session(default=False)
def calibration(session: nox.Session) -> None:
    """The false rejection rates, by simulation."""
    session.install(*LOCKED, "--editable", ".[dask]")
    session.run("python", "-m", "calibration", *session.posargs)


@nox.session(default=False)
def benchmarks(session: nox.Session) -> None:
    """The time and memory of whole analyses."""
    session.install(*LOCKED, "--editable", ".", "doubleml")
    session.run("python", "-m", "compileall", "-q", "kbias")
    session.run("python", "-m", "benchmarks", *session.posargs)


def _build_wheel(session: nox.Session) -> str:
    session.install(*LOCKED, "hatchling")
    folder = Path(session.create_tmp()).resolve()
    session.run("hatchling", "build", "--clean", "-t", "wheel", "-d", str(folder))
    return str(next(folder.glob("kbias-*.whl")))


def _run_elsewhere(session: nox.Session, *words: str) -> None:
    """Run in an empty folder, where the checkout cannot be imported by accident."""
    with tempfile.TemporaryDirectory() as empty, session.chdir(empty):
        session.run(*words, env={"KBIAS_CACHE_DIR": ""})
