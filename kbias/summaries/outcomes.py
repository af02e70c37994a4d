"""Which of a summary's outcomes is compared, and whether it is the other study's."""

from kbias.data.cells.spelling import fold, pasted
from kbias.data.log import Log
from kbias.data.source import Source
from kbias.settings.fields import DataSettings
from kbias.settings.values import join_list
from kbias.summaries.model import Summary


def shared_outcome(rct: Summary, obs: Summary) -> str | None:
    """The trial's first that the study has too, or else its first. An unnamed one fits any."""
    if rct.column is None or obs.column is None:
        return obs.column or rct.column
    theirs = set(map(fold, obs.columns))
    return next((name for name in rct.columns if fold(name) in theirs), rct.column)


def names_another_outcome(summary: Summary, settings: DataSettings) -> bool:
    """A paper that names no outcome is taken to be on the one that is asked for."""
    asked = {fold(name) for name in (settings.outcome, settings.event) if name}
    return bool(asked) and summary.column is not None and fold(summary.column) not in asked


def match_outcome(summary: Summary, source: Source, settings: DataSettings, log: Log) -> None:
    """The rows may have their own name for the outcome, unless they have the summary's too."""
    if not names_another_outcome(summary, settings):
        return
    flag, own = ("--event", settings.event) if settings.event else ("--outcome", settings.outcome)
    if not source.has(summary.column or ""):
        log.say(
            f"The rows' {own!r} is taken to be the outcome {summary.column!r} of {summary.source}."
        )
        return
    log.doubt(
        "summary-mismatch",
        own,
        f"The effects in {summary.source} are on {summary.column!r}, which is a column of "
        f"{source.title} too, but {flag} is {own!r}. Give {flag} "
        f"{pasted(summary.column or '')}, or use a summary of {own!r}.",
    )


def doubt_own_name(summary: Summary, settings: DataSettings, log: Log) -> None:
    """A study's summary is paired with the trial's by its outcome's name, so they must agree."""
    flag, own = ("--event", settings.event) if settings.event else ("--outcome", settings.outcome)
    doubted = any((each.code, each.column) == ("summary-mismatch", own) for each in log.notices)
    if names_another_outcome(summary, settings) and not doubted:
        log.doubt(
            "summary-mismatch",
            own,
            f"The effects in {summary.source} are on {summary.column!r}, but {flag} is {own!r}. If "
            f"they are the same outcome, give --rename {_renaming(own, summary.column)} "
            f"{flag} {pasted(summary.column or '')}.",
        )


def doubt_other_outcome(summary: Summary, settings: DataSettings, log: Log) -> None:
    """With summaries alone, each must be on the outcome that is compared."""
    if names_another_outcome(summary, settings):
        compared = settings.event or settings.outcome
        log.doubt(
            "summary-mismatch",
            summary.column,
            f"The effects in {summary.source} are on {summary.column!r}, but the outcome compared "
            f"is {compared!r}. Use summaries of the same outcome. If these are two names for one, "
            f'write outcome = "{compared}" under each of its [[effects]].',
        )


def _renaming(old: str | None, new: str | None) -> str:
    return pasted(join_list([f"{old}={new}"]))
