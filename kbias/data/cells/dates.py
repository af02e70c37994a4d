"""Dates written as text."""

import polars as pl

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
    dates = {name: _from_parts(parts) for name, parts in readings.items()}
    chosen = order or min(dates, key=lambda name: dates[name].null_count())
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
