"""Figures as journals print them: "0·60 (0·45–0·79)", "−1,2 (−2,0; −0,4)", "1,600", "30%".

Each function raises a `ValueError` whose message completes a sentence about the value.
"""  # noqa: RUF002

import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal

_PLAIN = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212\u2796", "-")
    | dict.fromkeys("\u00b7\u2219\u22c5\u2022\u2027\u30fb", ".")
    | dict.fromkeys("\u200b\ufeff\u00ad", "")
    | {"[": "(", "]": ")"}
)
_POINT = r"(?:[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]+)?|[0-9]*\.?[0-9]+(?:e[-+]?[0-9]{1,2})?)"
_COMMA = r"(?:[0-9]+(?:,[0-9]+)?)"
_BETWEEN = r"(?: ?(?:to|,|;|-{1,2}?|~) ?| )"
_LEVEL = re.compile(
    r"([0-9]{2}(?:[.,][0-9]+)?) ?% ?-?(?:c\.?i\.?|cri|confidence interval(?: \(ci\))?)[ ,:=]*"
)
_P_VALUE = re.compile(r"[;, ]+p(?:[- ]value)? ?[<=>\u2264] ?[0-9]*[.,]?[0-9]+")
_IN_BRACKETS = re.compile(r" ?\(([0-9.,]+) ?%?\)$")
_POINTS = re.compile(r"(?<=[0-9)]) ?(?:percentage[- ]points?|pp)\b")
_OUT_OF = re.compile(r" ?(?:/|of) ?")
_MEASURES = (
    dict.fromkeys(("hr", "hazard ratio"), "hazard-ratio")
    | dict.fromkeys(("or", "odds ratio"), "odds-ratio")
    | dict.fromkeys(("rr", "risk ratio", "relative risk", "rate ratio", "irr"), "ratio")
    | dict.fromkeys(("rd", "md", "difference", "risk difference", "mean difference"), "difference")
)
_MEASURE = re.compile(
    r"(?:unadjusted |crude |(?P<adjusted>(?:[a-z]+-)?adjusted |adj\.? ?|a))?(?:incidence[- ])?"
    r"(?:(?P<subdistribution>sub-?distribution(?:al)? |sub-?|sd?|fine(?:-| and )gray )"
    r"|(?P<cause>cause-specific |cs))?"
    rf"(?P<measure>{'|'.join(_MEASURES)})\b(?: \([a-z]+\))?[ ,:=]*"
)
_SPREAD = re.compile(r"\b(interquartile range|iqr|range|sd|se)\b[,:=]?")
_PER = re.compile(r" ?per (10{2,6}|1[, ]000|10{1,2}[, ]000)(?: (?:patients|people|treated))?\b")
_THOUSANDS = r"(?<![0-9.])(?<![0-9],)[1-9][0-9]{0,2}(?:[%s][0-9]{3})+(?![0-9])"
_MARKS = "*\u2217\u2020\u2021\u00a7\u00b6\u2016#"


@dataclass(frozen=True)
class Printed:
    """One to three figures, and what the words around them say."""

    figures: tuple[Decimal, ...]
    percent: bool = False
    level: float | None = None
    scale: str | None = None
    words: frozenset[str] = frozenset()
    """Of: adjusted, subdistribution, cause-specific, rate, per; iqr, range, sd and se."""


def read_figures(
    value: object, counts: tuple[int, ...], *, small: bool = False, form: str = "a number"
) -> Printed:
    """A number, or text with one of the `counts` of figures. `small` ones are never thousands.

    `form` says what was expected, if the text is nothing like it.
    """
    if isinstance(value, int | Decimal) and not isinstance(value, bool) and 1 in counts:
        return Printed((_usable(Decimal(value)),))
    if not isinstance(value, str):
        raise ValueError("is not a number")
    text = _POINTS.sub("%", _P_VALUE.sub("", plain(value)))
    level = scale = None
    words: set[str] = set()
    if measure := _MEASURE.match(text):
        scale, text = _MEASURES[measure["measure"]], text[measure.end() :]
        said = {
            "adjusted": measure["adjusted"],
            "subdistribution": measure["subdistribution"],
            "cause-specific": measure["cause"],
            "rate": measure["measure"] in ("rate ratio", "irr"),
        }
        words = {word for word, found in said.items() if found}
    if stated := _LEVEL.search(text):
        level, text = float(Decimal(stated[1].replace(",", ".")) / 100), _LEVEL.sub("", text)
    zeros = 0
    if per := _PER.search(text):
        zeros, text = per[1].count("0"), _PER.sub("", text)
        words.add("per")
    words |= {"iqr" if "quartile" in word else word for word in _SPREAD.findall(text)}
    bare = " ".join(re.sub(r"%|\bci\b[,:=]?", " ", _SPREAD.sub(" ", text)).split())
    if re.search(r"-[0-9.,]*[0-9] -[0-9.]+(?:,[0-9]+)? ?\)?$", bare):
        raise ValueError("has a dash that may be a minus sign. Write 'to' between the ends")
    readings = _readings(bare, counts)
    # A plain space may part thousands, unless it parts an estimate and the ends around it.
    if not (small or "\t" in value or any(map(_is_interval, readings))):
        readings = _readings(_joined(bare, " "), counts) or readings
    if not readings:
        raise ValueError(f"cannot be read as {form}")
    figures = tuple(figure.scaleb(-zeros) for figure in _choose(readings, small))
    return Printed(figures, "%" in text, level, scale, frozenset(words))


