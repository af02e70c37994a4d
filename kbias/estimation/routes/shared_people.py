"""The people to whom several studies are all standardised, so that they can be compared.

With a trial they are its rows that every study overlaps. With none, a sample of all the studies'
rows takes the trial's place in the weighting, and nothing is read from its outcomes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold, level_key
from kbias.data.study import Study
from kbias.estimation.plan import Plan
from kbias.estimation.routes.base import Pair
from kbias.estimation.routes.no_trial import MOST_UNSHARED
from kbias.estimation.routes.two_tables import TwoTables
from kbias.estimation.scores.folds import fitting_pool
from kbias.estimation.scores.overlap import require_overlap
from kbias.estimation.scores.support import Support, find_support
from kbias.numerics.arrays import Ints
from kbias.numerics.codes import levels
from kbias.numerics.sampling import thin

K = TypeVar("K")
SAMPLED = 10_000
"""The rows that stand in for a trial, over all studies. Their own error is then negligible."""
SET_ASIDE = "too few comparable rows in another of the studies"


@dataclass(frozen=True, kw_only=True)
class Survey:
    """Which of the trial's rows a study overlaps, as far as is known before any outcome model."""

    overlapped: Ints
    trial_rows: int
    support: Support


@dataclass(frozen=True)
class Narrowing:
    """Who is compared in one of several studies."""

    support: Support
    """As the study alone would have it."""
    set_aside: Ints
    """The trial's rows that another study does not overlap."""

    def applied_to(self, pair: Pair, *, same_rows: bool) -> Pair:
        """An imputed copy need not have the `same_rows` as the one that was surveyed."""
        if not len(self.set_aside):
            return replace(pair, support=self.support if same_rows else None)
        assert pair.study is not None
        rows = without_trial_rows(pair.study, self.set_aside)
        support = _support_of(rows, pair.plan)
        if same_rows:
            # More of the study may now be outside the trial, whose rows stay the common ones.
            common = np.where(rows.in_trial, self.support.used & ~rows.outside, support.used)
            support = replace(support, used=common, either_arm=support.either_arm | common)
        return replace(pair, study=rows, support=support)


def survey(pair: Pair) -> Survey:
    rows, plan = pair.study, pair.plan
    assert rows is not None
    assert rows.position is not None
    support = _support_of(rows, plan)
    require_overlap(rows, support.used, plan.design.obs_arms(rows), plan.settings.max_outside)
    overlapped = rows.position[rows.in_trial & support.used]
    return Survey(overlapped=overlapped, trial_rows=int(rows.in_trial.sum()), support=support)


def common_people(
    surveys: Mapping[K, Survey], max_outside: float
) -> tuple[dict[K, Narrowing], set[K]]:
    """Each study's narrowing to the trial's rows that all overlap, and those that stand apart.

    One that would leave the others too few rows is judged on its own rows, and is not ranked.
    """
    first, *others = sorted(surveys, key=lambda name: -len(surveys[name].overlapped))
    common, apart = surveys[first].overlapped, set()
    trial_rows = max(each.trial_rows for each in surveys.values())
    for name in others:
        both = common[np.isin(common, surveys[name].overlapped)]
        if len(both) >= (1 - max_outside) * trial_rows:
            common = both
        else:
            apart.add(name)
    return {
        name: Narrowing(
            each.support,
            np.setdiff1d(each.overlapped, each.overlapped if name in apart else common),
        )
        for name, each in surveys.items()
    }, apart


def with_support(pair: Pair) -> Pair:
    """With who is compared decided now, so that later imputed copies can follow it."""
    if pair.study is None or pair.support is not None:
        return pair
    return replace(pair, support=_support_of(pair.study, pair.plan))


def _support_of(rows: Study, plan: Plan) -> Support:
    with fitting_pool() as pool:
        return find_support(rows, plan.design.obs_arms(rows), pool)


def without_trial_rows(study: Study, positions: Ints) -> Study:
    """With these rows of the trial set aside, and counted."""
    assert study.position is not None
    gone = study.in_trial & ~study.outside & np.isin(study.position, positions)
    if not gone.any():
        return study
    entry = dict(study.summary["rct"])
    count, treated = int(gone.sum()), int((gone & study.treated).sum())
    lost = {"reason": SET_ASIDE, "rows": count, "treated": treated, "control": count - treated}
    entry["left_out"] = [*entry["left_out"], lost]
    return replace(study, outside=study.outside | gone, summary=study.summary | {"rct": entry})


