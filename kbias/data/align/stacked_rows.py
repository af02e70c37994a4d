"""People with several rows: periods of follow-up, endpoints, visits and imputed copies."""

from collections.abc import Iterator

import numpy as np

from kbias.data.align import long_format
from kbias.data.align.long_format import Pairs
from kbias.data.align.unused_columns import OneStudy, chance_of_a_tie, is_whole, present
from kbias.data.cells.spelling import count, fold, pasted
from kbias.data.order import dense_rank
from kbias.data.roles.identifiers import may_be_one
from kbias.data.roles.values import holds
from kbias.data.roles.variables import Variable
from kbias.errors import DataError
from kbias.numerics.arrays import Floats
from kbias.settings.fields import DataSettings

_MOST_PAIRS = 40_000
"""A limit on the cost. Far fewer show what one person's rows have in common."""


def check_stacked_rows(study: OneStudy, settings: DataSettings) -> set[str]:
    """Stop or warn, and return the names of the columns that were accounted for."""
    if holds(study.source, settings.counts):
        return set()
    groups = list(_groups(study, settings))
    for pairs in groups:
        if start := _start_column(study, pairs, settings):
            raise DataError(
                f"In {study.source.title}, each row of one {pairs.name!r} starts, at {start!r}, "
                "where the one before it stops, so rows are periods and not people. Join them "
                f"with --entry {pasted(start)} --cluster {pasted(pairs.name or '')}."
            )
    people = next((pairs for pairs in groups if _are_people(study, pairs)), None)
    layer = long_format.layer_within(study, people) if people else None
    layer = layer or next((c for c in study.columns if long_format.stacks_copies(study, c)), None)
    if layer is not None:
        long_format.tell_of_layers(study, layer, people, settings)
        return {layer.name, *([people.name or ""] if people else [])}
    if found := _warn_of_nameless_periods(study, settings) or long_format.warn_of_named_layers(
        study
    ):
        return {found}
    if people is not None and _warn_of_shared_outcome(study, people):
        return {people.name or ""}
    named = [pairs for pairs in groups if pairs is people or may_be_one(pairs.name or "")]
    if settings.cluster is not None and (people is None or holds(study.source, settings.cluster)):
        return set()
    for pairs in named:
        _warn_of_identifier(study, pairs, is_person=pairs is people)
    return {pairs.name or "" for pairs in named}


def _groups(study: OneStudy, settings: DataSettings) -> Iterator[Pairs]:
    """The columns that may name a person or a group, the likeliest first."""
    columns = sorted(study.columns, key=lambda column: not may_be_one(column.name))
    if study.design.cluster is not None and holds(study.source, settings.cluster):
        columns.insert(0, Variable(settings.cluster or "", "number", study.design.cluster * 1.0))
    for column in columns:
        named = may_be_one(column.name) or column.name == settings.cluster
        sample = column.values[study.sample]
        if column.kind == "date" or (
            fold(column.name) in study.asked and column.name != settings.cluster
        ):
            continue
        if named and study.adjusts_for(column):
            continue  # a few shared codes
        least = 10 if named else max(30, len(sample) // 30)
        if (named or is_whole(sample)) and len(np.unique(present(sample))) >= least:
            pairs = _pairs(study, column.name, column.values)
            if len(pairs.after) >= (1 if named else 30):
                yield pairs


def _pairs(study: OneStudy, name: str | None, values: Floats) -> Pairs:
    rows = np.flatnonzero(~np.isnan(values))
    if len(rows) > _MOST_PAIRS and len(np.unique(values[study.sample])) > 2000:
        # A sample of values, and not of rows, keeps each person's rows together.
        rows = rows[values[rows] * 0.6180339887 % 1 < _MOST_PAIRS / len(rows)]
    rows = rows[: 5 * _MOST_PAIRS]
    rows = rows[np.lexsort((study.design.outcome[rows], values[rows]))]
    same = values[rows[1:]] == values[rows[:-1]]
    return Pairs(name, rows[:-1][same], rows[1:][same])


def _start_column(study: OneStudy, pairs: Pairs, settings: DataSettings) -> str | None:
    design = study.design
    if design.event is None or len(pairs.after) < 10:
        return None
    starts = {column.name: column.values for column, _ in study.numbers()}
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


def _warn_of_nameless_periods(study: OneStudy, settings: DataSettings) -> str | None:
    """With no identifier, a person's periods still share their covariates."""
    design = study.design
    if design.event is None or not study.covariates or study.size > 10 * _MOST_PAIRS:
        return None
    timed = design.entry is not None or any(
        (values < design.outcome[study.sample]).all() and (values == 0).any()
        for _, values in study.numbers()
    )
    if not timed:
        return None
    person = dense_rank([*(column.values for column in study.covariates), design.treated])
    pairs = _pairs(study, None, person * 1.0)
    if start := _start_column(study, pairs, settings):
        study.source.log.warn(
            "several-rows",
            f"In {study.source.title}, rows with the same covariates start, at {start!r}, where "
            "another stops, so they seem to be periods and not people. Add a column that names "
            f"each person, and give it in --cluster, with --entry {pasted(start)}.",
        )
    return start


def _are_people(study: OneStudy, pairs: Pairs) -> bool:
    """Whether the rows of one value share their arm and most of their covariates."""
    if len(pairs.after) < 10 or pairs.agree(study.design.treated * 1.0) < 0.95:
        return False
    others = [column.values for column in study.covariates if column.name != pairs.name]
    fixed = [values for values in others if pairs.agree(values) >= 0.95]
    if may_be_one(pairs.name or ""):
        return 2 * len(fixed) >= len(others)
    by_chance = np.prod([chance_of_a_tie(values[study.sample]) for values in fixed])
    return 2 * len(fixed) >= len(others) and bool(by_chance < 0.05)


def _warn_of_shared_outcome(study: OneStudy, people: Pairs) -> bool:
    """Visits that each carry the person's one outcome. Those who live longer have more."""
    outcome = study.design.outcome
    if people.agree(outcome) < 1 or len(np.unique(outcome[people.after])) < 2:
        return False
    # Each run of pairs is a person. Equal numbers of rows do no harm once they are clustered.
    runs = np.diff(np.flatnonzero(np.r_[True, people.before[1:] != people.after[:-1], True]))
    if study.design.cluster is not None and np.ptp(runs) == 0:
        return False
    study.source.log.warn(
        "several-rows",
        f"{study.source.where(people.name or '')} names people with several rows that all hold the "
        "same outcome, so each counts once for every row. Keep one row for each person, such as "
        "the first visit's, with --where: otherwise that may be reported as bias.",
    )
    return True


def _warn_of_identifier(study: OneStudy, pairs: Pairs, *, is_person: bool) -> None:
    name = pairs.name or ""
    values = present(next(column.values for column in study.columns if column.name == name))
    found = (
        f"{study.source.where(name)} looks like an identifier, but has "
        f"{count(len(np.unique(values)), 'value')} in {count(len(values))}."
    )
    if not is_person:
        remedy = (
            f"If rows that share one are not independent, add --cluster {pasted(name)}: otherwise "
            "the tests reject too often. To adjust for it, make it a --categorical covariate."
        )
    else:
        remedy = (
            "If its rows are periods, visits or endpoints, keep one for each person with --where, "
            "or the mixture may be reported as bias. Only if each row measures the same outcome "
            f"from its own time zero, add --cluster {pasted(name)}."
        )
    study.source.log.warn("several-rows", f"{found} {remedy}")