def read_count(value: object) -> int:
    """A number of people: 1600, "1,600", "1 600" or "1600 (20%)"."""
    if isinstance(value, str):
        text = re.sub(r"^n ?= ?", "", _IN_BRACKETS.sub("", plain(value)))
        if re.fullmatch(r"[0-9]{1,12}|[1-9][0-9]{0,2}(?:[,. '\u2019][0-9]{3}){1,3}", text):
            return int(re.sub("[^0-9]", "", text))
    elif isinstance(value, int | Decimal) and not isinstance(value, bool):
        figure = _usable(Decimal(value))
        # 8.000 is how much of Europe writes eight thousand.
        if figure >= 0 and figure == int(figure) and figure.as_tuple().exponent != -3:
            return int(figure)
    raise ValueError("is not a whole number of people. Write it with digits alone, such as 8000")


def read_fraction(value: object) -> tuple[int, int | None]:
    """A count, and the number that it is out of if that is given: "1600/7950 (20.1)"."""
    parts = _OUT_OF.split(plain(value), maxsplit=1) if isinstance(value, str) else []
    if len(parts) < 2:
        return read_count(value), None
    count, whole = map(read_count, parts)
    if count > whole or not whole:
        raise ValueError("is not a count out of a larger number of people")
    return count, whole


def percent_beside(value: object) -> str | None:
    """The percentage of "1600 (20)" or "1600 (20%)", with its sign."""
    found = _IN_BRACKETS.search(plain(value)) if isinstance(value, str) else None
    return f"{found[1]}%" if found else None


def plain(text: str) -> str:
    """In lower case, with no footnote mark, and one spelling of each dash, point and space."""
    marked = "".join("*" if _is_mark(character) else character for character in text)
    text = _joined(re.sub(r"\*(?:,?\*)*", "\t", marked), "\u00a0\u2007\u2009\u200a\u202f'\u2019")
    text = unicodedata.normalize("NFKC", text).translate(_PLAIN).replace("+/-", "\u00b1")
    return " ".join(text.casefold().split())


def _is_mark(character: str) -> bool:
    """Unicode's normal form would turn a raised or circled figure into a digit."""
    raised = unicodedata.decomposition(character).startswith(("<super>", "<sub>", "<circle>"))
    return raised or character in _MARKS or (character.isdigit() and not character.isdecimal())


def _joined(text: str, gaps: str) -> str:
    return re.sub(_THOUSANDS % gaps, lambda found: re.sub("[^0-9]", "", found[0]), text)


def _readings(text: str, counts: tuple[int, ...]) -> set[tuple[Decimal, ...]]:
    found = (_match(text, number, count) for number in (_POINT, _COMMA) for count in counts)
    return {figures for figures in found if figures}


def _is_interval(figures: tuple[Decimal, ...]) -> bool:
    return len(figures) == 3 and figures[1] <= figures[0] <= figures[2]


def _match(text: str, number: str, count: int) -> tuple[Decimal, ...] | None:
    figure = rf"((?:[-+] ?)?{number})"
    ends = rf"{figure}{_BETWEEN}{figure}"
    patterns = {
        1: [figure],
        2: [rf"\(? ?{ends} ?\)?", rf"{figure} ?(?:\u00b1|\() ?{figure} ?\)?"],
        3: [rf"{figure}(?: ?[,;]? ?\( ?| ?; ?|,? ){ends} ?\)?"],
    }
    for pattern in patterns[count]:
        if found := re.fullmatch(pattern, text):
            comma = "." if number == _COMMA else ""
            parts = (part.replace(" ", "").replace(",", comma) for part in found.groups())
            return tuple(_usable(Decimal(part)) for part in parts)
    return None


def _choose(readings: set[tuple[Decimal, ...]], small: bool) -> tuple[Decimal, ...]:
    """A comma may mark decimals, thousands, or the gap between two figures."""
    fewest = min(map(len, readings))
    options = sorted((r for r in readings if len(r) == fewest), key=lambda r: sum(map(abs, r)))
    ordered = [r for r in options if len(r) != 3 or _is_interval(r)] or options[:1]
    if len(ordered) > 1 and not small:
        raise ValueError("has a comma that may mark decimals or thousands. Write it without")
    return ordered[0]


def _usable(figure: Decimal) -> Decimal:
    if not figure.is_finite() or not -30 <= figure.adjusted() <= 30:
        raise ValueError("is not a usable number")
    return figure
