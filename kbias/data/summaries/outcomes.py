"""Which of a summary's outcomes are compared, and whether they are the other study's."""

from collections.abc import Sequence
from dataclasses import replace

from kbias.data.cells.spelling import fold, pasted
from kbias.data.log import Log
from kbias.data.remedies import listed
from kbias.data.source import Source
from kbias.data.summaries.model import Summary
from kbias.settings.fields import DataSettings, Settings


def with_shared_outcomes(settings: Settings, summaries: Sequence[Summary]) -> Settings:
    """Summaries alone take no `--outcome`, so every outcome that they share becomes a case.

    Effects that name no outcome go with the other summary's first. With no outcome in common, the
    first summary's is chosen, and the others' cases stop for lacking it. A `--claim` is of one
    outcome, so it too keeps to the first.
    """
    first, *others = summaries
    theirs = {fold(name) for each in others or [first] for name in each.columns}
    shared = [name for name in first.columns if fold(name) in theirs]
    primary = next((each.column for each in summaries if each.column), None)
    if shared and all(each.column for each in summaries):
        primary = shared[0]
    further = [name for name in shared if fold(name) != fold(primary or "")]
    if not further or settings.claim:
        return replace(settings, outcome=primary)
    names = [primary or first.outcome or "first outcome", *further]
    return replace(settings, outcome=names[0], outcomes=tuple((name, None) for name in names))


def outcomes_left_out(summary: Summary, settings: DataSettings) -> list[str]:
    """The other outcomes of its file, if the run has no case for them."""
    compared = {fold(name or "") for name in (summary.column, *dict(settings.outcomes))}
    return [
        each.column or each.outcome or "first outcome"
        for each in summary.siblings
        if fold(each.column or "") not in compared and (each.column or not settings.outcomes)
    ]


def names_another_outcome(summary: Summary, settings: DataSettings) -> bool:
    """A paper that names no outcome is taken to be on the one that is asked for."""
    asked = {fold(name) for name in (settings.outcome, settings.event) if name}
    return bool(asked) and summary.column is not None and fold(summary.column) not in asked


def match_outcome(summary: Summary, source: Source, settings: DataSettings, log: Log) -> None:
    """Doubt a summary whose outcome has another name than the rows', and say how to pair them."""
    if not names_another_outcome(summary, settings):
        return
    flag, own = ("--event", settings.event) if settings.event else ("--outcome", settings.outcome)
    own, theirs = own or "", summary.column or ""
    choice = f"{flag} {pasted(theirs)}"
    if source.has(theirs):
        remedy = f"The rows have {theirs!r} too. Give {choice}, or"
    elif fold(own) in map(fold, source.table.columns):
        renaming = listed("--rename", [f"{own}={theirs}"])
        remedy = f"If they are the same outcome, give {renaming} {choice}. If not,"
    elif source.has(own):
        remedy = (
            f"If they are the same outcome, call it {theirs!r} in the --derive or --rename that "
            f"makes it, and give {choice}. If not,"
        )
    else:
        return  # Reading the rows will say that there is no such column.
    log.doubt(
        "summary-mismatch",
        own,
        f"The effects in {summary.source} are on {theirs!r}, but {flag} is {own!r}. {remedy} use a "
        f"summary of {own!r}.",
    )
