"""Run the commands and the Python that the README and the manual show, page by page.

The output under a command must have nearly the words of the real one, whatever its digits. If it
ends in a line of three dots, it is that many of the first paragraphs. KBIAS_UPDATE_DOCS=1 rewrites
each from the real run.
"""

import difflib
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
UPDATE = bool(os.environ.get("KBIAS_UPDATE_DOCS"))
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def commands(text):
    """Each command of a console block, with the output that is shown under it."""
    for chunk in re.split(r"(?m)^\$ ", text)[1:]:
        yield re.split(r"(?<!\\)\n", chunk, maxsplit=1)


def as_shown(output, shown):
    """The real output, cut as the manual cuts it."""
    text = re.sub(r"(?m) +$", "", output).strip("\n")
    if not shown.endswith("\n...\n"):
        return text + "\n"
    return "\n\n".join(text.split("\n\n")[: shown.count("\n\n") + 1]) + "\n...\n"


def alike(shown, real):
    """Another machine may round a figure or cut a rule differently, which moves a few words."""
    words = (re.findall(r"[^\W\d]+", text) for text in (shown, real))
    return difflib.SequenceMatcher(None, *words, autojunk=False).ratio() >= 0.9


def execute(line, shown, monkeypatch):
    """Run one line: in this process if it needs no shell, which saves importing JAX each time."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    words = list(lexer)
    if "&&" in words:
        cut = words.index("&&")
        if words[0] == "cd" or words[cut + 1] == "cd":
            return "".join(execute(part, shown, monkeypatch) for part in line.split(" && ", 1))
    if words[0] == "cd":
        monkeypatch.chdir(words[1])
        return ""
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
    elif shown.startswith("kbias stopped"):
        assert status == 1, f"$ {line}\n{output}"
    else:
        assert status in ((0, 3) if "--exit-code" in words else (0,)), f"$ {line}\n{output}"
    return done.stdout or output


@each_page
@pytest.mark.filterwarnings("ignore::kbias.KbiasWarning")
def test_the_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    assert CliRunner().invoke(main, ["example", "."]).exit_code == 0
    names = {"__name__": "__main__"}
    monkeypatch.setenv("COLUMNS", "100")
    text, stale = page.read_text(encoding="utf-8"), {}
    for block in BLOCK.finditer(text):
        if block["test"]:
            assert (ROOT / block["test"]).is_file(), f"{block['test']} does not exist"
        elif block["language"] == "python":
            exec(compile(block["text"], page.name, "exec"), names)
        elif block["language"] == "console":
            for line, shown in commands(block["text"]):
                output = execute(line.replace("\\\n", ""), shown, monkeypatch)
                if shown.strip() and not shown.startswith("Error: "):
                    real = as_shown(output, shown)
                    if UPDATE or not alike(shown, real):
                        stale[f"$ {line}\n{shown}"] = f"$ {line}\n{real}"
    if UPDATE and stale:
        for old, new in stale.items():
            text = text.replace(old, new)
        page.write_text(text, encoding="utf-8")
    assert UPDATE or not stale, "run `python3 dev.py docs`"


def test_shown_output_may_differ_in_its_digits_but_not_in_its_words():
    real = as_shown("Upheld: 1.1 (0.5 to 1.7)  \n\nBiased\n\nNotes\n", "a\n\nb\n...\n")
    assert real == "Upheld: 1.1 (0.5 to 1.7)\n\nBiased\n...\n"
    assert alike("Upheld: 1.2 (0.6 to 1.9)\n\nBiased\n...\n", real)
    assert not alike("Reversed: 1.1 (0.5 to 1.7)\n\nBiased\n...\n", real)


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
