"""Dates in Stata, SAS and SPSS are numbers, and only a column's display format shows it."""

import datetime as dt
import re

import polars as pl

_DAY = 86_400
_SAS = {
    "seconds": r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*"
    r"|[BE]8601(D[NTXZ]|LX)|IS8601D[NTZ]|[A-Z]{3}DFDT",
    "clock": r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIM(E|AP)|([BE]|IS)8601(T[MXZ]|LZ)",
    "days": r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|MINGUO|NENGO"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]"
    r"|YYWEEK[UVW]|NLDATE[A-Z]*|([BE]|IS)8601DA|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)",
}
_SPSS = {
    "seconds": r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR",
    "clock": r"TIME",
    "duration": r"[DM]TIME",
}
_STATA = {
    "clock milliseconds": r"t[cC][Hh]{2}[:.]MM([:.]SS[.s]*)?(_?[aApP]\.?[mM]\.?)?",
    "milliseconds": r"t[cC].*",
    "days": r"t?d.*",
    "weeks": r"tw.*",
    "months": r"tm.*",
    "quarters": r"tq.*",
    "halves": r"th.*",
}
_MONTHS = {"months": 1, "quarters": 3, "halves": 6}


def format_name(text: str) -> str:
    """A SAS or SPSS format without its width: SEXF for sexf8.2. A name cannot end in a digit."""
    return re.sub(r"\d*\.?\d*$", "", text).upper()


def unit_of(written: str | None, kind: str) -> str | None:
    """What a column of this format counts, if it is a date or a time."""
    if kind == "dta":
        units, name = _STATA, (written or "").lstrip("%-")
    else:
        units, name = _SPSS if kind in ("sav", "por") else _SAS, format_name(written or "")
    return next((unit for unit, pattern in units.items() if re.fullmatch(pattern, name)), None)


def as_times(values: pl.Series, unit: str, kind: str) -> pl.Series:
    """A week, month or quarter is its first day. Numbers that no date can be stay numbers."""
    if not values.dtype.is_numeric():
        return values
    numbers = values.cast(pl.Float64).fill_nan(None)
    if unit in (*_MONTHS, "weeks"):
        whole = numbers.floor().cast(pl.Int64, strict=False)
        if not whole.is_between(-20_000, 90_000 if unit != "halves" else 16_000).all():
            return values
        count = pl.lit(whole)
        if unit == "weeks":  # Stata's year has 52, and the first starts on 1 January.
            first = pl.date(1960 + count // 52, 1, 1) + pl.duration(weeks=count % 52)
        else:
            months = count * _MONTHS[unit]
            first = pl.date(1960 + months // 12, months % 12 + 1, 1)
        return pl.select(first).to_series()
    seconds = numbers / 1000 if "milli" in unit else numbers * (_DAY if unit == "days" else 1)
    ticks = (seconds * 1e6).round().cast(pl.Int64, strict=False)
    if unit.startswith("clock") and seconds.is_between(0, _DAY, closed="left").all():
        return (ticks * 1000).cast(pl.Time)
    if unit in ("clock", "duration"):
        return ticks.cast(pl.Duration("us"))
    epoch = dt.date(1582, 10, 14) if kind in ("sav", "por") else dt.date(1960, 1, 1)
    earliest, latest = ((date - epoch).days * _DAY for date in (dt.date.min, dt.date.max))
    if not seconds.is_between(earliest, latest + _DAY, closed="left").all():
        return values
    times = (ticks + (epoch - dt.date(1970, 1, 1)).days * _DAY * 10**6).cast(pl.Datetime("us"))
    return times.dt.date() if unit == "days" else times
