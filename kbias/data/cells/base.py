"""First cleaning of a column: one of a few types, no padding, and nulls for missing values."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from kbias.data.cells.numbers import in_days
from kbias.data.cells.spelling import (
    MISSING_WORDS,
    as_number,
    fold,
    level_key,
    listing,
    number_text,
    tidy,
    truth_of,
    written_key,
)
from kbias.data.edits import LevelRename
from kbias.data.log import Log
from kbias.data.sentences import Sentence, counted, held
from kbias.errors import DataError

_YES_AND_NO = ({"1", "0"}, {"y", "n"}, {"t", "f"})
_PADDING = " \t\n\r\u00a0\u202f\u200b\ufeff\u3000"
_SAS_ZERO = 16.0**-65
"""The smallest number of IBM's format, 5.4e-79, as which pandas reads each 0 of an XPT file."""


class UnusableColumnError(DataError):
    """A column of something that is no measurement, and so no default covariate."""

    def __init__(self, where: str, reason: str) -> None:
        super().__init__(f"{where} holds {reason}, not numbers, dates or levels.")
        self.reason = reason


@dataclass(frozen=True)
class Cells:
    """A column of one study: numbers, dates or text."""

    values: pl.Series
    labels: Mapping[str, str] = field(default_factory=dict)
    """Value labels, by the text of their code."""

    def text(self) -> pl.Series:
        if not self.values.dtype.is_float():
            return self.values.cast(pl.String)
        distinct = self.values.drop_nulls().unique()
        spelled = pl.Series([number_text(value) for value in distinct], dtype=pl.String)
        return self.values.replace_strict(distinct, spelled, default=None, return_dtype=pl.String)

    def levels(self) -> list[str]:
        distinct = sorted(value for value in self.values.unique().to_list() if value is not None)
        return list(map(number_text if self.values.dtype.is_float() else str, distinct))

    def labelled(self) -> "Cells":
        """With each code replaced by its label, where it has one."""
        return Cells(self.text().replace(dict(self.labels))) if self.labels else self

    def shown(self, level: str) -> str:
        """A level as its reader knows it: by its label, if it has one."""
        return self.labels.get(level, level)

    def find(self, written: str, *, exactly: bool = False) -> tuple[list[str], bool]:
        """The levels that a user means by this, and whether it is their label.

        Only if nothing is spelled so does 1 stand for yes: SPSS files often code No as 1. With
        `exactly`, levels that differ only in letter case can be told apart.
        """
        levels = self.levels()
        for key in (*((str,) if exactly else ()), written_key, level_key):
            wanted = key(written)
            if found := [code for code, label in self.labels.items() if key(label) == wanted]:
                return found, True
            if found := [level for level in {*levels, *self.labels} if key(level) == wanted]:
                return sorted(found), False
        return [], False

    def is_renumbered(self) -> bool:
        """Whether a label is itself another number, as after Stata's `encode` or a renaming."""
        labels = self.labels.items()
        return any(as_number(label) not in (None, as_number(code)) for code, label in labels)

    def labels_are_values(self) -> bool:
        """Whether the labels, and not the codes, say what was measured."""
        keys = set(map(level_key, self.labels.values()))
        words = keys & {"1", "0"} and truth_of(self.labelled().levels())
        return bool(words) or self.is_renumbered() or any(pair <= keys for pair in _YES_AND_NO)


def clean(
    raw: Cells, codes: Sequence[str], renames: Sequence[LevelRename], where: str, log: Log
) -> Cells:
    values = _plain_type(raw.values, where, log)
    if values.dtype == pl.String:
        if values.str.contains_any(list(_PADDING)).any():  # Looking is cheaper than stripping.
            values = values.str.strip_chars(_PADDING)
        # A word that is to be renamed is a level, as NA is for North America.
        words_for_missing = MISSING_WORDS - {edit.old for edit in renames}
        missing = values.is_in(sorted(words_for_missing)).fill_null(False)
        if missing.any():
            if words := set(values.filter(missing).unique()) - {""}:
                say_missing(words, where, log)
            values = values.set(missing, None)
    values = _with_true_zeros(values, where, log)
    if codes:
        folded = {fold(code) for code in codes}
        coded = [code for code, label in raw.labels.items() if fold(label) in folded]
        values = without_codes(values, [*codes, *coded], where, log)
    return Cells(values, {code: tidy(label) for code, label in raw.labels.items() if label.strip()})


