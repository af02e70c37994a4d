"""People with several rows: periods of follow-up, endpoints, visits and imputed copies."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kbias.data.cells.spelling import count, fold, number_text
from kbias.data.checks.spare import Spare, chance_of_a_tie, is_whole
from kbias.data.order import dense_rank
from kbias.data.roles.identifiers import may_be_one, words
from kbias.data.roles.values import holds
from kbias.data.roles.variables import Variable
from kbias.data.sql.conditions import literal, quote_name
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Ints
from kbias.settings.fields import DataSettings

_IMPUTATION = re.compile(r"(.* )?(imp|imput\w*|impno|impnum|implicate|mi|mj|mi m|mult)( .*)?")
_ENDPOINT = re.compile(r"param(cd|n|eter)?|(.* )?end ?point( .*)?|(e|event |outcome )(type|name)")
_VISIT = re.compile(r"(.* )?(a?visit\w*|week|month|day|year|wave|period|time ?(point)?|atpt)( .*)?")
_MOST_LAYERS = 200
_MOST_PAIRS = 40_000


@dataclass(frozen=True)
class _Pairs:
    """Rows that follow one another, by outcome, within one value of a column."""

    name: str | None
    before: Ints
    after: Ints

    def agree(self, values: Floats) -> float:
        first, second = values[self.before], values[self.after]
        return float(np.mean((first == second) | (np.isnan(first) & np.isnan(second))))


def check_repeats(spare: Spare, settings: DataSettings) -> set[str]:
    """Stop or warn, and return the names of the columns that were accounted for."""
    if holds(spare.source, settings.counts):
        return set()
    groups = list(_groups(spare, settings))
    for pairs in groups:
        if start := _start_column(spare, pairs, settings):
            raise DataError(
                f"In {spare.source.title}, each row of one {pairs.name!r} starts, at {start!r}, "
                "where the one before it stops, so rows are periods and not people. Join them "
                f"with --entry {start!r} --cluster {pairs.name!r}."
            )
    people = next((pairs for pairs in groups if _are_people(spare, pairs)), None)
    layer = _layer_within(spare, people) if people else None
    layer = layer or next((c for c in spare.columns if _stacks_copies(spare, c)), None)
    if layer is not None:
        _tell_of_layers(spare, layer, people, settings)
        return {layer.name, *([people.name or ""] if people else [])}
    if found := _warn_of_nameless_periods(spare, settings):
        return {found}
    if people is not None and _warn_of_shared_outcome(spare, people):
        return {people.name or ""}
    named = [pairs for pairs in groups if pairs is people or may_be_one(pairs.name or "")]
    if settings.cluster is not None and (people is None or holds(spare.source, settings.cluster)):
        return set()
    for pairs in named:
        _warn_of_identifier(spare, pairs, is_person=pairs is people)
    return {pairs.name or "" for pairs in named}


def _groups(spare: Spare, settings: DataSettings) -> Iterator[_Pairs]:
    """The columns that may name a person or a group, the likeliest first."""
    columns = sorted(spare.columns, key=lambda column: not may_be_one(column.name))
    if spare.design.cluster is not None and holds(spare.source, settings.cluster):
        columns.insert(0, Variable(settings.cluster or "", "number", spare.design.cluster * 1.0))
    asked = set(
        map(fold, [*(settings.covariates or ()), *settings.categorical, *(settings.by or ())])
    )
    for column in columns:
        named = may_be_one(column.name) or column.name == settings.cluster
        sample = column.values[spare.sample]
        if column.kind == "date" or (
            fold(column.name) in asked and column.name != settings.cluster
        ):
            continue
        if named and any(column is other for other in spare.covariates):
            continue  # a few shared codes
        least = 10 if named else max(30, len(sample) // 30)
        if (named or is_whole(sample)) and len(np.unique(sample[~np.isnan(sample)])) >= least:
            pairs = _pairs(spare, column.name, column.values)
            if len(pairs.after) >= (1 if named else 30):
                yield pairs


def _pairs(spare: Spare, name: str | None, values: Floats) -> _Pairs:
    rows = np.flatnonzero(~np.isnan(values))
    if len(rows) > _MOST_PAIRS and len(np.unique(values[spare.sample])) > 2000:
        # A sample of values, and not of rows, keeps each person's rows together.
        rows = rows[values[rows] * 0.6180339887 % 1 < _MOST_PAIRS / len(rows)]
    rows = rows[: 5 * _MOST_PAIRS]
    rows = rows[np.lexsort((spare.design.outcome[rows], values[rows]))]
    same = values[rows[1:]] == values[rows[:-1]]
    return _Pairs(name, rows[:-1][same], rows[1:][same])


def _start_column(spare: Spare, pairs: _Pairs, settings: DataSettings) -> str | None:
    design = spare.design
    if design.event is None or len(pairs.after) < 10:
        return None
    starts = {column.name: column.values for column, _ in spare.numbers()}
    if design.entry is not None and settings.entry is not None:
        starts = {settings.entry: design.entry}
    stop, next_stop = design.outcome[pairs.before], design.outcome[pairs.after]
    for name, values in starts.items():
        step = values[pairs.after] - stop
        # Days that are counted with both ends included leave a step of 1.
        meets = np.isclose(step, 0, atol=1e-6) | ((step == 1) & (stop > 20))
        if pairs.name is None:
            meets &= ~design.event[pairs.before]
        if (meets & (next_stop > stop)).mean() >= 0.8:
            return name
    return None


def _warn_of_nameless_periods(spare: Spare, settings: DataSettings) -> str | None:
    """With no identifier, a person's periods still share their covariates."""
    design = spare.design
    if design.event is None or not spare.covariates or spare.size > 10 * _MOST_PAIRS:
        return None
    timed = design.entry is not None or any(
        (values < design.outcome[spare.sample]).all() and (values == 0).any()
        for _, values in spare.numbers()
    )
    if not timed:
        return None
    person = dense_rank([*(column.values for column in spare.covariates), design.treated])
    pairs = _pairs(spare, None, person * 1.0)
    if start := _start_column(spare, pairs, settings):
        spare.source.log.warn(
            "start-stop-rows",
            f"In {spare.source.title}, rows with the same covariates start, at {start!r}, where "
            "another stops, so they seem to be periods and not people. Add a column that names "
            f"each person, and give it in --cluster, with --entry {start!r}.",
            decisive=True,
        )
    return start


