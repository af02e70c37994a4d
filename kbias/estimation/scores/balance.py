"""Standardised mean differences (Austin and Stuart 2015), between the studies and the arms."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from kbias.data.study import Study
from kbias.estimation.scores.nuisances import Nuisances
from kbias.estimation.types import Balance, Imbalance
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import levels, numbers
from kbias.numerics.sampling import thin

# For speed, the rows of each arm that are read; for the reader, the levels of a column shown.
MOST_ROWS, MOST_LEVELS = 200_000, 12
FEWEST = 10
"""A level or a value that fewer rows have is not shown: its name or share could identify them."""


def balance_table(study: Study, nuisances: Nuisances, used: Mask) -> list[Balance]:
    """Each covariate, and each arm's fitted outcome, before and after weighting."""
    models = nuisances.obs
    cells = [thin(np.flatnonzero(c & used), MOST_ROWS) for c in (study.in_trial, *models.members)]
    rows = np.concatenate(cells)
    member = np.repeat(np.eye(len(cells)), [len(cell) for cell in cells], axis=1)
    sizes = np.array([(cell & used).sum() for cell in (study.in_trial, *models.members)])
    before = (
        member
        * study.units.take(rows).weigh(np.ones(len(rows)))
        * (sizes / member.sum(axis=1))[:, None]
    )
    chances = np.array([np.maximum(chance[rows], 1e-9) for chance in models.chances])
    after = before[1:] * nuisances.odds[rows] / chances
    weights = np.vstack([before[0], before[1:].sum(axis=0), after.sum(axis=0), before[1:], after])

    found = [
        _entry(column.name, level, "covariate", values, weights)
        for column in study.covariates.iter_columns()
        for level, values in _shown(column, rows)
    ]
    for name, mean in zip(("control", "treated"), models.shared_means, strict=False):
        found.append(_entry(f"Fitted outcome, {name} arm", None, "model", mean[rows], weights))
    return found


def _shown(column: pl.Series, rows: Ints) -> Iterator[tuple[str | None, Floats]]:
    values = numbers(column, rows)
    known = values[~np.isnan(values)]
    if (names := levels(column)) is not None:
        counts = np.bincount(known.astype(np.intp), minlength=len(names))
        for code in np.sort(np.argsort(-counts, kind="stable")[:MOST_LEVELS]):
            if min(counts[code], len(known) - counts[code]) >= FEWEST:
                yield names[code], np.where(np.isnan(values), np.nan, values == code)
    elif len(known) and min((known > known.min()).sum(), (known < known.max()).sum()) >= FEWEST:
        yield None, values


def _entry(name: str, level: str | None, kind: str, values: Floats, weights: Floats) -> Balance:
    """The weights' rows: the trial; the study before and after; its arms before, then after."""
    known = ~np.isnan(values)
    centre = values[known].mean()
    unit = float(np.abs(values[known] - centre).max()) or 1.0
    scaled = np.where(known, values - centre, 0) / unit
    totals, first, second = np.array([known, scaled, scaled**2]) @ weights.T
    enough = (weights > 0) @ known.astype(np.float32) >= FEWEST
    totals = np.where(enough & (totals > 0), totals, np.nan)
    means = first / totals
    variances = np.maximum(second / totals - means**2, 0)

    def difference(high: int, low: int, spread: list[int]) -> float | None:
        # One yardstick, from before weighting, so that before and after can be compared.
        sd = float(np.sqrt(variances[spread].mean()))
        return float(means[high] - means[low]) / sd if sd > 1e-7 else None

    two_arms = len(means) == 7
    before, after = (
        Imbalance(
            studies=difference(obs, 0, [0, 1]),
            arms=difference(arm + 1, arm, [3, 4]) if two_arms else None,
        )
        for obs, arm in ((1, 3), (2, 5))
    )
    rct, obs, weighted = (centre + unit * means[:3]).tolist()
    return Balance(
        name=name,
        level=level,
        kind=kind,
        rct=rct,
        obs=obs,
        obs_weighted=weighted,
        before=before,
        after=after,
    )
