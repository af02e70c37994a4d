"""The kinds of value in a summary. Each reader's `ValueError` completes a sentence about it."""

from decimal import Decimal

from kbias.data.cells.spelling import tidy
from kbias.summaries.printed import (
    Printed,
    percent_beside,
    read_count,
    read_figures,
    read_fraction,
)


def as_text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("must be text in quotes")
    return tidy(value)


def as_people(value: object) -> int:
    if (count := read_count(value)) == 0:
        raise ValueError("holds no one. Leave out what is empty")
    return count


def as_number(value: object) -> Decimal:
    return read_figures(value, (1,)).figures[0]


def as_positive(value: object) -> Decimal:
    if (figure := as_number(value)) <= 0:
        raise ValueError("must be above 0")
    return figure


def as_mean(value: object) -> tuple[Decimal, ...]:
    form = 'a mean, or as one with its sd: "66.1 (8.0)". A confidence interval or a range is no sd'
    return read_figures(value, (1, 2), form=form).figures


def as_median(value: object) -> tuple[Decimal, ...]:
    form = 'a median, or as one with both quartiles: "74 (63 to 85)". Leave out any other spread'
    return read_figures(value, (1, 3), form=form).figures


def as_count(value: object) -> int:
    return read_fraction(value)[0]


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


def as_estimate(value: object, ratio: bool) -> Printed:
    form = 'a number, or as one with its interval: "0.60 (0.45 to 0.79)"'
    return read_figures(value, (1, 3), small=ratio, form=form)


def as_interval(value: object, ratio: bool) -> Printed:
    if isinstance(value, str):
        return read_figures(value, (2,), small=ratio, form='an interval: "0.55 to 0.70"')
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError('must have two ends: [0.55, 0.70], or as printed, "0,55 to 0,70"')
    low, high = (read_figures(end, (1,), small=ratio) for end in value)
    return Printed(low.figures + high.figures, low.percent or high.percent)
