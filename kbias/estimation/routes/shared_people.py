"""The people to whom several studies are all standardised, so that they can be compared.

With a trial they are its rows that every study overlaps. With none, a sample of all the studies'
rows takes the trial's place in the weighting, and nothing is read from its outcomes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import polars as pl

from kbias.data.cells.spelling import fold, level_key
from kbias.data.study import Study
from kbias.numerics.arrays import Ints
from kbias.numerics.codes import levels
from kbias.numerics.sampling import thin

K = TypeVar("K")
SAMPLED = 10_000
"""The rows that stand in for a trial, over all studies. Their own error is then negligible."""
SET_ASIDE = "too few comparable rows in another of the studies"


def common_rows(
    overlapped: Mapping[K, Ints], trial_rows: int, max_outside: float
) -> tuple[Ints, list[K]]:
    """The trial's rows that the studies all overlap, and the studies that count.

    One that would leave the others too few rows is judged on its own rows, and is not ranked.
    """
    first, *others = sorted(overlapped, key=lambda name: -len(overlapped[name]))
    common, alike = overlapped[first], [first]
    for name in others:
        both = common[np.isin(common, overlapped[name])]
        if len(both) >= (1 - max_outside) * trial_rows:
            common, alike = both, [*alike, name]
    return common, alike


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


def sample_of(study: Study, studies: int) -> Study:
    """One study's part of the stand-in. Its rows are in order of content, so the part is even."""
    return study.take(thin(np.arange(len(study.treated)), SAMPLED // studies))


def stand_in(samples: Sequence[Study]) -> Study:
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
