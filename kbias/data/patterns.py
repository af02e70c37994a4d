"""Lists of columns in which an item may be a pattern, such as `cond_*`, or `!name`."""

import re
from collections.abc import Iterable, Sequence

from kbias.data.cells.spelling import fold, listing
from kbias.errors import UsageError, did_you_mean

EVERYTHING = "*"
_WILDCARDS = {"*": "(.*)", "?": "(.)"}


def is_pattern(item: str) -> bool:
    return any(wildcard in item for wildcard in _WILDCARDS)


def matching(pattern: str, names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """The names that fit, in any letter case, each with the text that its wildcards stand for."""
    pieces = (
        _WILDCARDS.get(sign) or re.escape(sign) for sign in re.sub(r"\*+", "*", fold(pattern))
    )
    expression = re.compile("".join(pieces))
    fits = {name: expression.fullmatch(fold(name)) for name in names if name}
    return {name: fit.groups() for name, fit in fits.items() if fit}


def select(
    items: Sequence[str],
    flag: str,
    columns: Sequence[str],
    *,
    eligible: Sequence[str] | None = None,
    everything: Sequence[str] | None = None,
) -> list[str]:
    """The columns that the items of a flag choose, in the order given.

    A pattern chooses among the `eligible` columns, and `*` chooses `everything`. An exact name
    beats a pattern. One that is no column is passed on, so that the caller can say who lacks it.
    """
    eligible = columns if eligible is None else eligible
    everything = eligible if everything is None else everything
    known = set(map(fold, columns))
    exclusions = [item for item in items if item.startswith("!") and fold(item) not in known]
    if exclusions and len(exclusions) == len(items):
        raise UsageError(
            f"{flag} only says what to leave out. Say what to take too, as in "
            f"{flag} '*,{exclusions[0]}'."
        )
    left_out = {fold(name) for item in exclusions for name in _excluded(item, flag, columns)}
    passed_over = left_out | set(map(fold, items))
    chosen = []
    for item in items:
        if item in exclusions:
            continue
        if fold(item) in known or not is_pattern(item):
            if fold(f"!{item}") in map(fold, exclusions):
                raise UsageError(f"{flag} has both {item!r} and '!{item}'. Keep one.")
            chosen.append(item)
            continue
        found = list(matching(item, everything if item == EVERYTHING else eligible))
        if not found:
            choices = f" It can choose among {listing(eligible, 12)}." if eligible else ""
            raise UsageError(f"The pattern {item!r} in {flag} matches no column.{choices}")
        chosen += [name for name in found if fold(name) not in passed_over]
    return list(dict.fromkeys(chosen))


def _excluded(item: str, flag: str, columns: Sequence[str]) -> list[str]:
    exact = [name for name in columns if fold(name) == fold(item[1:])]
    if found := exact or list(matching(item[1:], columns)):
        return found
    raise UsageError(f"{item!r} in {flag} matches no column.{did_you_mean(item[1:], columns)}")
