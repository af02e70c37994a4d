"""The kinds of value in a summary. Each reader's `ValueError` completes a sentence about it."""

import re
from decimal import Decimal

from kbias.data.cells.spelling import tidy
from kbias.data.summaries.printed import (
    Printed,
    percent_beside,
    plain,
    read_count,
    read_figures,
    read_fraction,
)

_VERSUS = re.compile(r" +(?:vs?\.?|versus) +", re.I)
_SIGNS = str.maketrans(
    dict.fromkeys("\u2265\u2a7e\u2267", ">=")
    | dict.fromkeys("\u2264\u2a7d\u2266", "<=")
    | {"\u2260": "<>", "\u2212": "-", "\u00b7": "."}
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
)
# No trial allocates more unequally than this, by judgement.
MOST_UNEQUAL = 10


def as_text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("must be text in quotes")
    return tidy(value)


def as_number(value: object) -> Decimal:
    return read_figures(value, (1,)).figures[0]


def _as_positive(value: object) -> Decimal:
    if (figure := as_number(value)) <= 0:
        raise ValueError("must be above 0")
    return figure


def as_time(value: object) -> tuple[float, str | None]:
    """A time, and any unit that is printed beside it."""
    units = "(.*?) ?(day|week|month|year)s?"
    if isinstance(value, str) and (found := re.fullmatch(units, plain(value))):
        return float(_as_positive(found[1])), f"{found[2]}s"
    return float(_as_positive(value)), None


def as_names(value: object) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError('must list columns, as in ["age", "stage"]')
    return tuple(dict.fromkeys(filter(None, map(tidy, names))))


def as_condition(value: object) -> str:
    as_text(value)
    return with_sql_signs(str(value).strip())


def with_sql_signs(sql: str) -> str:
    """A condition with the signs that papers print, outside its quotes, as SQL spells them."""
    parts = re.split(r"""('[^']*'|"[^"]*")""", sql)
    return "".join(part if odd % 2 else part.translate(_SIGNS) for odd, part in enumerate(parts))


def by_arm(value: object) -> list[object]:
    """The treated arm's figure and the control arm's, or else the one figure for both."""
    parts = _VERSUS.split(value) if isinstance(value, str) else value
    if not isinstance(parts, list):
        return [value]
    if len(parts) != 2 and parts != [value]:
        raise ValueError("must have one figure for each of two arms")
    return parts


def as_arms(value: object) -> list[int]:
    arms = [read_count(part) for part in by_arm(value)]
    if 0 in arms:
        raise ValueError("holds no one. Leave out what is empty")
    # Unquoted, [2,104] is two numbers to TOML.
    if max(arms) > MOST_UNEQUAL * min(arms) and min(arms) < 100 and isinstance(value, list):
        raise ValueError('has very unequal arms. If that is meant, write "treated vs control"')
    return arms


def as_mean(value: object) -> Printed:
    form = 'a mean, or as one with its sd: "66.1 (8.0)". A confidence interval or a range is no sd'
    printed = read_figures(value, (1, 2, 3), form=form)
    if "se" in printed.words or (len(printed.figures) == 3) != ("range" in printed.words):
        raise ValueError(f"cannot be read as {form}, nor is a standard error")
    return printed


def as_median(value: object) -> Printed:
    form = 'a median, or as one with both quartiles: "74 (63 to 85)". Leave out any other spread'
    printed = read_figures(value, (1, 3), form=form)
    if printed.level:
        raise ValueError(f"cannot be read as {form}")
    return printed


def share_beside_count(value: object) -> Decimal | None:
    count, whole = read_fraction(value)
    percent = percent_beside(value)
    if whole:
        return round(Decimal(count) / whole, 4)
    return None if percent is None else as_share(percent)


def as_share(value: object) -> Decimal:
    form = 'a share: 0.30 or "30%". Give "1600 (20%)" as a count'
    printed = read_figures(value, (1,), small=True, form=form)
    share = printed.figures[0].scaleb(-2 if printed.percent else 0)
    if not 0 <= share <= 1:
        advice = f'. For a percentage, write "{share}%"' if 1 < share <= 100 else ""
        raise ValueError(f"must lie between 0 and 1{'' if printed.percent else advice}")
    return share


def as_level(value: object) -> float:
    printed = read_figures(value, (1,), small=True)
    figure = printed.figures[0]
    level = float(figure / 100 if printed.percent or figure > 1 else figure)
    if not 0.5 <= level < 1:
        raise ValueError("is not a confidence level, such as 0.95")
    return level


def as_interval(value: object, ratio: bool) -> Printed:
    if isinstance(value, str):
        return read_figures(value, (2,), small=ratio, form='an interval: "0.55 to 0.70"')
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError('must have two ends: [0.55, 0.70], or as printed, "0,55 to 0,70"')
    low, high = (read_figures(end, (1,), small=ratio) for end in value)
    return Printed(low.figures + high.figures, low.percent or high.percent)
