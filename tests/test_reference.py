"""Keep the reference pages in step with the code. To rewrite them, set KBIAS_UPDATE_DOCS=1."""

import dataclasses
import inspect
import json
import os
import re
from pathlib import Path

import click
import pytest

import kbias
from kbias.cli import COMMANDS, main, terminal
from kbias.cli.plugins import list_components
from kbias.components.defaults import DEFAULTS
from kbias.settings.discovery import KINDS, Catalogue, base_of
from kbias.settings.fields import Settings, public_fields
from kbias.settings.specs import options_of
from kbias.settings.values import as_text

DOCS = Path(__file__).resolve().parents[1] / "docs/reference"
MARK = "<!-- generated below this line by tests/test_reference.py -->\n"
# Members that serve kbias's own components, and that the manual must not promise.
INTERNAL = {"credited_class", "named", "fits_continuous", "steadied"}
INTERNAL |= {"best_rules", "monte_carlo_error"}


def table(heads, rows):
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines
    )


def prose(text):
    """Help text as Markdown: flags in code style, and nothing read as emphasis."""
    text = " ".join(re.sub(r"\s+\[(x>=\d+|required)\]", "", text).split()).replace("*", "\\*")
    return re.sub(r"(?<![`\w])--[a-z][a-z-]*", r"`\g<0>`", text)


def command_reference():
    root, blocks, of_run = click.Context(main, info_name="kbias"), [], []
    catalogue = root.meta[terminal.CATALOGUE] = Catalogue(plugins=False)
    for name in COMMANDS:
        command = main.get_command(root, name)
        ctx = click.Context(command, root, info_name=name, help_option_names=[])
        blocks += [
            f"## kbias {name}",
            f"    kbias {name} {' '.join(command.collect_usage_pieces(ctx))}",
        ]
        for paragraph in inspect.cleandoc(command.help).split("\n\n"):
            if not paragraph.startswith("\b"):
                blocks.append(prose(paragraph))
        shares = False
        flags = [each for each in command.params if isinstance(each, click.Option)]
        plain = {"Options": [each.get_help_record(ctx) for each in flags]}
        for title, records in (
            command.sections(ctx) if hasattr(command, "sections") else plain
        ).items():
            rows = [(f"`{flag}`", prose(help)) for flag, help in records if flag != "--debug"]
            if name == "run":
                of_run += rows
            elif name != "report":
                shares |= any(row in of_run for row in rows)
                rows = [row for row in rows if row not in of_run]
            if rows:
                blocks.append(table([title, "Meaning"], rows))
        if shares:
            blocks.append("It also takes those flags of `kbias run` that its `--help` lists.")
    blocks.append("## Components")
    for kind in KINDS:
        rows = []
        for entry in (each for each in list_components(catalogue) if each["kind"] == kind):
            rows.append((f"`{entry['name']}`", "", prose(entry["summary"])))
            for name, option in entry["options"].items():
                default = (
                    "" if option["default"] in (None, "") else f"={as_text(option['default'])}"
                )
                rows.append(("", f"`{name}{default}`", prose(option["help"])))
        blocks.append(table([f"`--{kind}`", "Option and default", "Meaning"], rows))
    return blocks


def entry(name, thing):
    summary = prose((inspect.getdoc(thing) or "").partition("\n\n")[0])
    if inspect.isfunction(thing):
        hidden = {"self", *public_fields(Settings), "delta", "gamma"} - {"rct", "obs"}
        parameters = inspect.signature(thing).parameters.values()
        bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in hidden]
        name += str(inspect.Signature(bare))
    elif dataclasses.is_dataclass(thing):
        name += f"({', '.join(key for key in options_of(thing) if key not in INTERNAL)})"
    elif name == "hookimpl":
        summary = "The decorator that marks a plugin's hook."
    return f"`{name}`", summary


