"""People with several rows: periods of follow-up, endpoints, visits and imputed copies."""

import math
from collections.abc import Iterator

import numpy as np

from kbias.data.cells.spelling import count, fold, pasted
from kbias.data.checks import layers
from kbias.data.checks.base import doubt
from kbias.data.checks.layers import Pairs
from kbias.data.checks.names import Named
from kbias.data.checks.one_study import OneStudy
from kbias.data.checks.values import chance_of_a_tie, count_distinct, is_whole, present, sampled
from kbias.data.order import dense_rank
from kbias.data.roles.values import holds
from kbias.data.roles.variables import Variable
from kbias.errors import Notice
from kbias.numerics.arrays import Floats
from kbias.settings.fields import DataSettings

_MOST_PAIRS = 40_000
"""A limit on the cost. Far fewer show what one person's rows have in common."""
_LEAST_SHARE = 0.02
"""With fewer of the rows repeating a person, a standard error changes too little to matter."""
_EXPECTED = 10
"""Where so many events are due, chance leaves none once in 20,000 times."""


def several_rows(study: OneStudy, settings: DataSettings) -> Notice | None:
    """The doubt whose remedy makes each row a person, if they seem not to be."""
    groups, clustered = list(_groups(study, settings)), holds(study.source, settings.cluster)
    for pairs in groups:
        if start := _start_column(study, pairs, settings):
            return doubt(
                "several-rows",
                pairs.name,
                f"In {study.source.title}, each row of one {pairs.name!r} starts, at {start!r}, "
                "where the one before it stops, so rows are periods and not people. Join them "
                f"with --entry {pasted(start)} --cluster {pasted(pairs.name)}.",
            )
    people = next((pairs for pairs in groups if _are_people(study, pairs, settings)), None)
    if people is not None and _are_periods(study, people):
        return doubt(
            "several-rows",
            people.name,
            f"In {study.source.title}, the rows of one {people.name!r} have rising times, and an "
            "event hardly ever before the last, so they seem to be one person's periods. Join them "
            f"with --person {pasted(people.name)}{' in place of --cluster' if clustered else ''}.",
        )
    if (layer := layers.find_layer(study, people)) is not None:
        return layers.doubt_layer(study, layer, people, clustered=clustered)
    if found := _nameless_periods(study, settings):
        return found
    if people is not None and _share_their_outcome(study, people):
        return doubt(
            "several-rows",
            people.name,
            f"{study.source.where(people.name)} names people with several rows that all hold the "
            "same outcome, so each counts once for every row. Keep one row for each person, such "
            "as the first visit's, with --where.",
        )
    repeated = people or next((pairs for pairs in groups if _is_repeated_id(study, pairs)), None)
    if repeated is None or clustered:
        return None
    values = present(next(c.values for c in study.columns if c.name == repeated.name))
    return doubt(
        "several-rows",
        repeated.name,
        f"{study.source.where(repeated.name)} seems to identify people, but has "
        f"{count(count_distinct(values), 'value')} in {count(len(values))}. If the rows are visits "
        "or endpoints, keep one for each person with --where. If each measures the same outcome "
        f"from its own time zero, add --cluster {pasted(repeated.name)}.",
    )


