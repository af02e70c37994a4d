"""`kbias plugins`."""

import json
from typing import Any

import click

from kbias.cli import terminal
from kbias.cli.terminal import catalogue_of
from kbias.settings.discovery import KINDS, Catalogue
from kbias.settings.specs import options_of, summary_of
from kbias.settings.values import as_text, plain


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print the list as JSON.")
@terminal.debug_option
@click.pass_context
def plugins(ctx: click.Context, as_json: bool) -> None:
    """List every tolerance, kernel, G-class, learner and test, with its options and package."""
    if as_json:
        click.echo(json.dumps(list_components(catalogue_of(ctx)), indent=2))
    else:
        formatter = ctx.make_formatter()
        write_components(catalogue_of(ctx), formatter)
        click.echo(formatter.getvalue(), nl=False)


def list_components(catalogue: Catalogue) -> list[dict[str, Any]]:
    """The installed components, as `kbias plugins --json` gives them."""
    with terminal.quiet_stdout():
        entries = [(kind, entry) for kind in KINDS for entry in catalogue.entries(kind)]
    return [
        {
            "kind": kind,
            "name": entry.cls.name,
            "package": entry.package,
            "version": entry.version,
            "summary": summary_of(entry.cls),
            "options": {
                name: {"default": plain(option.default), "help": option.help}
                for name, option in options_of(entry.cls).items()
            },
        }
        for kind, entry in entries
    ]


def write_components(catalogue: Catalogue, formatter: click.HelpFormatter) -> None:
    """The installed components, as sections of a help page."""
    components = list_components(catalogue)
    for kind in KINDS:
        rows = []
        for component in (each for each in components if each["kind"] == kind):
            package = f"[{component['package']} {component['version'] or ''}".strip() + "]"
            rows.append((component["name"], f"{component['summary']} {package}".strip()))
            for name, option in component["options"].items():
                default = (
                    "" if option["default"] in (None, "") else f"={as_text(option['default'])}"
                )
                rows.append((f"  {name}{default}", option["help"]))
        with formatter.section(f"--{kind}"):
            formatter.write_dl(rows)
