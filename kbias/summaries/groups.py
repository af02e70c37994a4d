"""Whether two conditions mean the same group, when there are no rows to try them on."""

import datetime as dt
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold, level_key
from kbias.data.sql.conditions import columns_of
from kbias.errors import KbiasError
from kbias.numerics.sampling import stream
from kbias.summaries.moments import members

PEOPLE = 4000
MOST_READINGS = 256
_TEXT = re.compile(r"'((?:[^']|'')*)'")
_NUMBER = re.compile(r"(?<![\w.])[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?")


def same_group(one: str, other: str) -> bool:
    """They must agree on made-up people whose values lie on, beside and far from every cut."""
    if one == other:
        return True
    names = {fold(name): name for name in columns_of(one)}
    if names.keys() != set(map(fold, columns_of(other))):
        return False
    kinds = list(_candidates(f"{one} {other}"))
    # The first guess at the columns' types under which both conditions can be read decides.
    for guess in itertools.islice(itertools.product(kinds, repeat=len(names)), MOST_READINGS):
        rng = stream(0, "pairing")
        people = pl.DataFrame(
            values.gather(rng.integers(len(values), size=PEOPLE)).alias(name)
            for name, values in zip(names.values(), guess, strict=True)
        )
        with suppress(KbiasError):
            first, second = (members(people, sql, "The group") for sql in (one, other))
            if first.any() and not first.all():
                return bool((first == second).all())
    return False


def _candidates(sql: str) -> Iterator[pl.Series]:
    """The values that a column may take if it is a flag, a number, a date or text."""
    texts = [text.replace("''", "'") for text in _TEXT.findall(sql)]
    cuts = {float(number) for number in _NUMBER.findall(sql)} | {0.0, 1.0}
    if not re.search(r"[<>]|\bbetween\b", sql.replace("<>", "!="), re.I) and cuts == {0, 1}:
        yield from [pl.Series([0.0, 1.0])] * _used_as_flag(sql, texts)
    near = [
        side * cut + step
        for cut in sorted(cuts)
        for side in (1, 1, -1)
        for step in (-1e-6, 0, 1e-6)
    ]
    yield pl.Series([*near * (1 + 100 // len(near)), *np.geomspace(1e-3, 1e5, 100)])
    days = [dt.date.fromisoformat(t) for t in texts if _is_date(t)]
    if days:
        yield pl.Series([day + dt.timedelta(step) for day in days for step in (-1, 0, 1)])
    yield pl.Series([*{level_key(text): text for text in texts}.values(), "\0other"])
    yield pl.Series([0.0, 1.0])


def _used_as_flag(sql: str, texts: list[str]) -> bool:
    """`stage = 0` is not the opposite of `stage = 1`, but `diabetes = 'no'` is that of 'yes'."""
    words = {level_key(text) for text in texts}
    return bool(re.search(r"\b(true|false)\b", sql, re.I)) or bool(words and words <= {"0", "1"})


def _is_date(text: str) -> bool:
    with suppress(ValueError):
        return bool(dt.date.fromisoformat(text)) and len(text) == 10
    return False
