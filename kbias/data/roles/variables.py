"""One column of both studies, brought to one type and one spelling."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import polars as pl

from kbias.data import conversion, limits, remedies
from kbias.data.cells.base import Cells
from kbias.data.cells.labels import read_by_labels
from kbias.data.cells.spelling import (
    as_number,
    fold,
    level_key,
    listing,
    number_text,
    tidy,
    truth_of,
)
from kbias.data.log import Log
from kbias.data.roles.values import RARE, tally
from kbias.data.sentences import Sentence, held, joined
from kbias.data.source import Source
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Variable:
    name: str
    kind: Literal["number", "date", "levels"]
    values: Floats
    """Numbers, days since 1970, or positions in `levels`; NaN where missing."""
    levels: tuple[str, ...] = ()

    @cached_property
    def key(self) -> str:
        """Equal for spellings of its name."""
        return fold(self.name)

    def take(self, rows: Ints) -> "Variable":
        return replace(self, values=self.values[rows])

    def show(self, value: float) -> str:
        """For a message. An extreme is one person's value, so numbers and dates are rounded."""
        if self.kind == "levels":
            return listing([self.levels[int(value)]])
        if self.kind == "date":
            return f"about {np.datetime64(int(value), 'D').astype('datetime64[M]')}"
        rounded = (
            value if float(value).is_integer() and abs(value) < 3000 else float(f"{value:.2g}")
        )
        return number_text(value) if rounded == value else f"about {number_text(rounded)}"

    def series(self) -> pl.Series:
        values = pl.Series(self.values, nan_to_null=True)
        if self.kind == "date":
            values = values.cast(pl.Int32).cast(pl.Date)
        elif self.kind == "levels":
            levels = pl.Series(self.levels, dtype=pl.Enum(self.levels))
            values = levels.gather(values.cast(pl.UInt32))
        return values.alias(self.name)


def read_variable(name: str, sources: Sequence[Source], *, categorical: bool = False) -> Variable:
    """The column of each source in turn, stacked."""
    log = sources[0].log
    categorical = categorical or _is_factor(name, sources)
    parts = read_by_labels(name, sources, categorical=categorical)
    if categorical:
        return as_levels(name, parts, log)
    typed = [
        conversion.typed(source, name, part.values)
        for source, part in zip(sources, parts, strict=True)
    ]
    if any(values.dtype == pl.String for values in typed):
        typed = _yes_and_no_as_numbers(name, typed, log)
    kinds = [
        "numbers" if values.dtype.is_numeric() else "dates" if values.dtype == pl.Date else "levels"
        for values in typed
    ]
    if len(set(kinds)) > 1:
        held = [
            f"{kind} in {source.title} ({listing(Cells(values.head(1000)).levels()[:4])})"
            for kind, source, values in zip(kinds, sources, typed, strict=True)
        ]
        if set(kinds) == {"numbers", "dates"}:
            raise DataError(
                f"Column {name!r} holds {' but '.join(held)}. Spreadsheets store dates as counts "
                "of days: format the column as dates, and save it again."
            )
        raise DataError(
            f"Column {name!r} holds {' but '.join(held)}. Match them with "
            f"{remedies.rename(name, {'OLD': 'NEW'})}, declare missing values with --na, or use "
            "--categorical."
        )
    if kinds[0] == "levels":
        return as_levels(name, [Cells(values) for values in typed], log)
    arrays = [
        conversion.floats(source, name, values.to_physical())
        for source, values in zip(sources, typed, strict=True)
    ]
    return Variable(name, "date" if kinds[0] == "dates" else "number", np.concatenate(arrays))


def _is_factor(name: str, sources: Sequence[Source]) -> bool:
    """Codes that every study declares to be levels. Two make the same model either way, and many
    are more likely a measurement that one stray word turned into a factor."""
    return all(
        source.is_factor(name) and 2 < source.cells(name).values.drop_nulls().n_unique() <= 20
        for source in sources
    )


def as_levels(name: str, parts: Sequence[Cells], log: Log, *, limited: bool = True) -> Variable:
    """Levels matched across spellings. Each keeps the first study's commonest one."""
    distinct = max(part.values.n_unique() for part in parts)
    if limited and distinct > 10 * limits.MAX_LEVELS:  # far too many to be only spellings
        raise _too_many_levels(name, sum(part.values.n_unique() for part in parts))
    texts = [part.text() for part in parts]
    spellings: dict[str, list[str]] = {}
    holders: Counter[str] = Counter()
    tallies = [tally(Cells(text)) for text in texts]
    key_of = _keys({level for counts in tallies for level in counts})
    for counts in tallies:
        for level in sorted(counts, key=lambda level: (-counts[level], level)):
            holders[level] += counts[level]
            known = spellings.setdefault(key_of[level], [])
            if level not in known:
                known.append(level)
    if limited and len(spellings) > limits.MAX_LEVELS:
        raise _too_many_levels(name, len(spellings))
    keys = sorted(spellings, key=_alphabetical)
    levels = [
        key if as_number(spellings[key][0]) is not None else tidy(spellings[key][0]) for key in keys
    ]
    if matched := [key for key in keys if len(spellings[key]) > 1]:
        # A spelling that few rows have may be a note about one patient, so the record can mask it.
        common = [key for key in matched if sum(map(holders.__getitem__, spellings[key])) >= RARE]
        said: list[str] = [
            joined(" = ", (held(repr(level), by=holders[level]) for level in spellings[key]))
            for key in common[:6]
        ]
        if rest := len(matched) - len(said):
            said.append(f"and {rest} more" if said else "the spellings of rare ones")
        log.say(Sentence(f"Levels of {name!r} were matched: ", joined("; ", said), "."))
    codes = {level: code for code, key in enumerate(keys) for level in spellings[key]}
    values = pl.concat(texts).replace_strict(codes, default=None, return_dtype=pl.Float64)
    return Variable(name, "levels", values.to_numpy(), tuple(levels))


def _too_many_levels(name: str, levels: int) -> DataError:
    return DataError(
        f"Column {name!r} has {levels:,} levels, and the limit is {limits.MAX_LEVELS}. Group them, "
        "or leave it out of --covariates."
    )


def _keys(levels: set[str]) -> dict[str, str]:
    """Y and N are yes and no if all four are there, whatever other levels there are."""
    keys = {level: level_key(level) for level in levels}
    if not {"y", "n", "yes", "no"} <= set(map(fold, levels)):
        return keys
    return {level: {"y": "1", "n": "0"}.get(key, key) for level, key in keys.items()}


def _alphabetical(key: str) -> tuple[bool, float, str]:
    number = as_number(key)
    return (number is None, number or 0.0, key)


def _yes_and_no_as_numbers(name: str, typed: list[pl.Series], log: Log) -> list[pl.Series]:
    if any(values.n_unique() > 12 for values in typed):
        return typed
    truth = truth_of(level for values in typed for level in Cells(values).levels())
    # Where both studies say yes and no, the words stay: they make the better rule.
    if truth is None or any(
        set(map(fold, truth)) <= words for words in ({"yes", "no"}, {"y", "n"})
    ):
        return typed
    log.say(f"Column {name!r}: {conversion.describe_truth(truth)}.")
    return [
        Cells(values).text().replace_strict(truth, default=None, return_dtype=pl.Float64)
        for values in typed
    ]
