"""The ways in which settings are written: in a flag, in `kbias.toml` and as a keyword."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from kbias.components.base import Component
from kbias.errors import did_you_mean
from kbias.settings.codes import codes
from kbias.settings.values import convert, join_list, split_at_commas, split_list

Value: TypeAlias = str | float | bool
Values: TypeAlias = Value | Iterable[Any]
Names: TypeAlias = str | Iterable[str]
Entries: TypeAlias = Names | Mapping[str, Any]
Choice: TypeAlias = str | Mapping[str, Any] | Component

_TEXTS = tuple[str, ...]
_NUMBERS_OF_A_STUDY = re.compile(r"(rct|obs):\s*-?\d+(\s*,\s*-?\d+)*")


@dataclass(frozen=True, kw_only=True)
class Notation:
    """How one kind of setting is read and written. A `ValueError` follows the setting's name."""

    accepts: Any = None
    """The keyword's type, if it is wider than the field's."""
    read: Callable[[Any], Any] | None = None
    """Any value as the field's type, if `convert` alone cannot do it."""
    split: Callable[[str], Sequence[str]] | None = None
    """The items in the text of one flag, if the flag may be repeated."""
    join: Callable[[Any], Sequence[str]] = lambda items: [join_list(items)]
    """The texts of the flags that give a list."""
    once: bool = False
    """Whether a second flag is an error. Otherwise, of a scalar's flags, the last one holds."""
    adds: bool = False
    """Whether a flag adds to the items of `kbias.toml`, where others replace them."""
    by_study: str = ""
    """What follows `rct` or `obs` in an item that is for one study alone."""


def _distinct(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(convert(value, _TEXTS)))


def _arm(value: Any) -> tuple[str, ...] | None:
    return None if isinstance(value, str) and not value else _filled(_distinct(value))


def _filled(items: Iterable[Any]) -> tuple[Any, ...]:
    if not (found := tuple(items)):
        raise ValueError("is empty")
    return found


