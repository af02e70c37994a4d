"""Whether two conditions mean the same group, when there are no rows to try them on."""

import datetime as dt
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold, level_key, listing
from kbias.data.patterns import EVERYTHING, select
from kbias.data.sql.conditions import columns_of
from kbias.data.summaries.model import Summary
from kbias.data.summaries.moments import as_sql, column_keys, members
from kbias.errors import KbiasError, UsageError, did_you_mean
from kbias.numerics.arrays import Mask
from kbias.numerics.sampling import stream

# Enough made-up people to meet each combination of three columns' cuts, by judgement.
PEOPLE = 4000
# Guesses at the columns' types: every one for four columns.
MOST_READINGS = 256
_TEXT = re.compile(r"'((?:[^']|'')*)'")
_NUMBER = re.compile(r"(?<![\w.])[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?")


def columns_in(rules: Iterable[str]) -> list[str]:
    """The columns that some groups are made of."""
    return sorted({name for rule in rules for name in columns_of(rule)})


def wanted_groups(summary: Summary, by: Sequence[str] | None) -> list[str]:
    """The summary's groups; with the columns of `--by`, those of these columns alone."""
    rules = [effect.group for effect in summary.effects]
    return [rule for rule in rules if by is None or column_keys(rule) <= set(map(fold, by))]


def columns_by(
    by: Sequence[str] | None, summary: Summary, others: Sequence[str] = ()
) -> tuple[str, ...] | None:
    """The columns that `--by` chooses. A pattern chooses among those of the published subgroups.

    Naming a column that has no subgroup is an error, as bias in the dropped subgroups would go
    unseen. `others` are the other study's columns, which `!name` may name too.
    """
    if by is None:
        return None
    known = columns_in(wanted_groups(summary, None))
    if not known and list(by) == [EVERYTHING]:
        return ()
    chosen = select(by, "--by", [*known, *others], eligible=known)
    kept = set(map(fold, columns_in(wanted_groups(summary, chosen))))
    for name in chosen:
        if name in by and fold(name) not in kept:
            raise UsageError(
                f"--by names {name!r}, but {summary.source} has no subgroup of that column alone, "
                f"or with others of --by.{did_you_mean(name, [k for k in known if k != name])} "
                + (f"Its subgroups are of {listing(known, 12)}." if known else "Leave --by out.")
            )
    return tuple(chosen)


def pair_groups(ours: Sequence[str], theirs: Sequence[str]) -> dict[str, str]:
    """For each of `theirs` that has one, the condition among `ours` that means the same.

    Each condition is tried once, on people made up for all those on its columns. Only those that
    hold the same people are then compared with each other, so time is linear in their number.
    """
    families: dict[frozenset[str], list[str]] = defaultdict(list)
    for rule in dict.fromkeys([*ours, *theirs]):
        families[column_keys(rule)].append(rule)
    keys: dict[str, object] = {}
    for columns, rules in families.items():
        masks = made_up_members(rules) if len(rules) > 2 and columns else []
        keys |= {
            rule: (columns, masks[at].tobytes() if masks else b"") for at, rule in enumerate(rules)
        }
    free: dict[object, list[str]] = defaultdict(list)
    for rule in ours:
        free[keys[rule]].append(rule)
    paired = {}
    for rule in theirs:
        if found := next((each for each in free[keys[rule]] if same_group(each, rule)), None):
            paired[rule] = found
            free[keys[rule]].remove(found)
    return paired


def same_group(one: str, other: str) -> bool:
    """Whether two conditions agree on made-up people, who lie on, beside and far from each cut."""
    if one == other:
        return True
    if column_keys(one) != column_keys(other):
        return False
    found = made_up_members([one, other])
    return bool(found and (found[0] == found[1]).all())


def are_disjoint(one: str, other: str) -> bool:
    """Whether two conditions on the same columns share nobody."""
    found = made_up_members([one, other]) if column_keys(one) == column_keys(other) else []
    return bool(found) and not (found[0] & found[1]).any()


def share_of(summary: Summary, rule: str) -> float | None:
    """The share of a study's people who are in a group, if its file gives that anywhere.

    A written file has the sizes only under its first outcome, and a weighted trial's has only the
    shares of its baseline table.
    """
    for forest in (summary, *summary.siblings):
        for effect in forest.effects:
            if summary.rows and effect.rows and effect.group == rule:
                return effect.rows / summary.rows
    for line in summary.baseline:
        is_share = line.share is not None or line.count is not None
        if is_share and same_group(_as_condition(line.name), rule):
            return float(line.share or (line.count or 0) / (summary.rows or 1))
    return None


def _as_condition(name: str) -> str:
    """A baseline line that only names a column gives the share of its 1s."""
    sql = as_sql(name, [])
    return sql if re.search(r"[<=>']|\b(in|is|not|between)\b", sql, re.I) else f"{sql} = 1"


def made_up_members(rules: list[str]) -> list[Mask]:
    """Who meets each of some conditions on the same columns; nothing if they cannot be read."""
    names = {fold(name): name for name in columns_of(rules[0])}
    kinds = list(_candidates(" ".join(rules)))
    # The first guess at the columns' types under which all the conditions can be read decides.
    for guess in itertools.islice(itertools.product(kinds, repeat=len(names)), MOST_READINGS):
        rng = stream(0, "pairing")
        people = pl.DataFrame(
            values.gather(rng.integers(len(values), size=PEOPLE)).alias(name)
            for name, values in zip(names.values(), guess, strict=True)
        )
        with suppress(KbiasError):
            found = [members(people, sql, "The group") for sql in rules]
            if any(rows.any() and not rows.all() for rows in found):
                return found
    return []


def texts_in(sql: str) -> list[str]:
    """The text that a condition has in quotes."""
    return [text.replace("''", "'") for text in _TEXT.findall(sql)]


def _candidates(sql: str) -> Iterator[pl.Series]:
    """The values that a column may take if it is a flag, a number, a date or text."""
    texts = texts_in(sql)
    cuts = {float(number) for number in _NUMBER.findall(sql)} | {0.0, 1.0}
    by_size = re.search(r"[<>]|\bbetween\b", sql.replace("<>", "!="), re.I)
    if not by_size and cuts == {0, 1} and _used_as_flag(sql, texts):
        yield pl.Series([0.0, 1.0])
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
