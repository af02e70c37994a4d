"""Dates written as text."""

import re

import polars as pl

from kbias.data import remedies
from kbias.data.cells.spelling import listing
from kbias.data.log import Log
from kbias.errors import DataError

_CLOCK = r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2}([.,][0-9]+)?)?\s*([AP]M)?"
_TIME = rf"(?i),?[T :]\s*{_CLOCK}\s*(Z|UTC|[-+][0-9:]{{2,5}})?$"
_MONTH = r"(?i:(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)\.?"
_YEAR_FIRST = r"^([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})$"
_YEAR_LAST = r"^([0-9]{1,2})[-/.] ?([0-9]{1,2})[-/.] ?([0-9]{4}|[0-9]{2})$"
_DAY_MONTH = rf"^([0-9]{{1,2}})[-/. ]*{_MONTH}[-/, ]*([0-9]{{4}}|[0-9]{{2}})$"
_MONTH_DAY = rf"^{_MONTH} ([0-9]{{1,2}}),? ([0-9]{{4}})$"
_ANY = "|".join((_YEAR_FIRST, _YEAR_LAST, _DAY_MONTH, _MONTH_DAY))
_NO_DAY = r"(?i:unk?|uk|nk|na|uu|xx|dd|00|99|--|\?\?)"
_PARTIAL = {
    rf"^([0-9]{{4}})[-/.](0?[1-9]|1[0-2])(?:[-/.]{_NO_DAY}?)?$": "$1-$2-15",
    rf"^(?:{_NO_DAY}?[-/.])?(0?[1-9]|1[0-2])[-/.]([0-9]{{4}})$": "$2-$1-15",
    rf"^(0?[1-9]|1[0-2])[-/.]{_NO_DAY}[-/.]([0-9]{{4}})$": "$2-$1-15",
    rf"^(?:{_NO_DAY}[-/. ]*)?{_MONTH}[-/, ]*([0-9]{{4}})$": "$2-$1-15",
}
"""Dates with no day, as registries and trials write them, and the middle of their month."""


def lacks_day(text: pl.Series) -> pl.Series:
    return text.str.contains("|".join(_PARTIAL))


def advise_on_years(name: str, strays: pl.Series) -> str | None:
    """The remedy for cells among dates that hold only a year, if there are any."""
    years = {cell: re.search(r"(?<!\d)(19|20)\d\d(?!\d)", cell) for cell in strays.sort()}
    renames = [(cell, f"{year[0]}-07-01") for cell, year in years.items() if year]
    if not renames:
        return None
    return (
        "A partial date is not a missing one: what it dates did happen. Give it a day, such as the "
        f"middle of its year, with {remedies.rename(name, dict(renames[:12]))}."
    )


def is_date(text: pl.Series) -> pl.Series:
    """For each value, whether it has the shape of a date."""
    return text.str.replace(_TIME, "").str.contains(_ANY)


def is_time_of_day(text: pl.Series) -> pl.Series:
    return text.str.contains(rf"(?i)^{_CLOCK}$")


def parse_dates(text: pl.Series, order: str | None, where: str, log: Log) -> pl.Series:
    """Read a column whose values all have the shape of dates. `order` is dmy or mdy, if known."""
    written = text.drop_nulls().unique().sort()
    days = written.str.replace(_TIME, "")
    if written.str.extract(f"({_TIME})").str.contains("[1-9]").any():
        log.say(f"{where}: the time of day was dropped.")
    if lacks_day(written).any():
        for pattern, middle in _PARTIAL.items():
            days = days.str.replace(pattern, middle)
        log.say(f"{where}: a date with a month but no day was taken as the 15th.")
    days = days.str.replace(_YEAR_FIRST, "$1-$2-$3")
    days = days.str.replace(_DAY_MONTH, "$3-$2-$1").str.replace(_MONTH_DAY, "$3-$1-$2")
    readings = {
        "dmy": days.str.replace(_YEAR_LAST, "$3-$2-$1"),
        "mdy": days.str.replace(_YEAR_LAST, "$3-$1-$2"),
    }
    short = ~readings["dmy"].str.contains("^[0-9]{4}-")
    if short.any():
        raise DataError(
            f"{where} holds {written.filter(short)[0]!r}, a date without its century. Save dates "
            "as 2020-12-31, or, if these are codes, name the column in --categorical."
        )
    dates = {key: _from_parts(parts) for key, parts in readings.items()}
    chosen = order or min(dates, key=lambda key: dates[key].null_count())
    if dates[chosen].has_nulls():
        raise DataError(
            f"{where} holds {listing(written.filter(dates[chosen].is_null()), 3)}, which cannot be "
            f"a date{' under --date-order' if order else ' like the others'}. Correct it, or "
            "declare it missing with --na."
        )
    if days.str.contains(_YEAR_LAST).any():
        differs = dates["dmy"] != dates["mdy"]
        if order is None and not differs.has_nulls() and differs.any():
            raise DataError(
                f"{where} holds {written.filter(differs)[0]!r}, where the day or the month could "
                "come first. Say which with --date-order dmy or --date-order mdy."
            )
        log.say(f"{where}: dates read with the {'day' if chosen == 'dmy' else 'month'} first.")
    return text.replace_strict(written, dates[chosen], default=None, return_dtype=pl.Date)


def _from_parts(parts: pl.Series) -> pl.Series:
    numbered = parts.str.to_date("%Y-%m-%d", strict=False)
    return numbered.fill_null(parts.str.to_date("%Y-%b-%d", strict=False))
