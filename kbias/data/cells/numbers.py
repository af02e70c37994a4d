"""Numbers written as text: decimal commas, thousands separators and currency signs."""

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from kbias.data.cells.spelling import NARROW, listing
from kbias.data.log import Log
from kbias.errors import DataError
from kbias.numerics.arrays import Floats

_GAPS = " '\u2019\u00a0\u202f\u2009"
_SIGN = r"^([-+(]?)[$€£¥]\s?|\s?[$€£¥%](\)?)$"
_NEGATIVE = r"^\((.+)\)$|^(.+)-$"  # as accountants write them
_GROUPED = r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$"
MARKS = {"point": ".", "comma": ","}


def _separators(mark: str) -> str:
    """What may stand between thousands."""
    return f"[{_GAPS}{'.' if mark == ',' else ','}]"


def _pattern(mark: str) -> str:
    gap = _separators(mark)
    grouped = rf"[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    point = re.escape(mark)
    digits = rf"(?:(?:[0-9]+|{grouped})(?:{point}[0-9]*)?|{point}[0-9]+)"
    return rf"^[-+]?(?:{digits}(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))$"


def _bare(text: pl.Series) -> pl.Series:
    narrow = text.str.replace_many({chr(old): chr(new) for old, new in NARROW.items()})
    return narrow.str.replace(_SIGN, "${1}${2}").str.replace(_NEGATIVE, "-${1}${2}")


def is_number(text: pl.Series) -> pl.Series:
    """For each value, whether it is a number under either decimal mark."""
    bare = _bare(text)
    return bare.str.contains(_pattern(".")) | bare.str.contains(_pattern(","))


def possible_marks(text: pl.Series) -> list[str]:
    """The decimal marks under which every value is a number."""
    bare = _bare(text)
    return [mark for mark in MARKS.values() if bare.str.contains(_pattern(mark)).all()]


def _to_plain(text: pl.Series, mark: str) -> pl.Series:
    """Numbers with this decimal mark, as a program would write them."""
    digits = _bare(text).str.replace_all(_separators(mark), "")
    return digits.str.replace(",", ".", literal=True)


def guess_numbers(text: pl.Series) -> pl.Series:
    """For checks and advice, never for analysis: an unclear mark is taken for a decimal point,
    and what is no number is null."""
    marks = possible_marks(text.filter(is_number(text))) or ["."]
    return _to_plain(text, marks[0]).cast(pl.Float64, strict=False)


def points_may_group(text: pl.Series) -> bool:
    """Whether there are points, and every one could separate thousands, as in 1.760."""
    pointed = text.filter(text.str.contains(".", literal=True))
    return len(pointed) > 0 and pointed.str.contains(_GROUPED).all()


def parse_numbers(
    text: pl.Series,
    *,
    given: str | None,
    separator: str | None,
    mark_of_file: Callable[[], str | None],
    where: str,
    log: Log,
) -> pl.Series | None:
    """The column as numbers, or None if some value is not one."""
    plain = text.cast(pl.Float64, strict=False)
    if plain.null_count() == text.null_count():
        # 1.234 is in doubt only in the kinds of file that decimal-comma countries write.
        trusted = given == "." or (separator == "," and given is None)
        # Outside text files, a column may be text only because of one stray word in it.
        trusted |= separator is None and not points_may_group(text)
        if trusted or not text.str.contains(".", literal=True).any():
            return plain.fill_nan(None)
    start = text.head(50)
    if not start.str.contains(r"\d|(?i)inf").all() or not is_number(text).all():
        return None
    marks = possible_marks(text)
    marked = text.filter(text.str.contains("[.,]"))
    if not marks:
        examples = [
            text.filter(~_bare(text).str.contains(_pattern(mark)))[0] for mark in MARKS.values()
        ]
        raise DataError(
            f"{where} mixes decimal commas and points: {listing(examples)}. Use one of them."
        )
    if given is not None and separator is not None and given not in marks:
        raise DataError(
            f"{where} holds {listing(marked.head(2))}, against --decimal. If the files differ, "
            "write --decimal rct=point,obs=comma or the reverse."
        )
    mark = marks[0] if len(marks) == 1 or marked.is_empty() else given or mark_of_file()
    if mark is None:
        raise DataError(
            f"{where} holds {marked[0]!r}, where the mark could separate decimals or thousands. "
            "Say which is the decimal mark: --decimal point or --decimal comma."
        )
    signs = text.str.extract("([$€£¥%])").drop_nulls().unique().sort()
    if len(signs) > 1 or ("%" in signs and not text.str.contains("%").all()):
        raise DataError(f"{where} mixes units: {listing(signs)} on only some values. Use one.")
    if len(signs):
        log.say(f"{where}: the sign {signs[0]!r} was dropped from the numbers.")
    if text.str.contains(_NEGATIVE).any():
        log.say(f"{where}: numbers in brackets, or before a minus sign, were read as negative.")
    if text.str.contains(f"[0-9]{_separators(mark)}[0-9]").any():
        log.say(f"{where}: read with thousands separators.")
    if mark == ",":
        log.say(f"{where}: read with a decimal comma.")
    return _to_plain(text, mark).cast(pl.Float64)


def to_floats(numbers: pl.Series) -> Floats:
    """As an array with NaN for null, the same whichever format stored the numbers."""
    values: Floats = numbers.cast(pl.Float64).to_numpy() + 0.0  # no negative zero
    if not numbers.dtype.is_float() or not _is_single_precision(values[:100]):
        return values
    if not _is_single_precision(values) or np.array_equal(values, np.rint(values), equal_nan=True):
        return values
    # Stata stores 25.1 as 25.100000381, which would fail `bmi <= 25.1` and differ from its CSV.
    return pl.Series(values).cast(pl.Float32).cast(pl.String).cast(pl.Float64).to_numpy()


def divided(values: pl.Series, by: pl.Series | float) -> pl.Series:
    """Divide exactly. Polars multiplies by a constant's inverse, making 49 / 49 less than 1."""
    divisors = by.cast(pl.Float64).to_numpy() if isinstance(by, pl.Series) else by
    with np.errstate(all="ignore"):
        return pl.Series(values.cast(pl.Float64).to_numpy() / divisors, nan_to_null=True)


def in_days(durations: pl.Series) -> pl.Series:
    return divided(durations.dt.total_microseconds(), 86_400e6)


def _is_single_precision(values: Floats) -> bool:
    with np.errstate(over="ignore", under="ignore"):
        return np.array_equal(values.astype(np.float32), values, equal_nan=True)
