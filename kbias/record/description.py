"""Aggregates that describe the analysed rows: baseline table, distributions, survival curves.

Nothing here is one person's value. Bin edges and curve times are round numbers, and rare levels and
the means of very few values are withheld.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from kbias.data.study import Study
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.kaplan_meier import kaplan_meier
from kbias.settings.fields import DataSettings

_CELLS = (("rct", "treated"), ("rct", "control"), ("obs", "treated"), ("obs", "control"))
_CONTRASTS = {"studies": ([2, 3], [0, 1]), "rct_arms": ([0], [1]), "obs_arms": ([2], [3])}
_FEWEST = 5
_MOST_LEVELS = 12
_BINS = 16
_TIME_STEPS = 60
_SAMPLE = 2_000


def describe(study: Study, used: Mask, settings: DataSettings) -> dict[str, Any]:
    """The `description` entry of a result. A list of four follows the order of `cells`."""
    cells = [
        np.flatnonzero(
            used & (study.in_trial == (name == "rct")) & (study.treated == (arm == "treated"))
        )
        for name, arm in _CELLS
    ]
    return {
        "cells": [{"study": name, "arm": arm} for name, arm in _CELLS],
        "rows": [len(rows) for rows in cells],
        "covariates": [_covariate(column, cells) for column in study.covariates],
        "survival": _survival(study, cells, settings.horizon),
    }


def _covariate(column: pl.Series, cells: Sequence[Ints]) -> dict[str, Any]:
    # Polars would read a name such as * as a pattern.
    physical = column.alias("value").to_physical()
    if isinstance(column.dtype, pl.Enum):
        codes = physical.cast(pl.Int32).fill_null(-1).to_numpy()
        labels = column.dtype.categories.to_list()
        counts = np.array(
            [np.bincount(codes[rows] + 1, minlength=len(labels) + 1) for rows in cells]
        )
        missing, summary = counts[:, 0].tolist(), _levels(labels, counts[:, 1:])
    else:
        values = physical.cast(pl.Float64).to_numpy()
        parts = [values[rows] for rows in cells]
        if column.has_nulls():
            parts = [part[~np.isnan(part)] for part in parts]
        missing = [len(rows) - len(part) for rows, part in zip(cells, parts, strict=True)]
        summary = _numbers(parts, is_date=column.dtype == pl.Date)
    blank = dict.fromkeys(("kind", "mean", "sd", "smd", "levels", "bins"))
    return {"name": column.name, **blank, **summary, "missing": missing}


def _levels(labels: Sequence[str], counts: Ints) -> dict[str, Any]:
    """Counts by cell and level, with the rare levels, whose names may identify someone, pooled."""
    totals = counts.sum(axis=0)
    commonest = np.argsort(-totals, kind="stable")[:_MOST_LEVELS]
    kept = np.sort(commonest[totals[commonest] >= _FEWEST])
    columns = [(labels[level], counts[:, level]) for level in kept]
    observed = counts.sum(axis=1)
    if (rest := observed - counts[:, kept].sum(axis=1)).any():
        columns.append(("(other levels)", rest))
    levels = []
    for label, rows in columns:
        share = rows / np.maximum(observed, 1)
        smd = _differences(observed, share, share * (1 - share))
        levels.append({"label": label, "rows": rows.tolist(), "smd": smd})
    return {"kind": "levels", "levels": levels}


def _numbers(parts: Sequence[Floats], *, is_date: bool) -> dict[str, Any]:
    samples = [part[:: len(part) // _SAMPLE + 1] for part in parts]
    distinct = np.unique(np.concatenate(samples))
    observed = np.array([len(part) for part in parts])
    if not is_date and len(distinct) <= 2:
        counts = np.array(
            [[np.count_nonzero(part == each) for each in distinct] for part in parts], int
        )
        if counts.sum() == observed.sum():
            return _levels([f"{each:.15g}" for each in distinct], counts)
    # Working in units of the largest value keeps the squares of huge or tiny numbers finite.
    unit = float(np.abs(distinct).max(initial=0.0)) or 1.0
    moments = [
        ((scaled := part / unit).mean(), scaled.var()) if len(part) else (0, 0) for part in parts
    ]
    mean, variance = np.array(moments, float).T
    sd = np.sqrt(variance * observed / np.maximum(observed - 1, 1))
    mean_shown, sd_shown = (
        [
            float(value * unit) if rows >= _FEWEST else None
            for value, rows in zip(each, observed, strict=True)
        ]
        for each in (mean, sd)
    )
    whole = bool((distinct == np.round(distinct)).all())
    return {
        "kind": "date" if is_date else "number",
        "mean": mean_shown,
        "sd": sd_shown,
        "smd": _differences(observed, mean, variance),
        "bins": _bins(parts, samples, whole=whole),
    }


def _differences(rows: Ints, mean: Floats, variance: Floats) -> dict[str, float | None]:
    """Standardised differences: of means, over the root of the average of the two variances."""

    def pooled(cells: list[int]) -> tuple[float, float]:
        weight = rows[cells] / rows[cells].sum()
        centre = float(weight @ mean[cells])
        return centre, float(weight @ (variance[cells] + (mean[cells] - centre) ** 2))

    found: dict[str, float | None] = dict.fromkeys(_CONTRASTS)
    for name, sides in _CONTRASTS.items():
        if all(rows[side].sum() >= _FEWEST for side in sides):
            (first, first_variance), (second, second_variance) = map(pooled, sides)
            spread = math.sqrt((first_variance + second_variance) / 2)
            if spread > 1e-14:
                found[name] = (first - second) / spread
            elif math.isclose(first, second):
                found[name] = 0.0
    return found


def _bins(
    parts: Sequence[Floats], samples: Sequence[Floats], *, whole: bool
) -> dict[str, Any] | None:
    """Histograms on round edges. The first and last bins are open, so no extreme value shows."""
    ends = []
    for sample in (np.concatenate(samples[:2]), np.concatenate(samples[2:])):
        if len(sample) >= 2 * _FEWEST:
            tail = max(_FEWEST - 1, len(sample) // 100)
            ends.extend(np.sort(sample)[[tail, -1 - tail]].tolist())
    if not ends or not 0 < max(ends) - min(ends) < math.inf:
        return None
    step = _round_step((max(ends) - min(ends)) / _BINS)
    step = max(step, 1.0) if whole else step
    first, last = math.floor(min(ends) / step), math.floor(max(ends) / step) + 1
    edges = np.unique([float(f"{number * step:.15g}") for number in range(first, last + 1)])
    if len(edges) < 2:
        return None
    bounds = np.concatenate([[-np.inf], edges[1:-1], [np.inf]])
    counts = np.array([np.histogram(part, bounds)[0] for part in parts])
    return {
        "edges": edges.tolist(),
        "rct": counts[:2].sum(axis=0).tolist(),
        "obs": counts[2:].sum(axis=0).tolist(),
    }


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= least)


def _survival(study: Study, cells: Sequence[Ints], horizon: float | None) -> dict[str, Any] | None:
    if study.event is None or horizon is None:
        return None
    times = np.linspace(0.0, horizon, _TIME_STEPS + 1)
    curves = [
        {"study": name, "arm": arm, **_kaplan_meier(study.outcome[rows], study.event[rows], times)}
        for (name, arm), rows in zip(_CELLS, cells, strict=True)
        if len(rows)
    ]
    return {"times": times.tolist(), "curves": curves}


def _kaplan_meier(time: Floats, event: Mask, grid: Floats) -> dict[str, Any]:
    """The exact estimate, read off at the grid's times; and the events since the time before."""
    moments, events, steps = kaplan_meier(time, event)
    passed = np.searchsorted(moments, grid, side="right")
    survival = np.concatenate([[1.0], steps])[passed]
    known = (grid <= time.max()) | (survival == 0)
    return {
        "survival": [float(each) if ok else None for each, ok in zip(survival, known, strict=True)],
        "events": np.diff(np.concatenate([[0], np.cumsum(events)])[passed], prepend=0).tolist(),
    }
