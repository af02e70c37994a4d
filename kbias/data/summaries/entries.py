"""The keys of a summary's tables, read so that each error names its entry."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from kbias.data.cells.spelling import fold
from kbias.errors import DataError, KbiasError, did_you_mean

T = TypeVar("T")
Table = Mapping[str, Any]


@contextmanager
def naming(place: str, joint: str = ", ") -> Iterator[None]:
    """Put the place before the message of any error."""
    try:
        yield
    except KbiasError as problem:
        raise DataError(f"{place}{joint}{problem}") from None


def with_keys(table: Table, keys: Sequence[str]) -> dict[str, Any]:
    """The table with its keys in lower case. A key that is not one of these is an error."""
    found = {_key(key): value for key, value in table.items()}
    if len(found) < len(table):
        raise DataError("a key is given twice, in different letter case.")
    for key in table:
        if _key(key) not in keys:
            hint = did_you_mean(key, keys) or f" The keys are: {', '.join(keys)}."
            raise DataError(f"{key!r} is not a key.{hint}")
    return found


def _key(written: str) -> str:
    return fold(written).replace(" ", "_")


def get(table: Table, key: str, read: Callable[[Any], T]) -> T | None:
    """A key's value, by one of the readers in `values`, or None if it is absent."""
    if key not in table:
        return None
    value = table[key]
    try:
        return read(value)
    except ValueError as problem:
        items = value if isinstance(value, list) else [value]
        shown = ", ".join(repr(item) if isinstance(item, str) else str(item) for item in items)
        shown = f"[{shown}]" if isinstance(value, list) else shown
        raise DataError(f"{key} = {shown[:120]} {problem}.") from None
