"""Turn what people write, in a flag, a file or a keyword, into a value of the declared type."""

import datetime
import json
import math
import numbers
import os
import re
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Any, Literal

_ITEM = re.compile(r'\s*+(?:"((?:[^"]|"")*)"\s*|(?!")([^,]*))(?:,|\Z)')
_STUDY = re.compile(r"\s*((?:rct|obs):)", re.IGNORECASE)
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def convert(value: Any, kind: Any) -> Any:
    """`value` as a `kind`, or a `ValueError` whose message follows the name of the setting."""
    if isinstance(value, numbers.Number) or type(value).__module__ == "numpy":
        value = value.tolist() if hasattr(value, "tolist") else value
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Union, types.UnionType):
        return _either(value, members)
    if origin is Literal:
        for member in members:
            if as_text(member) == as_text(value):
                return member
        raise ValueError(f"must be {' or '.join(map(as_text, members))}, not {value!r}")
    if tuple in (origin, kind):
        return _several(value, members[0] if members else Any)
    if kind is bool:
        if as_text(value).lower() not in _TRUTHS:
            raise ValueError(f"must be true or false, not {value!r}")
        return _TRUTHS[as_text(value).lower()]
    if kind in (int, float):
        return _number(value, whole=kind is int)
    if kind is str:
        if not isinstance(value, str | numbers.Number | datetime.date | os.PathLike):
            raise ValueError(f"must be one piece of text, not {type(value).__name__}")
        return as_text(value)
    return value


def as_text(value: Any) -> str:
    """A value as it is written in a flag, such that `convert` reads it back."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple | list):
        plain = all(isinstance(item, int) and item >= 0 for item in value)
        return ("-" if plain else ",").join(map(as_text, value))
    return str(os.fspath(value) if isinstance(value, os.PathLike) else value)


def plain(value: Any) -> Any:
    """A value that strict JSON can hold."""
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        return plain(value.tolist()) if hasattr(value, "tolist") else " ".join(repr(value).split())


def split_list(text: str, *, by_study: bool = False) -> list[str]:
    """The comma-separated items of `text`. Double quotes protect a comma, as in a CSV file.

    With `by_study`, `rct:1,2,obs:3` gives `rct:1`, `rct:2` and `obs:3`.
    """
    items, position, study = [], 0, ""
    while position < len(text):
        if by_study and (prefix := _STUDY.match(text, position)):
            study, position = prefix[1].lower(), prefix.end()
        match = _ITEM.match(text, position)
        if match is None:
            raise ValueError(f"has a misplaced double quote in {text!r}")
        quoted, bare = match.groups()
        if item := bare.strip() if quoted is None else quoted.replace('""', '"'):
            items.append(study + item)
        position = match.end()
    return items


def for_study(items: Iterable[str], study: str) -> list[str]:
    """The items that apply to "rct" or to "obs", in order and without their prefixes."""
    found = []
    for item in items:
        prefix = _STUDY.match(item)
        if prefix is None or prefix[1].lower() == f"{study}:":
            found.append(item[prefix.end() if prefix else 0 :].strip())
    return found


def join_list(items: Iterable[str]) -> str:
    """The text that `split_list` turns into `items`."""
    return ",".join(
        '"' + item.replace('"', '""') + '"' if re.search(r'[,"]|^\s|\s$', item) else item
        for item in items
    )


def _either(value: Any, members: tuple[Any, ...]) -> Any:
    if type(None) in members and (value is None or (isinstance(value, str) and not value)):
        return None
    problems = []
    # Text comes last, since any number can be read as text.
    for member in sorted((m for m in members if m is not type(None)), key=lambda m: m is str):
        try:
            return convert(value, member)
        except ValueError as problem:
            problems.append(problem)
    raise problems[0]


def _several(value: Any, member: Any) -> tuple[Any, ...]:
    if isinstance(value, str) and member in (int, float):
        value = [item for item in re.split(r",|(?<=[\d.])-", value) if item.strip()]
    elif isinstance(value, str):
        value = split_list(value)
    elif isinstance(value, Mapping) or value is None:
        raise ValueError(f"must be a list, not {value!r}")
    elif isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    elif not isinstance(value, Iterable):
        value = [value]
    return tuple(convert(item, member) for item in value)


def _number(value: Any, *, whole: bool) -> float:
    wanted = "a whole number" if whole else "a finite number"
    if whole and re.fullmatch(r"-?\d{1,100}", as_text(value)):
        return int(value)  # A float would round a large one.
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (whole and not number.is_integer()):
        comma = isinstance(value, str) and re.fullmatch(r"-?\d+,\d+", value) and not whole
        raise ValueError(
            f"must be {wanted}{', with a decimal point' if comma else ''}, not {value!r}"
        )
    return int(number) if whole else number


def split_at_commas(text: str) -> list[str]:
    """Split at the commas outside quotes and brackets, so that a SQL expression stays whole."""
    pieces, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "'\"`":
            quote = character
        elif character in "([":
            depth += 1
        elif character in ")]":
            depth -= 1
        elif character == "," and depth <= 0:
            pieces.append("")
            continue
        pieces[-1] += character
    return pieces