def _are_people(spare: Spare, pairs: _Pairs) -> bool:
    """Whether the rows of one value share their arm and most of their covariates."""
    if len(pairs.after) < 10 or pairs.agree(spare.design.treated * 1.0) < 0.95:
        return False
    others = [column.values for column in spare.covariates if column.name != pairs.name]
    fixed = [values for values in others if pairs.agree(values) >= 0.95]
    if may_be_one(pairs.name or ""):
        return 2 * len(fixed) >= len(others)
    by_chance = np.prod([chance_of_a_tie(values[spare.sample]) for values in fixed])
    return 2 * len(fixed) >= len(others) and bool(by_chance < 0.05)


def _layer_within(spare: Spare, people: _Pairs) -> Variable | None:
    """The column of few values that tells a person's rows apart."""
    found = [
        column
        for column in spare.columns
        if column.kind != "date"
        and people.agree(column.values) == 0
        and len(np.unique(column.values[spare.sample])) <= min(_MOST_LAYERS, spare.size / 10)
    ]
    patterns = (_IMPUTATION, _ENDPOINT, _VISIT)
    return min(
        found,
        key=lambda column: [not pattern.fullmatch(words(column.name)) for pattern in patterns],
        default=None,
    )


def _stacks_copies(spare: Spare, column: Variable) -> bool:
    """Whether each value of the column holds the same people again."""
    sample = column.values[spare.sample]
    some, sizes = np.unique(sample, return_counts=True)
    if not 2 <= len(sizes) <= _MOST_LAYERS or np.median(sizes) < max(20, 0.7 * sizes.max()):
        return False
    # Counting three values is far quicker than sorting all, and nearly always settles it.
    if len({np.count_nonzero(column.values == value) for value in some[:3]}) == len(some[:3]):
        return False
    _, layer, sizes = np.unique(column.values, return_inverse=True, return_counts=True)
    # Beside the imputed copies there may be the original, short of its incomplete rows.
    whole = sizes == sizes.max()
    if whole.sum() < max(2, len(sizes) - 1):
        return False

    def is_repeated(values: Floats) -> bool:
        totals = np.bincount(layer, np.nan_to_num(values))[whole]
        return bool(np.allclose(totals, totals[0], rtol=1e-11, atol=1e-9))

    treated, name = spare.design.treated * 1.0, words(column.name)
    if not is_repeated(treated):
        return False
    if _IMPUTATION.fullmatch(name) and (whole.sum() > 2 or is_repeated(spare.design.outcome)):
        return True
    others = [other.values for other in spare.covariates if other is not column]
    repeated = [values for values in (*others, spare.design.outcome) if is_repeated(values)]
    person = dense_rank([treated, *repeated])
    varied = person.max() >= 20 and 2 * len(repeated) >= len(others)
    # A full grid, as of a balanced design, repeats too, but not in its irregularities.
    grid = np.prod([float(len(np.unique(values))) for values in (treated, *repeated)])
    irregular = person.max() < 0.75 * grid or np.ptp(np.bincount(person)) > len(sizes)
    return bool(varied and irregular) and is_repeated(np.sin(person * 1.0))