def _groups(study: OneStudy, settings: DataSettings) -> Iterator[Pairs]:
    """The columns that may name a person, the likeliest first."""
    columns = [c for c in study.columns if c.kind != "date" and fold(c.name) not in study.asked]
    columns.sort(key=lambda c: (not Named.PERSON.fits(c.name), not Named.IDENTIFIER.fits(c.name)))
    if study.design.cluster is not None and holds(study.source, settings.cluster):
        columns.insert(0, Variable(settings.cluster or "", "number", study.design.cluster * 1.0))
    for column in columns:
        named = Named.IDENTIFIER.fits(column.name) or column.name == settings.cluster
        sample = sampled(column.values)
        least = 10 if named else max(30, len(sample) // 30)
        if (named or is_whole(sample)) and count_distinct(sample) >= least:
            pairs = _pairs(study, column.name, column.values)
            if len(pairs.after) >= (10 if named else 30) and pairs.share >= _LEAST_SHARE:
                yield pairs


def _pairs(study: OneStudy, name: str, values: Floats) -> Pairs:
    rows = np.flatnonzero(~np.isnan(values))
    if len(rows) > _MOST_PAIRS and len(np.unique(sampled(values))) > 2000:
        # A sample of values, and not of rows, keeps each person's rows together.
        rows = rows[values[rows] * 0.6180339887 % 1 < _MOST_PAIRS / len(rows)]
    rows = rows[: 5 * _MOST_PAIRS]
    rows = rows[np.lexsort((study.design.outcome[rows], values[rows]))]
    same = values[rows[1:]] == values[rows[:-1]]
    return Pairs(name, rows[:-1][same], rows[1:][same], same.sum() / max(len(rows), 1))


def _are_people(study: OneStudy, pairs: Pairs, settings: DataSettings) -> bool:
    """Whether the rows of one value share their arm, and a person's name or most covariates."""
    if pairs.agree(study.design.treated * 1.0) < 0.95:
        return False
    if pairs.name != settings.cluster and _is_repeated_id(study, pairs):
        return True
    others = [column.values for column in study.covariates if column.name != pairs.name]
    fixed = [values for values in others if pairs.agree(values) >= 0.95]
    by_chance = math.prod([chance_of_a_tie(sampled(values)) for values in fixed])
    return 2 * len(fixed) >= len(others) and (Named.PERSON.fits(pairs.name) or by_chance < 0.05)


def _is_repeated_id(study: OneStudy, pairs: Pairs) -> bool:
    """Whether it is named like a person's identifier, and is not numbered afresh in each site."""
    sites = [c for c in study.columns if Named.STRATUM.fits(c.name)]
    by_site = any(pairs.agree(site.values) == 0 for site in sites)
    return Named.PERSON.fits(pairs.name) and not by_site


def _start_column(study: OneStudy, pairs: Pairs, settings: DataSettings) -> str | None:
    design = study.design
    if design.event is None or len(pairs.after) < 10:
        return None
    starts = {column.name: column.values for column in study.amounts()}
    if design.entry is not None and settings.entry is not None:
        starts = {settings.entry: design.entry}
    stop, next_stop = design.outcome[pairs.before], design.outcome[pairs.after]
    for name, values in starts.items():
        step = values[pairs.after] - stop
        # Days that are counted with both ends included leave a step of 1.
        meets = np.isclose(step, 0, atol=1e-6) | ((step == 1) & (stop > 20))
        if not pairs.name:
            meets &= ~design.event[pairs.before]
        if (meets & (next_stop > stop)).mean() >= 0.8:
            return name
    return None


def _are_periods(study: OneStudy, people: Pairs) -> bool:
    """Whether events hardly ever precede a person's last row, as they would in two eyes."""
    design = study.design
    if design.event is None or people.agree(design.outcome) > 0.05:
        return False
    # A few events before the last row may be slips, or first events of several.
    early, expected = design.event[people.before].sum(), len(people.before) * design.event.mean()
    return bool(_EXPECTED * (early + 1) <= expected)


def _nameless_periods(study: OneStudy, settings: DataSettings) -> Notice | None:
    """Start/stop rows with no identifier, found among rows that share their covariates."""
    design = study.design
    if design.event is None or not study.covariates or study.size > 10 * _MOST_PAIRS:
        return None
    timed = design.entry is not None or any(
        (values < sampled(design.outcome)).all() and (values == 0).any()
        for values in (sampled(column.values) for column in study.amounts())
    )
    if not timed:
        return None
    person = dense_rank([*(column.values for column in study.covariates), design.treated])
    if (start := _start_column(study, _pairs(study, "", person * 1.0), settings)) is None:
        return None
    return doubt(
        "several-rows",
        start,
        f"In {study.source.title}, rows with the same covariates start, at {start!r}, where "
        "another stops, so they seem to be periods and not people. Add a column that names each "
        f"person, and give it in --cluster, with --entry {pasted(start)}.",
    )


def _share_their_outcome(study: OneStudy, people: Pairs) -> bool:
    """Whether a person's rows repeat one outcome, so that those with more visits weigh more."""
    outcome = study.design.outcome
    if people.agree(outcome) < 1 or len(np.unique(outcome[people.after])) < 2:
        return False
    # Each run of pairs is a person. Equal numbers of rows do no harm once they are clustered.
    runs = np.diff(np.flatnonzero(np.r_[True, people.before[1:] != people.after[:-1], True]))
    return study.design.cluster is None or bool(np.ptp(runs) > 0)
