"""Dates that lack their day. The 15th is taken, which is a doubt wherever the day can matter."""

import re
from collections.abc import Sequence

from kbias.data.cells.spelling import count, fold, pasted
from kbias.data.source import Source
from kbias.data.sql.quoting import quote_name
from kbias.settings.fields import DataSettings
from kbias.settings.values import for_study

_WITHOUT_THE_DAY = (
    r"(year|quarter|month) ?(\(| from ) ?{0} ?\)",
    r"{0} is (not )?null",
    r"{0} ?- ?day ?\( ?{0} ?\)",
    r"{0} ?\|\||(left|substr|substring) ?\( ?{0}",
)
"""The ways in which SQL can use a date, or the text of one, whatever its day."""
_LONG_ENOUGH = 180
"""In days, a horizon beside which an error of half a month is small. A convention."""


def doubt_missing_days(sources: Sequence[Source], settings: DataSettings) -> None:
    """A covariate, such as age from a month of birth, loses next to nothing."""
    for source in sources:
        for name, dates in source.without_day.items():
            if (use := _use_of_day(name, source.role, settings)) is None:
                continue
            remedy = "Get the full dates."
            if settings.horizon is not None and settings.horizon < _LONG_ENOUGH:
                remedy += f" Without them, a --horizon under {_LONG_ENOUGH} days cannot be judged."
            elif len(sources) == 2 and all(each.has(name) for each in sources):
                column = quote_name(name)
                remedy += (
                    " Or make the error the same in both studies, by putting --derive "
                    f"{pasted(f'{name}={column} - DAY({column}) + 15')} before any other."
                )
            source.log.doubt(
                "coarse-values",
                name,
                f"{source.where(name)} has {count(dates, 'date')} with a month but no day, and "
                f"{use} depends on the day. The 15th could be off by 16 days. {remedy}",
            )


def _use_of_day(name: str, role: str, settings: DataSettings) -> str | None:
    """What the day decides, if it decides who is analysed, in which arm, or with what outcome."""
    inexact = {fold(name)}
    for formula in for_study(settings.derive, role):
        made, _, sql = formula.partition("=")
        made = fold(made.replace('"', ""))
        if any(_uses_day(sql, column) for column in inexact):
            inexact.add(made)
        elif re.search(_pattern(made), fold(sql)):
            inexact.discard(made)
    conditions = for_study(settings.where, role)
    if any(_uses_day(sql, column) for sql in conditions for column in inexact):
        return "--where"
    roles = {flag: [getattr(settings, flag)] for flag in ("treatment", "entry", "received")}
    roles["outcome"] = [settings.outcome, settings.event, *sum(settings.outcomes, ())]
    roles["negative-controls"] = ":".join(settings.negative_controls).split(":")
    uses = (flag for flag, names in roles.items() if inexact & {fold(n) for n in names if n})
    return next((f"--{flag}" for flag in uses), None)


def _uses_day(sql: str, column: str) -> bool:
    harmless = "|".join(_WITHOUT_THE_DAY).format(_pattern(column))
    return re.search(_pattern(column), re.sub(harmless, " ", fold(sql))) is not None


def _pattern(column: str) -> str:
    return rf'"?(?<!\w){re.escape(column)}(?!\w)"?'