def python_reference():
    bases = tuple(base_of(kind) for kind in KINDS)
    groups = {title: [] for title in ("Analysis", "Errors", "Components", "For plugins")}
    for name in kbias.__all__:
        thing, title = getattr(kbias, name), "For plugins"
        if name in ("run", "load", "power", "summarise", "Result", "Notice"):
            title = "Analysis"
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            title = "Errors"
        elif inspect.isclass(thing) and issubclass(thing, bases) and thing not in bases:
            title = "Components"
        groups[title].append(entry(name, thing))
    members = vars(kbias.Result).items()
    groups["Members of Result"] = [entry(*member) for member in members if member[0][0] != "_"]
    testing = kbias.testing
    groups["kbias.testing"] = [entry(name, getattr(testing, name)) for name in testing.__all__]
    order = [
        "Analysis",
        "Members of Result",
        "Errors",
        "Components",
        "For plugins",
        "kbias.testing",
    ]
    bodies = {title: table(["Name", "Meaning"], groups[title]) for title in order}
    named = ", ".join(name for name, _ in groups["Components"])
    bodies["Components"] = f"As for [the command](commands.md#components): {named}."
    return [f"### {title}\n\n{bodies[title]}" for title in order]


@pytest.mark.parametrize(
    ("name", "generate"), [("commands.md", command_reference), ("python.md", python_reference)]
)
def test_the_generated_part_is_current(name, generate):
    page = DOCS / name
    text = page.read_text(encoding="utf-8")
    expected = text.partition(MARK)[0] + MARK + "\n" + "\n\n".join(generate()) + "\n"
    if os.environ.get("KBIAS_UPDATE_DOCS"):
        page.write_text(expected, encoding="utf-8")
    current = page.read_text(encoding="utf-8")
    assert current == expected, "run this test again with KBIAS_UPDATE_DOCS=1"


def test_the_settings_file_that_is_shown_is_read(study, settings_of):
    shown = re.search(r"```toml\n(.*?)```", (DOCS / "commands.md").read_text("utf-8"), re.DOTALL)
    Path("kbias.toml").write_text(shown[1])
    assert settings_of("").strengths == {"gamma": 1.5}


def test_the_plugin_page_names_every_member_of_the_interfaces():
    page = (DOCS / "plugins.md").read_text(encoding="utf-8")
    for cls in [*map(base_of, KINDS), kbias.PreparedTest, kbias.Estimates, kbias.Bounds]:
        for name in {*vars(cls), *inspect.get_annotations(cls)} - INTERNAL:
            assert name[0] == "_" or re.search(rf"[`.]{name}", page), f"{cls.__name__}.{name}"
    assert not re.search(rf"[`.]({'|'.join(INTERNAL)})\b", page)


def paths(value, prefix=""):
    """Every key of a record, with the keys that lead to it."""
    if isinstance(value, list):
        for item in value:
            yield from paths(item, prefix)
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield prefix + key
            yield from paths(inner, f"{prefix}{key}.")


def test_the_json_page_and_a_real_result_have_the_same_keys(cli):
    found = set(paths(json.loads(cli("run --json --delta 1 --repeats 2").stdout)))
    page = (DOCS / "json.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| (`.*?) \| (.*) \|$", page)
    documented = {
        key.replace("NAME", test): set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", text))))
        for keys, text in rows
        for key in re.findall("`(.*?)`", keys)
        for test in (*DEFAULTS["test"], "ate")
    }
    assert not documented.keys() - found

    everywhere = {"estimate", "se", "df", "interval"}
    documented["settings"] |= {*public_fields(Settings), "delta"}
    free = re.compile(r"(description|settings\.versions|.*\.options|witness\.parts)\.")
    undocumented = [
        path
        for path in sorted(found)
        if not free.match(path)
        and not any(key == path or key.startswith(f"{path}.") for key in documented)
        and not any(
            path.startswith(f"{key}.") and path.rpartition(".")[2] in words | everywhere
            for key, words in documented.items()
        )
    ]
    assert not undocumented
