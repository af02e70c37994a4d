"""Run the commands and the Python that the README and the manual show, page by page."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from kbias.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(
    r"(?:<!-- tested in: (?P<test>\S+) -->\s*)?^```(?P<language>\w*)\n(?P<text>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def commands(text):
    """Each command of a console block, with the output that is shown under it."""
    for chunk in re.split(r"(?m)^\$ ", text.replace("\\\n", ""))[1:]:
        yield chunk.partition("\n")[::2]


def execute(line, shown, monkeypatch):
    """Run one line: in this process if it needs no shell, which saves importing JAX each time."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    words = list(lexer)
    if "&&" in words:
        cut = words.index("&&")
        if words[0] == "cd" or words[cut + 1] == "cd":
            for part in line.split(" && ", 1):
                execute(part, shown, monkeypatch)
            return
    if words[0] == "cd":
        monkeypatch.chdir(words[1])
        return
    if words[0] == "kbias" and not any(re.fullmatch(r"[|&;<>]+|\$.*", word) for word in words):
        done = CliRunner().invoke(main, words[1:])
        status, output = done.exit_code, done.output
    else:
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True, check=False
        )
        status, output = done.returncode, done.stdout + done.stderr
    if shown.startswith("Error: "):
        assert status in (1, 2), f"$ {line}\n{output}"
        assert " ".join(shown.split()) in " ".join(output.split())
    else:
        assert status in ((0, 3) if "--exit-code" in words else (0,)), f"$ {line}\n{output}"


@each_page
@pytest.mark.filterwarnings("ignore::kbias.KbiasWarning")
def test_the_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    assert CliRunner().invoke(main, ["example", "."]).exit_code == 0
    names = {"__name__": "__main__"}
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        if block["test"]:
            assert (ROOT / block["test"]).is_file(), f"{block['test']} does not exist"
        elif block["language"] == "python":
            exec(compile(block["text"], page.name, "exec"), names)
        elif block["language"] == "console":
            for line, shown in commands(block["text"]):
                execute(line, shown, monkeypatch)


@each_page
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]+))?\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), f"{page.name} links to {target}"
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8"))
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{page.name} links to {target}#{anchor}"


def test_a_failing_command_is_noticed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in ("kbias run --alpha 7", "false | cat"):
        with pytest.raises(AssertionError):
            execute(line, "", monkeypatch)
