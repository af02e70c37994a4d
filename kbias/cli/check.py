"""`kbias check`."""

import json
from typing import Any

import click

from kbias.cli import terminal
from kbias.cli.options import data_options, keywords_from
from kbias.settings.checks import make_data_settings
from kbias.settings.fields import DataSettings, public_fields
from kbias.settings.layers import uses_example, with_example


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
@data_options
def check(as_json: bool, **flags: Any) -> None:
    """Read the two studies and check their overlap, with no analysis.

    It shows what `kbias run` would read: the rows used and left out, the covariates, and the
    names and levels that were matched. Of a summary, it shows how each line was matched.
    """
    from kbias.analysis import preview
    from kbias.report.text import render_check

    fields = public_fields(DataSettings)
    keywords = {key: value for key, value in keywords_from(flags).items() if key in fields}
    if uses_example(keywords):
        terminal.note("No data was given, so this checks the built-in simulated example.")
        keywords = with_example(keywords)
    settings = make_data_settings(**keywords)
    with terminal.quiet_stdout(), terminal.progress() as progress:
        progress("Reading the studies")
        record = preview(settings)
    if as_json:
        click.echo(json.dumps(record, indent=2, allow_nan=False))
    else:
        for each in record.get("studies", [record]):
            render_check(each, terminal.console())
    for each in record.get("studies", [record]):
        terminal.warn_of_result(each["warnings"], printed=not as_json)