def _listed(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else [value]


def _table(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        if not os.fspath(value):
            raise ValueError("is empty")
        return os.fspath(value)
    if isinstance(value, bool | int | float | list | tuple | Mapping):
        raise ValueError(f"must be one path or a data frame, not {type(value).__name__}")
    return value


def _tables(value: Any) -> Any:
    if isinstance(value, Mapping) and value:
        return {str(name): _table(table) for name, table in value.items()}
    return _filled(map(_table, _listed(value)))


def _formulas(value: Any, *, named: bool = False) -> tuple[str, ...]:
    """`{"obs": "age > 40"}`, and if `named` `{"old": "age >= 75"}`, as the flags write them."""
    if isinstance(value, str):
        return (value,) if value.strip() else ()
    if not isinstance(value, Mapping):
        return tuple(convert(value, _TEXTS))
    items = []
    for name, inner in value.items():
        if named and name not in ("rct", "obs"):
            items.append(f"{name}={convert(inner, str)}")
        else:
            items += _of_study(name, _formulas(inner, named=named))
    return tuple(items)


def _of_study(study: str, items: Iterable[str]) -> list[str]:
    if study not in ("rct", "obs"):
        raise ValueError(f"may be given for rct and for obs, not for '{study}'")
    return [f"{study}:{item}" for item in items]


def _split_codes(text: str) -> list[str]:
    return split_list(text, by_study=True)


def _codes(value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        value = [item for name, inner in value.items() for item in _of_study(name, _codes(inner))]
    found: list[str] = []
    for item in _split_codes(value) if isinstance(value, str) else convert(value, _TEXTS):
        # An item of a list is one code, which may hold a comma; but not "rct:1,2".
        found += _split_codes(item) if _NUMBERS_OF_A_STUDY.fullmatch(item) else [item]
    return _distinct(found)


def _edits(value: Any) -> tuple[str, ...]:
    """`{"bmi": [-99, 999]}` and `{"sex": {"M": "male"}}` as the flags write them."""
    if not isinstance(value, Mapping):
        return _distinct(value)
    items = []
    for name, inner in value.items():
        if isinstance(inner, Mapping):
            items += [f"{name}:{convert(k, str)}={convert(v, str)}" for k, v in inner.items()]
        else:
            listed = convert([inner] if isinstance(inner, str) else inner, _TEXTS)
            items += [f"{name}={item}" for item in listed]
    return _distinct(items)


def _split_missing(text: str) -> list[str]:
    items = split_list(text)
    named = ["=" in item for item in items]
    if named != sorted(named):  # A bare code follows one that names its column.
        raise ValueError(
            f"{text} is ambiguous. Name the column before each of its codes "
            "(bmi=-99,bmi=999), and put the codes for all columns first"
        )
    return items


def _accepted(value: Any) -> tuple[str, ...]:
    items = []
    for item in _distinct(value):
        code, colon, column = (part.strip() for part in item.partition(":"))
        if code not in codes():
            hint = did_you_mean(code, codes()) or " Copy each code from the message that gives it."
            raise ValueError(f"knows no code '{code}'.{hint}".rstrip("."))
        items.append(code + colon + column if column else code)
    return tuple(items)


def split_specs(text: str) -> list[str]:
    """The components in a list such as `kernel:rank=64,exact=false,scan`."""
    specs: list[str] = []
    for piece in filter(str.strip, split_at_commas(text)):
        if specs and ":" in specs[-1] and not re.match(r"\s*[A-Za-z][\w-]*\s*(:|$)", piece):
            specs[-1] += f",{piece}"
        else:
            specs.append(piece.strip())
    return specs


def _tests(value: Any) -> tuple[Any, ...]:
    if isinstance(value, Mapping) and all(isinstance(v, Mapping) for v in value.values()):
        return _filled({name: options} for name, options in value.items())
    return _filled(split_specs(value) if isinstance(value, str) else _listed(value))


def _one_flag_each(items: Iterable[str]) -> list[str]:
    """In one flag, a bare code would share the prefix of the code before it."""
    return [join_list([code]) for code in items]


PLAIN = Notation()
VALUE = Notation(accepts=Value)
ONCE = Notation(once=True)
READING = Notation(accepts=str | int, once=True, by_study="=")
TABLE = Notation(read=_table, once=True)
TABLES = Notation(read=_tables, split=lambda text: [text], join=list)
OUTCOMES = Notation(
    accepts=Names,
    read=lambda value: tuple(convert(item, str | None) for item in _listed(value)),
    split=lambda text: [text],
    join=lambda names: [name or "" for name in names],
)
NAMES = Notation(accepts=Names, read=_distinct, split=split_list)
ACCEPTED = replace(NAMES, read=_accepted, adds=True)
ARM = replace(NAMES, accepts=Values, read=_arm)
CODES = Notation(accepts=Values, read=_codes, split=_split_codes, join=_one_flag_each, by_study=":")
RENAMES = Notation(accepts=Entries, read=_edits, split=split_list, adds=True, by_study=":")
MISSING_CODES = replace(
    CODES,
    read=lambda value: _edits(_split_missing(value) if isinstance(value, str) else value),
    split=_split_missing,
    adds=True,
)
CONDITIONS = replace(
    RENAMES, read=lambda value: _distinct(_formulas(value)), split=_formulas, join=list
)
# A formula that is given twice is applied twice.
FORMULAS = replace(CONDITIONS, read=lambda value: _formulas(value, named=True))
NUMBERS = Notation(
    # Adding 0 turns -0 into 0.
    read=lambda value: tuple(convert(item, float) + 0 for item in convert(value, _TEXTS)),
    split=split_list,
)
COMPONENT = Notation(accepts=Choice, read=lambda value: value)
LEARNER = replace(COMPONENT, accepts=Any)
TESTS = Notation(
    accepts=Choice | Sequence[Choice],
    read=_tests,
    split=split_specs,
    join=lambda specs: [",".join(specs)],
)
