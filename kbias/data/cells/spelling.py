"""When two names or levels are the same thing, and how messages show them."""

import math
import re
import shlex
import string
import unicodedata
from collections.abc import Iterable

TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
MISSING_WORDS = {
    *("", ".", "NA", "na", "N/A", "n/a", "N/a", "<NA>", "NULL", "null", "Null", "\\N"),
    *("NaN", "nan", "NAN", "NaT", "._"),
    *("#N/A", "#NULL!", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?"),
    *(f".{letter}" for letter in string.ascii_letters),  # Stata's and SAS's, when exported
}
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WHOLE = re.compile(r"[-+]?[0-9]{1,40}([.,]0{1,2})?")
NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {0x2212: ord("-")}
"""Plain characters for the full-width ones of East Asian keyboards, and for the minus sign."""
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\ufeff"))


def tidy(text: str) -> str:
    """The text without padding or invisible differences."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def fold(name: str) -> str:
    """Equal for spellings of one name: across case, padding, letter width, and _ for a space."""
    return _caseless(name).replace("_", " ")


def _caseless(text: str) -> str:
    return tidy(text if text.isascii() else text.translate(NARROW)).casefold()


def as_number(text: str) -> float | None:
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text)
    return number if math.isfinite(number) else None


def number_text(number: float) -> str:
    """The shortest text that reads back as the number."""
    number = float(number)
    return str(int(number)) if number.is_integer() and abs(number) < 1e15 else repr(number)


def written_key(level: str) -> str:
    """Equal for spellings of one word or number: across case and padding, and for 1 and 1.0."""
    folded = _caseless(level)
    if _WHOLE.fullmatch(folded):
        # Not through a float, which would merge long codes.
        return str(int(re.split("[.,]", folded)[0]))
    number = as_number(folded)
    return folded if number is None else number_text(number)


def level_key(level: str) -> str:
    """Equal for spellings of one level, which include 1, true and yes."""
    key = written_key(level)
    return TRUTH.get(key, key)


def truth_of(levels: Iterable[str]) -> dict[str, bool] | None:
    """What each level says, if together they are a way of writing yes and no."""
    keys = {level: level_key(level) for level in levels}
    letters = set(keys.values()) - {"0", "1"}
    # A lone F is as likely to be a sex as a falsehood.
    if letters <= {"y", "n"} or letters == {"t", "f"}:
        return {level: key in ("1", "y", "t") for level, key in keys.items()}
    return None


def listing(values: Iterable[object], most: int = 6) -> str:
    """Values for a message: text in quotes, with control characters escaped, and not too many."""
    shown = []
    values = list(values)
    for value in values[:most]:
        if isinstance(value, str):
            shown.append(repr(value if len(value) <= 60 else value[:57] + "..."))
        else:
            shown.append(number_text(value) if isinstance(value, float) else str(value))
    rest = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(shown) + rest


def pasted(argument: str) -> str:
    """An argument in advice, quoted so that a shell hands it over unchanged."""
    if not argument.isprintable():
        return repr(argument)
    if "'" not in argument:
        return f"'{argument}'"
    return shlex.quote(argument) if re.search(r'["$`\\!]', argument) else f'"{argument}"'


def count(number: int, noun: str = "row") -> str:
    """A count and its noun: "1 row", "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
