"""The balance of covariates between the studies and the arms, before and after weighting."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from kbias.data.study import Study
from kbias.estimation.scores.nuisances import Nuisances
from kbias.estimation.types import Balance, Imbalance
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import levels, numbers
from kbias.numerics.differences import standardised_difference
from kbias.numerics.sampling import thin

# For speed, the rows of each arm that are read; for the reader, the levels of a column shown.
MOST_ROWS, MOST_LEVELS = 200_000, 12
FEWEST = 10
"""A level or a value that fewer rows have is not shown: its name or share could identify them."""


class Groups:
    """The weighted groups of rows that a table of balance compares."""

    def __init__(
        self, trial: Floats, before: Floats, after: Floats, treated: Mask, by_arm: Floats
    ) -> None:
        """The trial's weights, and the study's `before` and `after` it is made to resemble it.

        `by_arm` makes each of the study's arms resemble it. A group with no weight is not compared.
        """
        arms = [weights * arm for weights in (before, by_arm) for arm in (~treated, treated)]
        self._weights = np.array([trial, before, after, *arms])
        self._members = (self._weights > 0).astype(np.float32)

    def compare(
        self,
        name: str,
        level: str | None,
        values: Floats,
        kind: str = "covariate",
        published: float | None = None,
    ) -> Balance:
        """A `published` mean stands for the trial's rows, with the study's variance."""
        known = ~np.isnan(values)
        centre = values[known].mean()
        unit = float(np.abs(values[known] - centre).max()) or 1.0
        scaled = np.where(known, values - centre, 0) / unit
        totals, first, second = np.array([known, scaled, scaled**2]) @ self._weights.T
        totals[self._members @ known.astype(np.float32) < FEWEST] = np.nan
        means = first / totals
        variances = second / totals - means**2
        variances[variances < 1e-14] = 0  # What rounding leaves of none.
        if published is not None:
            means[0], variances[0] = (published - centre) / unit, variances[1]
        rct, obs, weighted, control, treated, weighted_control, weighted_treated = means
        rct_variance, obs_variance, _, control_variance, treated_variance, _, _ = variances

        def imbalance(studies: float, arms: float) -> Imbalance:
            """By the variances before weighting, so that before and after can be compared."""
            return Imbalance(
                studies=standardised_difference(studies, (rct_variance, obs_variance)),
                arms=standardised_difference(arms, (control_variance, treated_variance)),
            )

        def in_units(mean: float) -> float | None:
            return None if np.isnan(mean) else float(centre + unit * mean)

        return Balance(
            name=name,
            level=level,
            kind=kind,
            rct=in_units(rct) if published is None else float(published),
            obs=in_units(obs),
            obs_weighted=in_units(weighted),
            before=imbalance(obs - rct, treated - control),
            after=imbalance(weighted - rct, weighted_treated - weighted_control),
        )


def balance_table(study: Study, nuisances: Nuisances, used: Mask) -> list[Balance]:
    """Each covariate, and each arm's fitted outcome, before and after weighting."""
    models = nuisances.obs
    cells = [np.flatnonzero(cell & used) for cell in (study.in_trial, *models.members)]
    samples = [thin(cell, MOST_ROWS) for cell in cells]
    rows = np.concatenate(samples)
    stands_for = [np.full(len(s), len(c) / len(s)) for c, s in zip(cells, samples, strict=True)]
    weight = study.units.take(rows).weigh(np.concatenate(stands_for))
    trial, treated = study.in_trial[rows], study.treated[rows]
    propensity = np.where(
        treated, models.propensities[-1][rows], models.propensities[0][rows]
    ).clip(1e-9)
    before = weight * ~trial
    after = before * nuisances.odds[rows] / propensity
    groups = Groups(weight * trial, before, after, treated, after)

    found = [
        groups.compare(column.name, level, values)
        for column in study.covariates.iter_columns()
        for level, values in shown_values(column, rows)
    ]
    for name, mean in zip(("control", "treated"), models.shared_means, strict=False):
        found.append(groups.compare(f"Fitted outcome, {name} arm", None, mean[rows], "model"))
    return found


def shown_values(
    column: pl.Series, rows: Ints | None = None
) -> Iterator[tuple[str | None, Floats]]:
    """A column's numbers, or else the name and the indicator of each of its commonest levels."""
    values, names = numbers(column, rows), levels(column)
    if names is None:
        if hides_individuals(values):
            yield None, values
        return
    missing = np.isnan(values)
    counts = np.bincount(values[~missing].astype(np.intp), minlength=len(names))
    for code in np.sort(np.argsort(-counts, kind="stable")[:MOST_LEVELS]):
        if min(counts[code], counts.sum() - counts[code]) >= FEWEST:
            yield names[code], np.where(missing, np.nan, values == code)


def hides_individuals(values: Floats) -> bool:
    """Whether enough rows lie away from each extreme for a mean to give none of them away."""
    known = values[~np.isnan(values)]
    return len(known) > 0 and bool(
        min((known > known.min()).sum(), (known < known.max()).sum()) >= FEWEST
    )
