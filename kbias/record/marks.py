"""What JSON cannot hold in place: what may be said of a masked number, and a sentence's parts.

In a file, a masked number is null and a sentence is a string. Two tables beside them, `masked` and
`sentences`, have the rest, each under a path such as `data.rct.left_out[0].rows`.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from kbias.data.sentences import Private, Sentence

Parts = list[str | Private]
_TABLES = ("masked", "sentences")


@dataclass(frozen=True)
class Masked:
    """A number that is withheld. It prints as its text, whatever the format."""

    text: str = "masked"
    """Or all that may be said of it: "<5", a range of counts, "at least 90", "<1%" or ">99%"."""

    def __str__(self) -> str:
        return self.text

    def __format__(self, spec: str) -> str:
        return self.text

    @property
    def few(self) -> bool:
        """Whether it is a count that was itself too small to show."""
        return self.text.startswith("<") and self.text[1:].isdigit()

    @property
    def ends(self) -> tuple[int, ...]:
        """The least that the count can be, and the most, as far as its text says."""
        found = tuple(int(each.replace(",", "")) for each in re.findall(r"\d[\d,]*", self.text))
        return (1, found[0] - 1) if self.few else found or (0,)


Count = int | Masked


def least(count: Count | None) -> int:
    """The fewest people that a count can stand for."""
    return count.ends[0] if isinstance(count, Masked) else count or 0


def middle(count: Count) -> float | None:
    """A count, or the middle of the range that is given for it; `None` if it has neither."""
    if not isinstance(count, Masked):
        return count
    return sum(count.ends) / 2 if len(count.ends) == 2 and not count.few else None


def is_most(share: float | Masked) -> bool:
    """Whether a share is over a half."""
    return share.text.startswith(">") if isinstance(share, Masked) else share > 0.5


def packed(record: Mapping[str, Any]) -> dict[str, Any]:
    """A copy that is strict JSON. Each `Masked` and `Sentence` moves to its table.

    NaN and infinity become `None`.
    """
    tables = {key: dict(record.get(key, {})) for key in _TABLES}

    def plain(value: Any, path: str) -> Any:
        if isinstance(value, Masked):
            tables["masked"][path] = value.text
            return None
        if isinstance(value, Sentence) and any(isinstance(p, Private) for p in value.parts):
            tables["sentences"][path] = msgspec.to_builtins(list(value.parts), enc_hook=str)
        if isinstance(value, float):
            return value if math.isfinite(value) else None
        return str(value) if isinstance(value, str) else value

    return mapped(record, plain) | {key: table for key, table in tables.items() if table}


def unpacked(record: Mapping[str, Any], masked: Callable[[str], Any] = Masked) -> dict[str, Any]:
    """A copy without the tables, in which each `Masked` and `Sentence` is back in its place."""
    texts, sentences = (record.get(key, {}) for key in _TABLES)

    def marked(value: Any, path: str) -> Any:
        if value is None and path in texts:
            return masked(texts[path])
        if isinstance(value, str) and path in sentences:
            return Sentence(*msgspec.convert(sentences[path], Parts))
        return value

    return mapped(record, marked)


def mapped(record: Mapping[str, Any], change: Callable[[Any, str], Any]) -> dict[str, Any]:
    """A copy without the tables, in which each scalar is what `change` makes of it and its path."""

    def walk(value: Any, path: str) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, dict):
            return {str(key): walk(each, f"{path}.{key}") for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [walk(each, f"{path}[{at}]") for at, each in enumerate(value)]
        return change(value, path)

    return {key: walk(value, key) for key, value in record.items() if key not in _TABLES}
