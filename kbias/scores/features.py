"""Covariates as the matrix that learners read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from kbias.data.study import Study
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import levels, numbers, take
from kbias.numerics.sampling import stream, thin

# A study with fewer missing values than this in some arm cannot say what missingness means.
FEWEST_MISSING = 5
# The donors that are searched, for speed, and the nearest on each side, one of whom is drawn.
MOST_DONORS, NEIGHBOURS = 20_000, 5
# The rows of each arm whose features outlive the fits, for the checks that read a sample.
MOST_KEPT = 300_000


@dataclass(frozen=True)
class FeatureSample:
    """The features that are kept once the models are fitted: all, but for a huge study."""

    rows: Ints
    values: Floats

    @classmethod
    def of(cls, features: Floats, study: Study) -> "FeatureSample":
        if len(features) <= 2 * MOST_KEPT:
            return cls(np.arange(len(features)), features)
        cells = (study.in_trial, *(~study.in_trial & (study.treated == arm) for arm in (0, 1)))
        rows = np.sort(np.concatenate([thin(np.flatnonzero(cell), MOST_KEPT) for cell in cells]))
        return cls(rows, features[rows])

    def among(self, rows: Mask) -> Ints:
        """Those of some of the study's rows that were kept."""
        return self.rows[rows[self.rows]]

    def at(self, rows: Ints) -> Floats:
        return self.values[np.searchsorted(self.rows, rows)]


class Features(NamedTuple):
    """A matrix with a row for each of the study's."""

    values: Floats
    names: tuple[str, ...]
    shared: int
    """How many of them, from the first, both studies have."""


def study_features(study: Study, obs_arms: list[Mask], seed: int = 0) -> Features:
    """A trial row borrows the study's own covariates from an observational row that is like it."""
    trial = study.in_trial
    columns = study.covariates.get_columns()
    shared = [column for column in columns if column.name not in study.obs_only]
    features = learner_features(pl.DataFrame(shared), trial, obs_arms, seed)
    names = _names(shared)
    if not study.obs_only:
        return Features(features, names, len(names))
    own = [
        take(column, np.flatnonzero(~trial)) for column in columns if column.name in study.obs_only
    ]
    known = learner_features(pl.DataFrame(own), trial[~trial], [a[~trial] for a in obs_arms], seed)
    features = np.pad(features, [(0, 0), (0, known.shape[1])])
    block = slice(len(names), None)
    features[~trial, block] = known
    _borrow(features, block, trial, ~trial, stream(seed, "own covariates"))
    return Features(features, names + _names(own), len(names))


def _names(columns: list[pl.Series]) -> tuple[str, ...]:
    names = []
    for column in columns:
        names += [f"{column.name} missing"] * column.has_nulls()
        names += [f"{column.name}={level}" for level in levels(column) or ()] or [column.name]
    return tuple(names or ["constant"])


def learner_features(
    covariates: pl.DataFrame, in_trial: Mask, obs_arms: list[Mask], seed: int
) -> Floats:
    """Standardised numbers, one-hot levels, and an indicator for each column's missing values.

    Where an observational arm has (almost) no missing values, an indicator would mark the trial's
    incomplete rows as outside its support. Those rows borrow a value from a similar row of their
    study instead, which keeps their mean effect right if values are missing at random.
    """
    widths = [len(levels(c) or [0]) + c.has_nulls() for c in covariates.iter_columns()]
    features = np.zeros((len(in_trial), max(sum(widths), 1)), dtype=np.float32)
    blocks = [slice(end - width, end) for end, width in zip(np.cumsum(widths), widths, strict=True)]
    for column, block in zip(covariates.iter_columns(), blocks, strict=True):
        for position, values in enumerate(_encoded(column), start=block.start):
            features[:, position] = values

    for column, block in zip(covariates.iter_columns(), blocks, strict=True):
        if not column.has_nulls():
            continue
        missing = features[:, block.start] == 1
        scarce = [missing[arm].sum() < FEWEST_MISSING for arm in obs_arms]
        # Filling in one arm's confounder would bring its confounding back, so those rows keep
        # their indicator, and are set aside for having no counterpart in the other arm.
        for study in [in_trial] * any(scarce) + [~in_trial] * all(scarce):
            rng = stream(seed, f"impute {block.start}")
            _borrow(features, block, study & missing, study & ~missing, rng)
    return features


def _encoded(column: pl.Series) -> Iterator[Floats | Mask]:
    values = numbers(column)
    missing = np.isnan(values)
    if column.has_nulls():
        yield missing
    if (names := levels(column)) is not None:
        yield from (values == code for code in range(len(names)))
    elif not missing.all():
        known = values[~missing]
        yield np.nan_to_num((values - known.mean()) / (known.std() or 1.0))


def _borrow(
    features: Floats, block: slice, needy: Mask, complete: Mask, rng: np.random.Generator
) -> None:
    """Predictive mean matching (Little 1988): copy a column's block from a row predicted alike."""
    rows, donors = np.flatnonzero(needy), thin(np.flatnonzero(complete), MOST_DONORS)
    if len(rows) == 0 or len(donors) == 0:
        return
    others = np.delete(features[np.r_[donors, rows]], block, axis=1).astype(np.float64)
    others -= others[: len(donors)].mean(axis=0)
    known, own = others[: len(donors)], features[donors, block]
    slopes = np.linalg.solve(known.T @ known + np.eye(known.shape[1]), known.T @ own)
    # Levels have several columns; match along the one direction that is predicted best.
    direction = np.linalg.svd(known @ slopes, full_matrices=False)[2][0]
    predicted = others @ (slopes @ direction) + rng.normal(0, 1e-6, len(others))
    order = np.argsort(predicted[: len(donors)])
    place = np.searchsorted(predicted[order], predicted[len(donors) :])
    place += rng.integers(-NEIGHBOURS, NEIGHBOURS, len(rows))
    features[rows, block] = own[order[np.clip(place, 0, len(donors) - 1)]]
