"""`kbias summarise`."""

from typing import Any

import click

from kbias.cli import terminal
from kbias.cli.options import data_options, keywords_from
from kbias.errors import DataError
from kbias.record.min_cell import MIN_CELL
from kbias.settings.fields import is_summary

_OF_A_RUN = ("max_outside", "contrast", "source", "imputation")


@click.command()
@click.option("--out", metavar="FILE", help="The .toml file to write. Default: print it.")
@click.option(
    "--force",
    is_flag=True,
    help="Let --out replace a file that kbias did not write, or a summary that was edited.",
)
@click.option(
    "--min-cell",
    type=click.IntRange(min=0),
    default=MIN_CELL,
    metavar="N",
    help=f"Write nothing that tells of fewer people or events. Default: {MIN_CELL}.",
)
@click.option(
    "--round-to",
    type=click.IntRange(min=1),
    default=1,
    metavar="N",
    help="Round counts to a multiple of this. Default: 1.",
)
@click.option("--name", metavar="TEXT", help="The trial's name, for reports.")
@click.option("--eligible", metavar="SQL", help="The trial's criteria, for the other study's rows.")
@click.option("--learner", metavar="NAME", help="The learner of the trial's outcome models.")
@click.option("--folds", metavar="N", help="The number of cross-fitting folds.")
@click.option("--seed", metavar="N", help="The seed of every random choice.")
@data_options
def summarise(
    out: str | None,
    force: bool,
    min_cell: int,
    round_to: int,
    name: str | None,
    eligible: str | None,
    **flags: Any,
) -> None:
    """Write a trial's baseline table and forest as a short file that can stand for its rows.

    The file holds no patient's value and no small cell, so it can leave an enclave once a person
    has read it. Give it to `kbias run` as --rct. With the trial's summary as --rct and rows as
    --obs, it is the study that is summarised, weighted to that trial.

    \b
    kbias summarise --rct trial.csv --treatment hrt --outcome chd --covariates age,bmi \\
        --out trial.toml
    """
    from kbias.api.summarise import make_summary
    from kbias.summarising.saving import Target

    keywords = keywords_from(flags)
    target = Target.checked(
        out, flags["config"], keywords, force=force, name=name, eligible=eligible
    )
    with terminal.quiet_stdout(), terminal.progress() as progress:
        progress("Summarising the rows")
        text, notices = make_summary(
            keywords,
            typed=[key for key, value in flags.items() if value],
            min_cell=min_cell,
            round_to=round_to,
            name=name,
            eligible=eligible,
        )
    if target is None:
        click.echo(text.encode(), nl=False)
    for notice in notices:
        terminal.warn(notice.message)
    if target is not None:
        try:
            target.save(text)
        except DataError:
            click.echo(text.encode(), nl=False)
            raise
        after = f"--rct {out} --obs ..."
        if is_summary(trial := keywords.get("rct")):
            after = f"--rct {trial} --obs {out}"
        terminal.note(f"Wrote {out}. Read it before it leaves. Next: kbias run {after}")


summarise.params = [param for param in summarise.params if param.name not in _OF_A_RUN]