def sample_of(pair: Pair, studies: int) -> Study:
    """One study's part of the stand-in. Its rows are in order of content, so the part is even."""
    study = pair.study
    assert study is not None
    return study.take(thin(np.arange(len(study.treated)), SAMPLED // studies))


def reference_of(samples: Sequence[Study]) -> Study:
    """The samples together as a trial's rows, with the covariates that all of them have."""
    shared = [
        columns
        for name in samples[0].covariates.columns
        if len(columns := [c for s in samples if (c := _column(s, name)) is not None])
        == len(samples)
        and len({column.dtype.base_type() for column in columns}) == 1
    ]
    names = [columns[0].name for columns in shared]
    first = _stacked(samples, [_joined(columns) for columns in shared])
    rows = len(first.treated)
    return replace(
        first,
        by=tuple(name for name in first.by if name in names),
        in_trial=np.ones(rows, dtype=bool),
        cluster=None,
        position=np.arange(rows),
    )


def towards(pair: Pair, reference: Study) -> Pair:
    """A study that was read alone, to be standardised to the reference."""
    assert pair.study is not None
    settings = replace(pair.plan.settings, max_outside=MOST_UNSHARED)
    if pair.study.event is not None and settings.horizon is None:
        settings = replace(settings, horizon=float(reference.outcome.max()))
    return TwoTables(
        plan=replace(pair.plan, settings=settings), study=against(reference, pair.study)
    )


def against(reference: Study, study: Study) -> Study:
    """A study that was loaded alone, below the rows that stand in for a trial."""
    columns, own = [], []
    for column in study.covariates:
        theirs = _column(reference, column.name)
        if theirs is None:
            own.append(column.name)
            theirs = column.clear(len(reference.treated))
        columns.append(_joined([theirs, column]))
    if study.cluster is not None:
        reference = replace(reference, cluster=np.arange(len(reference.treated)))
    both = _stacked([reference, study], columns)
    counts: dict[str, Any] = {"rows_read": len(reference.treated), "clusters": None, "left_out": []}
    return replace(
        both,
        obs_only=tuple(own),
        summary=study.summary | {"rct": counts, "by": [*reference.by], "obs_only": own},
        inputs=study.inputs,
        notices=study.notices,
    )


def _column(study: Study, name: str) -> pl.Series | None:
    return next((column for column in study.covariates if fold(column.name) == fold(name)), None)


def _joined(columns: Sequence[pl.Series]) -> pl.Series:
    """One below another, with the first one's name and its spelling of each level."""
    name, columns = columns[0].name, [column.alias("value") for column in columns]
    if levels(columns[0]) is None:
        return pl.concat(columns, rechunk=True).alias(name)
    written = [level for column in columns for level in levels(column) or ()]
    spelling = {level_key(level): level for level in reversed(written)}
    same = {level: spelling[level_key(level)] for level in written}
    text = pl.concat([column.cast(pl.String) for column in columns]).replace(same)
    return text.cast(pl.Enum(list(dict.fromkeys(same.values())))).rechunk().alias(name)


def _stacked(parts: Sequence[Study], columns: list[pl.Series]) -> Study:
    """The first one's other fields are kept."""

    def joined(field: str, default: Any = None) -> Any:
        arrays = [getattr(part, field) for part in parts]
        if all(array is None for array in arrays):
            return None
        filled = zip(arrays, parts, strict=True)
        return np.concatenate(
            [np.full(len(p.treated), default) if a is None else a for a, p in filled]
        )

    fields = ("in_trial", "treated", "outcome", "outside", "beyond_trial", "group", "event")
    cluster: Ints | None = None
    if all(part.cluster is not None for part in parts):
        starts = np.cumsum([0, *(len(part.treated) for part in parts)])
        cluster = np.concatenate([p.cluster + k for p, k in zip(parts, starts, strict=False)])
        cluster = np.unique(cluster, return_inverse=True)[1]
    rows = sum(len(part.treated) for part in parts)
    return replace(
        parts[0],
        covariates=pl.DataFrame(columns) if columns else pl.DataFrame(height=rows),
        cluster=cluster,
        position=joined("position"),
        weight=joined("weight", 1.0),
        entry=joined("entry", 0.0),
        competing=joined("competing", False),
        **{field: joined(field) for field in fields},
    )
