"""The shape of the package."""

import ast
import graphlib
import re
import tomllib


def imports_of(node):
    """Every import that can run, also within a function."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING":
            yield from imports_of(ast.Module(child.orelse, []))
        elif isinstance(child, ast.Import):
            yield from (alias.name for alias in child.names)
        elif isinstance(child, ast.ImportFrom):
            assert not child.level, "imports are absolute"
            yield from ((child.module, f"{child.module}.{alias.name}") for alias in child.names)
        else:
            yield from imports_of(child)


def test_there_is_no_import_circle(root):
    paths = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (root / "kbias").rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        found = imports_of(ast.parse(path.read_text(encoding="utf-8")))
        # `from a import b` takes the module a.b if there is one, and otherwise a name of a.
        named = {each if isinstance(each, str) else each[each[1] in paths] for each in found}
        graph[module] = named & paths.keys()
    assert "kbias.analysis" in graph["kbias.cli.check"]
    graphlib.TopologicalSorter(graph).prepare()


def test_the_architecture_page_lists_the_layers_in_order_and_names_no_missing_file(root):
    page = (root / "docs/reference/architecture.md").read_text(encoding="utf-8")
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))
    [contract] = project["tool"]["importlinter"]["contracts"]
    table = page.partition("| In `kbias/` | Job |")[2].partition("\n\n")[0]
    rows = [re.findall(r"`(\w+)", row.split("|")[1]) for row in table.splitlines()[2:]]
    assert rows == [layer.split(" | ") for layer in contract["layers"][1:]]
    for path in re.findall(r"`(\w+/[\w/]+\.(?:py|toml))`", page):
        assert (root / path).exists() or (root / "kbias" / path).exists(), path