def _tell_of_layers(
    spare: Spare, layer: Variable, people: _Pairs | None, settings: DataSettings
) -> None:
    source, name, outcome = spare.source, words(layer.name), spare.design.outcome
    known = ~np.isnan(layer.values)
    values, codes, sizes = np.unique(layer.values[known], return_inverse=True, return_counts=True)
    means = np.bincount(codes, outcome[known]) / sizes
    imputed = _IMPUTATION.fullmatch(name) is not None
    shown = values[np.argmax(sizes * (values != 0 if imputed else 1))]
    if layer.kind != "levels" and _VISIT.fullmatch(name):
        shown = values[sizes >= sizes.max() / 2][-1]
    example = literal(layer.levels[int(shown)]) if layer.levels else number_text(shown)
    keep = f'--where "{source.role}:{quote_name(layer.name)} = {example}"'
    whom = f"each {people.name!r}" if people else "each person"
    found = f"{source.where(layer.name)} has {len(values)} values, and {whom} has a row for"
    if imputed or np.ptp(means) <= 1e-11 * np.abs(means).max():
        raise DataError(
            f"{found} every one: they are imputed or repeated copies, which would be counted as "
            f"different people. Analyse one at a time, with {keep}."
        )
    asked = fold(layer.name) in map(fold, [*(settings.covariates or ()), *(settings.by or ())])
    if _ENDPOINT.fullmatch(name) and not asked:
        raise DataError(
            f"{found} several: they are different endpoints, which would be mixed. Keep the one to "
            f"compare, as with {keep}."
        )
    adjusted = any(layer is column for column in spare.covariates)
    timed = spare.design.event is not None
    clustered = holds(source, settings.cluster)
    spread = float(sizes @ (means - outcome[known].mean()) ** 2) / max(outcome.var(), 1e-300)
    alike = spread < len(values) + 6 * np.sqrt(2 * len(values)) and not _VISIT.fullmatch(name)
    if clustered and (adjusted or alike):
        return
    # Only then do both studies measure the same thing, which --cluster cannot bring about.
    pooled = people is not None and not clustered and (alike or (adjusted and not timed))
    source.log.warn(
        "repeated-identifier" if people and not clustered else "several-rows",
        f"{found} several. If they are visits or endpoints, keep the one that both studies "
        f"measured, as with {keep}: otherwise the mixture may be reported as bias."
        + (
            f" If all are meant to count, add --cluster {people.name!r}."
            if people and pooled
            else ""
        ),
        decisive=True,
    )


def _warn_of_shared_outcome(spare: Spare, people: _Pairs) -> bool:
    """Visits that each carry the person's one outcome. Those who live longer have more."""
    outcome = spare.design.outcome
    if people.agree(outcome) < 1 or len(np.unique(outcome[people.after])) < 2:
        return False
    # Each run of pairs is a person. Equal numbers of rows do no harm once they are clustered.
    runs = np.diff(np.flatnonzero(np.r_[True, people.before[1:] != people.after[:-1], True]))
    if spare.design.cluster is not None and np.ptp(runs) == 0:
        return False
    spare.source.log.warn(
        "repeated-identifier",
        f"{spare.source.where(people.name or '')} names people with several rows that all hold the "
        "same outcome, so each counts once for every row. Keep one row for each person, such as "
        "the first visit's, with --where: otherwise that may be reported as bias.",
        decisive=True,
    )
    return True


def _warn_of_identifier(spare: Spare, pairs: _Pairs, *, is_person: bool) -> None:
    name = pairs.name
    values = next(column.values for column in spare.columns if column.name == name)
    values = values[~np.isnan(values)]
    found = (
        f"{spare.source.where(name or '')} looks like an identifier, but has "
        f"{count(len(np.unique(values)), 'value')} in {count(len(values))}."
    )
    if not is_person:
        remedy = (
            f"If rows that share one are not independent, add --cluster {name!r}: otherwise the "
            "tests reject too often. To adjust for it, make it a --categorical covariate."
        )
    else:
        remedy = (
            "If its rows are periods, visits or endpoints, keep one for each person with --where, "
            "or the mixture may be reported as bias. Only if each row measures the same outcome "
            f"from its own time zero, add --cluster {name!r}."
        )
    spare.source.log.warn("repeated-identifier", f"{found} {remedy}", decisive=True)
