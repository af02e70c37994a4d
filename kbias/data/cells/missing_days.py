"""Dates that lack their day. The 15th is taken, which is a doubt wherever the day can matter."""

from collections.abc import Sequence

from kbias.data import remedies
from kbias.data.cells.spelling import count, fold
from kbias.data.source import Source
from kbias.data.sql.parsing import Call, Node, parse, parse_derivation
from kbias.settings.fields import DataSettings
from kbias.settings.values import for_study

_WITHOUT_THE_DAY = ("YEAR", "QUARTER", "MONTH", "IS NULL", "||", "LEFT", "SUBSTR")
"""The ways in which SQL can use a date, or the text of one, whatever its day."""
_LONG_ENOUGH = 180
"""In days, a horizon beside which an error of half a month is small. A convention."""


def doubt_missing_days(sources: Sequence[Source], settings: DataSettings) -> None:
    """Doubt those that decide a row, an arm or an outcome. A covariate loses very little."""
    for source in sources:
        for name, dates in source.without_day.items():
            if (use := _use_of_day(name, source.role, settings)) is None:
                continue
            remedy = "Get the full dates."
            if settings.horizon is not None and settings.horizon < _LONG_ENOUGH:
                remedy += f" Without them, a --horizon under {_LONG_ENOUGH} days cannot be judged."
            elif len(sources) == 2 and all(each.has(name) for each in sources):
                middle = remedies.derive(name, "{} - DAY({}) + 15")
                remedy += (
                    f" Or make the error the same in both studies, by putting {middle} before any "
                    "other."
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
    for made, expression in map(parse_derivation, for_study(settings.derive, role)):
        if inexact & _by_the_day(expression.tree):
            inexact.add(fold(made))
        else:
            inexact.discard(fold(made))
    conditions = (parse(sql, "--where") for sql in for_study(settings.where, role))
    if any(inexact & _by_the_day(condition.tree) for condition in conditions):
        return "--where"
    roles = {flag: [getattr(settings, flag)] for flag in ("treatment", "entry", "received")}
    roles["outcome"] = [settings.outcome, settings.event, *sum(settings.outcomes, ())]
    roles["negative-controls"] = ":".join(settings.negative_controls).split(":")
    uses = (flag for flag, names in roles.items() if inexact & {fold(n) for n in names if n})
    return next((f"--{flag}" for flag in uses), None)


def _by_the_day(node: Node) -> set[str]:
    """The folded names of the columns whose day would matter to this, if they were dates."""
    match node:
        case str():
            return {fold(node)}
        case Call("-", [str(date), Call("DAY", [str(same)])]) if fold(date) == fold(same):
            return set()
        case Call(name, [str(), *others]) if name in _WITHOUT_THE_DAY:
            return set().union(*map(_by_the_day, others))
        case Call(_, arguments):
            return set().union(*map(_by_the_day, arguments))
    return set()