def _with_true_zeros(values: pl.Series, where: str, log: Log) -> pl.Series:
    if values.dtype == pl.String and values.str.ends_with("79").any():
        tiny = values.str.contains(r"^5[.,](39[0-9]*|40?)[eE]-0?79$")
    elif values.dtype.is_float():
        tiny = values.is_between(0.99 * _SAS_ZERO, 1.01 * _SAS_ZERO)
    else:
        return values
    if not tiny.any():
        return values
    log.say(f"{where}: 5.4e-79, which pandas makes of SAS's zeros, was read as 0.")
    return values.set(tiny.fill_null(False), "0" if values.dtype == pl.String else 0.0)


def say_missing(words: Iterable[str], where: str, log: Log) -> None:
    log.say(f"{where}: {listing(sorted(words))} read as missing.")


def without_codes(values: pl.Series, codes: Sequence[str], where: str, log: Log) -> pl.Series:
    """The values, with nulls in place of the user's missing-value codes."""
    numbers = [number for code in codes if (number := as_number(code)) is not None]
    hit = pl.repeat(False, len(values), eager=True)
    if numbers and values.dtype != pl.Date:
        hit |= values.cast(pl.Float64, strict=False).is_in(numbers).fill_null(False)
    if codes and not values.dtype.is_numeric():
        lower = values.cast(pl.String).str.to_lowercase()
        hit |= lower.is_in([code.lower() for code in codes]).fill_null(False)
    if not hit.any():
        return values
    log.say(Sentence(f"{where}: --na made ", counted(int(hit.sum()), "value"), " missing."))
    return values.clear(len(values)).zip_with(hit, values)


def rename_levels(cells: Cells, renames: Sequence[LevelRename], where: str, log: Log) -> Cells:
    """All at once, so that two levels can swap. A label follows its code."""
    of_values: dict[str, str] = {}
    labels, text = dict(cells.labels), cells.text()
    for edit in renames:
        edit.tried = True
        found, by_label = cells.find(edit.old, exactly=True)
        (labels if by_label else of_values).update(dict.fromkeys(found, edit.new))
        if found:
            edit.used = True
            old = map(cells.shown, found) if by_label else found
            shown = held(listing(dict.fromkeys(old)), by=int(text.is_in(found).sum()))
            log.say(Sentence(f"{where}: ", shown, f" renamed to {edit.new!r}."))
    if not of_values:
        return Cells(cells.values, labels)
    renamed = Cells(text.replace(of_values))
    if not labels:
        return renamed
    vacant = set(of_values.values()) - set(cells.levels())
    labels = {code: label for code, label in labels.items() if code not in vacant}
    return Cells(renamed.values, _moved(labels, of_values, renamed))


def _moved(labels: Mapping[str, str], codes: Mapping[str, str], renamed: Cells) -> dict[str, str]:
    """The labels, once these codes are renamed."""
    kept = {code: label for code, label in labels.items() if code not in codes}
    arrivals: dict[str, list[str]] = {}
    for old, new in codes.items():
        if old in labels:
            arrivals.setdefault(new, []).append(labels[old])
    # A code that is merged into another takes its label, and a word needs no other.
    moved = kept | {
        new: found[0] if len(found) == 1 and as_number(new) is not None else new
        for new, found in arrivals.items()
        if new not in kept
    }
    if renamed.levels() == ["0", "1"] and Cells(renamed.values, moved).labels_are_values():
        # Whoever gives yes and no the numbers 0 and 1 means them, either way round.
        return {"0": "No", "1": "Yes"}
    return moved


def _plain_type(values: pl.Series, where: str, log: Log) -> pl.Series:
    kind = values.dtype
    if kind.is_integer() or kind in (pl.String, pl.Date):
        return values
    if kind.is_numeric():
        return values.cast(pl.Float64).fill_nan(None)
    if kind in (pl.Boolean, pl.Categorical, pl.Enum, pl.Null):
        return values.cast(pl.String)
    if kind == pl.Datetime:
        if (values.dt.truncate("1d") != values).any():
            log.say(f"{where}: the time of day was dropped.")
        return values.dt.date()
    if kind == pl.Duration:
        log.say(f"{where}: durations read as days.")
        return in_days(values)
    if kind == pl.Binary:
        # Impala, Hive and older Spark store text without saying that it is text.
        try:
            return values.cast(pl.String)
        except pl.exceptions.PolarsError:
            raise UnusableColumnError(where, "binary data") from None
    raise UnusableColumnError(
        where, "times of day" if kind == pl.Time else f"values of type {kind}"
    )
