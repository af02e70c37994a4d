"""Run or test kbias from a clone, with nothing but Python and pip.

    python3 dev.py kbias ARGS...    the kbias command
    python3 dev.py python ARGS...   Python, with kbias and the development tools
    python3 dev.py test             lint, types, the tests, and the built wheel with its plugins
    python3 dev.py test ARGS...     only pytest, with these arguments
    python3 dev.py nox ARGS...      the matrix of Pythons and versions
    python3 dev.py docs             refresh the manual's generated tables and shown outputs
    python3 dev.py lock             update requirements.lock after pyproject.toml (needs uv)

Each first installs what it needs, at the versions of requirements.lock, into .dev/ or the folder
named by KBIAS_DEV_DIR. It uses uv if that is there, and otherwise pip.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
LOCK = ROOT / "requirements.lock"
HOME = Path(os.environ.get("KBIAS_DEV_DIR") or ROOT / ".dev").absolute()
BIN = HOME / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(BIN / "python")
# The tests that compare the manual with the code, and can rewrite it.
DOCS = (
    "tests/test_docs.py",
    "tests/test_reference.py",
    "tests/test_warning_codes.py::test_the_manual_has_the_tables",
    "tests/settings/test_routes.py::test_the_manual_lists_what_is_refused",
)
# uv would otherwise distrust the certificates of a company's or a university's mirror.
ENVIRONMENT = {"UV_SYSTEM_CERTS": "1", **os.environ}


def call(*words: object, cwd: Path = ROOT, **variables: str) -> None:
    """Run a step. Its output goes to standard error, which keeps `kbias run --json` clean."""
    command = [str(word) for word in words]
    subprocess.run(command, cwd=cwd, env=ENVIRONMENT | variables, stdout=sys.stderr, check=True)


def install(*words: object) -> None:
    """Install with bytecode compiled, which makes every later start several seconds quicker."""
    if shutil.which("uv"):
        try:
            return call("uv", "pip", "install", "-q", "--compile-bytecode", "-p", PYTHON, *words)
        except subprocess.CalledProcessError:
            print("uv failed; trying pip.", file=sys.stderr)
    if not shutil.which("pip", path=BIN):
        call(PYTHON, "-m", "ensurepip", "--default-pip")
    call(PYTHON, "-m", "pip", "install", "-q", "--disable-pip-version-check", *words)


def set_up(*, tools: bool) -> None:
    """Make the environment, unless it was made from the same files in the same place."""
    sources = LOCK.read_bytes() + (ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)
    digest, stamp = hashlib.sha256(sources).hexdigest(), HOME / "installed"
    usable = shutil.which("python", path=BIN)
    done = stamp.read_text() if usable and stamp.exists() else ""
    if done in (f"{digest} True", f"{digest} {tools}"):
        return
    print(f"Installing into {HOME}. This takes a minute or two, once.", file=sys.stderr)
    if not usable:
        venv.create(HOME, symlinks=os.name != "nt")
    install("--requirement" if tools else "--constraint", LOCK, "--editable", ROOT)
    call(PYTHON, "-m", "compileall", "-q", ROOT / "kbias")
    stamp.write_text(f"{digest} {tools}")


def test() -> None:
    """Everything that one Python can check."""
    call(PYTHON, "-m", "ruff", "check")
    call(PYTHON, "-m", "ruff", "format", "--check")
    call(BIN / "lint-imports", "--no-cache")
    call(PYTHON, "-m", "mypy")
    call(PYTHON, "-m", "pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "loadfile")
    test_wheels()


def test_wheels() -> None:
    """Build kbias and its plugins, and test what was built, from an empty folder."""
    plugins = sorted(path.parent for path in ROOT.glob("plugins/*/pyproject.toml"))
    with tempfile.TemporaryDirectory() as scratch:
        wheels, site, empty = (Path(scratch, name) for name in ("wheels", "site", "empty"))
        for project in (ROOT, *plugins):
            call(PYTHON, "-m", "hatchling", "build", "-t", "wheel", "-d", wheels, cwd=project)
        install("--no-deps", "--target", site, *wheels.iterdir())
        empty.mkdir()
        variables = {"PYTHONPATH": str(site), "KBIAS_CACHE_DIR": str(Path(scratch, "cache"))}
        call(PYTHON, ROOT / "tests" / "installed.py", cwd=empty, **variables)
        for plugin in plugins:
            call(PYTHON, "-m", "pytest", "-q", plugin, cwd=empty, **variables)


def lock() -> None:
    """Pin every package for every system. The output names no index."""
    flags = "--group dev --universal --python-version 3.11 --no-header --no-annotate -q"
    call("uv", "pip", "compile", "pyproject.toml", *flags.split(), "-o", LOCK)


def hand_over(*words: str) -> int:
    """Become the environment's Python, so that signals and the exit status are its own."""
    environment = ENVIRONMENT | {"PATH": f"{BIN}{os.pathsep}{os.environ.get('PATH', '')}"}
    if os.name != "nt":
        os.execve(PYTHON, [PYTHON, *words], environment)
    return subprocess.run([PYTHON, *words], env=environment, check=False).returncode


def main(task: str = "", *words: str) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script meets whatever Python is there.
        sys.exit(f"kbias needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if task == "lock":
        lock()
        return 0
    if task not in ("kbias", "python", "test", "nox", "docs"):
        print(__doc__, file=sys.stderr)
        return 0 if task in ("-h", "--help") else 2
    set_up(tools=task != "kbias")
    if task == "python":
        return hand_over(*words)
    if task == "docs":
        call(PYTHON, "-m", "pytest", "-q", *DOCS, *words, KBIAS_UPDATE_DOCS="1")
        return 0
    if task == "test" and not words:
        test()
        return 0
    return hand_over("-m", "pytest" if task == "test" else task, *words)


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except subprocess.CalledProcessError as failure:
        sys.exit(f"Failed: {' '.join(failure.cmd)}")
    except FileNotFoundError as missing:
        sys.exit(f"Not found: {missing.filename}")
    except KeyboardInterrupt:
        sys.exit(130)
