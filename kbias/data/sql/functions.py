"""The functions that SQL may call, which the manual lists.

Each means what PostgreSQL, SQLite and DuckDB agree on. What they disagree on is refused, since the
writer could have meant either.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from kbias.data.cells.numbers import divided


@dataclass(frozen=True)
class Function:
    takes: str
    """A letter for each argument, in lower case if it may be left out: a Number, Text, a Date or
    Anything on each row; or, as constants, a Whole number, a Share or a Pattern."""
    apply: Callable[..., Any]
    """It raises a `ValueError` that says what it needs."""


def _round(values: pl.Series, digits: int = 0) -> pl.Series:
    """A half goes away from zero, also one that binary numbers just miss, as in 1.005."""
    if abs(digits) > 15:
        raise ValueError("at most 15 digits")
    up, down = 10.0 ** max(digits, 0), 10.0 ** max(-digits, 0)
    size = divided(values.abs() * up, down)
    whole = size.floor()
    whole += (size - whole) >= 0.5 - (1e-15 * size).clip(upper_bound=1e-3)
    return divided(whole * down, up) * values.sign() + 0.0


def remainder(values: pl.Series, divisors: pl.Series) -> pl.Series:
    """It has the sign of the dividend, where Python's has that of the divisor."""
    if values.dtype.is_integer() and divisors.dtype.is_integer():
        return values.abs() % divisors.abs() * values.sign()
    with np.errstate(all="ignore"):
        return pl.Series(np.fmod(values.to_numpy(), divisors.to_numpy()), nan_to_null=True)


def _by_numpy(step: np.ufunc) -> Callable[[pl.Series], pl.Series]:
    """Polars divides two logarithms, which makes LOG10(1000) less than 3."""

    @np.errstate(all="ignore")
    def apply(values: pl.Series) -> pl.Series:
        return pl.Series(step(values.to_numpy()))

    return apply


def _substring(text: pl.Series, start: int, length: int | None = None) -> pl.Series:
    if start < 1 or (length or 0) < 0:
        raise ValueError("a start from 1, and a length that is not negative")
    return text.str.slice(start - 1, length)


def _replace(text: pl.Series, old: str, new: str) -> pl.Series:
    return text.str.replace_all(old, new, literal=True) if old else text


def _right(text: pl.Series, length: int) -> pl.Series:
    return _substring(text.str.reverse(), 1, length).str.reverse()


def like(text: pl.Series, pattern: str, *, any_case: bool) -> pl.Series:
    """`%` is any text, and `_` any one character."""
    parts = ({"%": ".*", "_": "."}.get(sign) or pl.escape_regex(sign) for sign in pattern)
    return text.str.contains(f"(?s{'i' * any_case})^{''.join(parts)}$")


def shifted(dates: pl.Series, interval: str, *, back: bool) -> pl.Series:
    """By the calendar: a month after 31 January is the last day of February."""
    units = "year|quarter|month|week|day"
    part = rf"\s*([-+]?[0-9]{{1,6}})\s*({units})s?[\s,]*"
    if not re.fullmatch(f"(?:{part})+", interval.lower()):
        raise ValueError("whole days, weeks, months or years, as in INTERVAL '6 months'")
    parts = [
        (int(size) * (-1 if back else 1), unit) for size, unit in re.findall(part, interval.lower())
    ]
    months = sum(n * {"year": 12, "quarter": 3, "month": 1}.get(unit, 0) for n, unit in parts)
    days = sum(n * {"week": 7, "day": 1}.get(unit, 0) for n, unit in parts)
    return dates.cast(pl.Date).dt.offset_by(f"{months}mo").dt.offset_by(f"{days}d")


def _quantile(values: pl.Series, share: float) -> float | None:
    if not 0 <= share <= 1:
        raise ValueError("a share from 0 to 1")
    return values.quantile(share, "linear")


ROW_BY_ROW: Mapping[str, Function] = {
    "ABS": Function("N", pl.Series.abs),
    "SIGN": Function("N", pl.Series.sign),
    "ROUND": Function("Nw", _round),
    "FLOOR": Function("N", pl.Series.floor),
    "CEIL": Function("N", pl.Series.ceil),
    "LN": Function("N", pl.Series.log),
    "LOG2": Function("N", _by_numpy(np.log2)),
    "LOG10": Function("N", _by_numpy(np.log10)),
    "EXP": Function("N", pl.Series.exp),
    "SQRT": Function("N", pl.Series.sqrt),
    "POWER": Function("NN", pl.Series.pow),
    "MOD": Function("NN", remainder),
    "LEFT": Function("TW", lambda text, length: _substring(text, 1, length)),
    "RIGHT": Function("TW", _right),
    "SUBSTR": Function("TWw", _substring),
    "LOWER": Function("T", lambda text: text.str.to_lowercase()),
    "UPPER": Function("T", lambda text: text.str.to_uppercase()),
    "TRIM": Function("T", lambda text: text.str.strip_chars(" ")),
    "REPLACE": Function("TPP", _replace),
    "LENGTH": Function("T", lambda text: text.str.len_chars()),
    "YEAR": Function("D", lambda dates: dates.dt.year()),
    "QUARTER": Function("D", lambda dates: dates.dt.quarter()),
    "MONTH": Function("D", lambda dates: dates.dt.month()),
    "DAY": Function("D", lambda dates: dates.dt.day()),
}
OVER_ROWS: Mapping[str, Function] = {
    "AVG": Function("N", pl.Series.mean),
    "MEDIAN": Function("N", pl.Series.median),
    "QUANTILE_CONT": Function("NS", _quantile),
    "STDDEV": Function("N", pl.Series.std),
    "VARIANCE": Function("N", pl.Series.var),
    "SUM": Function("N", pl.Series.sum),
    "MIN": Function("A", pl.Series.min),
    "MAX": Function("A", pl.Series.max),
    "COUNT": Function("A", pl.Series.count),
}
CHOICES = ("COALESCE", "NULLIF", "IF", "GREATEST", "LEAST")
"""These read an argument only on the rows that need it, so `Evaluation` has them."""
SYNONYMS = {"CEILING": "CEIL", "POW": "POWER", "SUBSTRING": "SUBSTR", "IFNULL": "COALESCE"}
FUNCTIONS = frozenset((*ROW_BY_ROW, *OVER_ROWS, *CHOICES, *SYNONYMS, "INTERVAL"))

INSTEAD = {
    "LOG": "Its base differs between databases: write LN, LOG2 or LOG10.",
    "TRY_CAST": "Columns get their types as they are read: name what cannot be read in --na.",
    "CONCAT.*": "Join text with ||.",
    ".*(DIFF|BETWEEN).*": "The days between two dates are: later - earlier.",
    "DATE_PART": "Write EXTRACT(YEAR FROM enrolled).",
    "(TO_)?DATE|STRPTIME": "Dates are read as such: see --date-order.",
    "STARTS_WITH|ENDS_WITH|STRPOS|POSITION|REGEXP.*": "Use LIKE, as in: icd LIKE 'E11%'.",
}
"""For functions that are refused, by the pattern of their name, what to write."""
