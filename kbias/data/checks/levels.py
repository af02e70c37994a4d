"""Levels that were read as a quantity, or were kept apart though they say the same."""

import re
from collections.abc import Iterator

import numpy as np

from kbias.data import remedies
from kbias.data.checks.base import Advice, Loaded, doubt
from kbias.data.checks.missing_values import without_codes
from kbias.data.checks.names import Named, words
from kbias.data.checks.regression import Adjusted, groups_differ
from kbias.data.checks.values import count_distinct, is_whole, present
from kbias.data.limits import MAX_LEVELS
from kbias.data.roles.values import RARE
from kbias.data.roles.variables import Variable

_CHANCE = 1e-4
"""How often, over all covariates, a quantity may be taken for codes."""
_FEWEST_CODES = 6
"""Among fewer values, a curve cannot be told from codes."""
_EMPTY = frozenset(["smoker", "smoked", "drinker", "user", "patient"])
_TELLING = re.compile(r"no[nt]?|never|ex|pre|post|high|low|other|with(out)?|and|or|plus")
_USUAL = frozenset(["female", "male", "yes", "no"])


def numbered_levels(loaded: Loaded) -> Advice:
    """Codes that were read as a quantity, such as hospital numbers, and so adjust for little."""
    reasons = {}
    for fit in loaded.fits.values():
        for column in fit.covariates:
            if holds_codes(column, fit.adjusted, _CHANCE / len(loaded.covariates)):
                reasons[column.name] = (
                    f"in {fit.source.title} the outcome or the treatment jumps up and down "
                    "from one of its values to the next, as with codes"
                )
    for column in loaded.covariates:
        named = column.kind == "number" and Named.CODES.fits(column.name)
        if named and is_whole(column.values) and count_distinct(without_codes(column.values)) > 2:
            reasons.setdefault(column.name, "its name suggests codes")
    for name, reason in reasons.items():
        yield doubt(
            "numbered-levels",
            name,
            f"Column {name!r} was read as a quantity, but {reason}. If its values have no order, "
            f"add {remedies.listed('--categorical', [name])}.",
        )


def holds_codes(column: Variable, adjusted: Adjusted, level: float) -> bool:
    """Whether a number explains the outcome or the arm far better as levels than as a curve."""
    if column.kind != "number" or not is_whole(column.values):
        return False
    known, design = present(column.values), adjusted.design
    if not _FEWEST_CODES <= len(np.unique(known)) <= min(MAX_LEVELS, len(known) / 4):
        return False
    responses = [(adjusted.outcome, adjusted.response)]
    if not design.in_trial.any() and design.treated.any():
        responses.append((adjusted.treatment, 1.0 * design.treated))
    return any(
        groups_differ(column, residual, raw=raw, cluster=design.cluster) < level
        for residual, raw in responses
    )


def similar_levels(loaded: Loaded) -> Advice:
    """Levels such as 'current' and 'Current smoker'. Rare ones are skipped, for privacy."""
    for column in (column for column in loaded.covariates if column.kind == "levels"):
        name, levels = column.name, column.levels
        rows = np.bincount(present(column.values).astype(np.intp), minlength=len(levels))
        common = [level for level, held in zip(levels, rows, strict=True) if held >= RARE]
        for pairs in filter(None, (*([pair] for pair in _padded(name, common)), _initials(common))):
            both = ", and ".join(f"both {short!r} and {long!r}" for short, long in pairs)
            merging = remedies.rename(name, {long: short for short, long in pairs})
            yield doubt(
                "similar-spelling",
                name,
                f"Column {name!r} has {both}, which were kept apart. "
                f"If they mean the same, add {merging}.",
            )


def _padded(name: str, levels: list[str]) -> Iterator[tuple[str, str]]:
    """Pairs of levels that differ only by a full stop, or by words such as the column's name."""
    stems = {word[:4] for word in words(name).split() if len(word) >= 4}
    meanings: dict[tuple[str, ...], tuple[str, int]] = {}
    for level in levels:
        # Signs count as words, so that 'ER+' is not 'ER-'.
        parts = re.findall(r"[^\W_]+|[^\w\s]", level.casefold())
        if len(parts) > 1 and parts[-1] == "." and level[:-1] in levels:
            yield level[:-1], level
            continue
        rest = tuple(
            part
            for part in parts
            if _TELLING.fullmatch(part) or not (part in _EMPTY or part[:4] in stems)
        )
        if not rest:
            continue
        other, length = meanings.setdefault(rest, (level, len(parts)))
        if other != level and len(rest) in (length, len(parts)) and length != len(parts):
            short, long = sorted((other, level), key=len)
            yield short, long


def _initials(levels: list[str]) -> list[tuple[str, str]]:
    """Letters beside their words. A lone pair may be chance, as with grade 'A' and 'Absent'."""
    spelt = [
        level
        for level in levels
        if re.fullmatch(r"no|(?![ivx]+[abc]?$)[^\W\d_]{3,}", level.casefold())
    ]
    pairs = []
    for letter in (level for level in levels if len(level) == 1):
        found = [word for word in spelt if word.casefold().startswith(letter.casefold())]
        found = [word for word in found if word.casefold() in _USUAL] or found
        if len(found) == 1:
            pairs.append((letter, found[0]))
    return pairs if len(pairs) > 1 else [pair for pair in pairs if pair[1].casefold() in _USUAL]
