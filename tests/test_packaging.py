import ast
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import kbias

ROOT = Path(__file__).resolve().parents[1]


def test_the_lock_file_pins_every_dependency_and_names_no_host():
    pins = [Requirement(line) for line in (ROOT / "requirements.lock").read_text().splitlines()]
    assert not any(pin.url for pin in pins)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    for text in project["project"]["dependencies"] + project["dependency-groups"]["test"]:
        wanted = Requirement(text)
        versions = [
            str(pin.specifier).removeprefix("==") for pin in pins if pin.name == wanted.name
        ]
        assert versions, f"{text} is not locked: run python3 dev.py lock"
        assert all(version in wanted.specifier for version in versions), text


@pytest.mark.parametrize("plugin", sorted(ROOT.glob("plugins/kbias-*")), ids=lambda path: path.name)
def test_a_plugin_uses_only_public_names(plugin):
    nodes = [
        node for path in plugin.rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))
    ]
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {
        alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
    }
    assert {name for name in modules if name.startswith("kbias.")} == {"kbias.testing"}
    used = {
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "kbias"
    }
    assert "hookimpl" in used
    assert used <= set(kbias.__all__)
