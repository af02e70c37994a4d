"""A time to event of which only the time, or only the event, was named."""

import re

import numpy as np

from kbias.data.checks.spare import Spare
from kbias.data.roles.identifiers import words
from kbias.data.roles.variables import Variable
from kbias.numerics.arrays import Floats, Mask
from kbias.settings.fields import DataSettings

_UNIT = "(time|days?|weeks?|months?|years?|yrs)"
_ENDING = "(event|death|relapse|recurrence|progression|failure)"
_FOLLOW_UP = re.compile(
    rf"{_UNIT}( {_UNIT})?|aval|tte|(follow ?up|fup?|surv(ival)?|os|[pdre]fs|{_ENDING})"
    rf"( ?{_UNIT}){{1,2}}|follow ?up|survival|{_UNIT} (to {_ENDING}|of follow ?up|at risk)"
)
_EVENT = re.compile(
    rf"((os|[pdre]fs|vital) )?({_ENDING}|status|died|dead|cnsr|cens(or(ed)?)?)( (flag|ind))?"
)


def check_censoring(spare: Spare, settings: DataSettings) -> set[str]:
    """Warn, and return the name of the other half."""
    if spare.design.event is not None:
        return set()
    name, outcome = settings.outcome or "", spare.design.outcome[spare.sample]
    binary = np.isin(outcome, (0, 1)).all()
    if not binary and (outcome.min() < 0 or not _FOLLOW_UP.fullmatch(words(name))):
        return set()
    for column in spare.unused if binary else spare.columns:
        values = column.values[spare.sample]
        if binary and _is_uneven_follow_up(column, values, outcome == 1):
            time, event = column.name, name
            harm = "those who left early were counted as free of the event"
        elif not binary and _is_event(column, values):
            time, event = name, column.name
            harm = "every time was taken as complete"
        else:
            continue
        if not any(notice.code == "undeclared-censoring" for notice in spare.source.log.notices):
            spare.source.log.warn(
                "undeclared-censoring",
                f"In {spare.source.title}, {time!r} and {event!r} look like a follow-up time and "
                f"its event, but {harm}. If so, give --outcome {time!r} --event {event!r} and a "
                "--horizon: otherwise unequal follow-up may be reported as bias.",
                decisive=True,
            )
        return {column.name}
    return set()


def _is_event(column: Variable, values: Floats) -> bool:
    named = _EVENT.fullmatch(words(column.name)) is not None
    return named and 2 <= len(np.unique(values[~np.isnan(values)])) <= 4


def _is_uneven_follow_up(column: Variable, values: Floats, event: Mask) -> bool:
    """If all without the event were followed equally long, yes or no is a fair outcome."""
    if column.kind != "number" or not _FOLLOW_UP.fullmatch(words(column.name)):
        return False
    ended, censored = (values[rows & ~np.isnan(values)] for rows in (event, ~event))
    if min(len(ended), len(censored)) < 10 or min(ended.min(), censored.min()) < 0:
        return False
    # Events cut follow-up short, which tells it from other columns of years or days.
    noise = np.sqrt(ended.var() / len(ended) + censored.var() / len(censored))
    early = (censored < 0.7 * np.quantile(ended, 0.95)).mean()
    return bool(censored.mean() - ended.mean() > 3 * noise and early > 0.15)
