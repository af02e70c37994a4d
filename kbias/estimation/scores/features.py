"""Covariates as the matrix that learners read."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from kbias.data.study import Study
from kbias.numerics.arrays import Floats, Ints, Mask, Rows
from kbias.numerics.codes import levels, stored, take
from kbias.numerics.design import Encoding
from kbias.numerics.sampling import stream, thin

# A study with fewer missing values than this in some arm cannot say what missingness means.
FEWEST_MISSING = 5
# The donors that are searched, for speed, and the nearest on each side, one of whom is drawn.
MOST_DONORS, NEIGHBOURS = 20_000, 5
# The rows of each arm whose features outlive the fits, for the checks that read a sample.
MOST_KEPT = 300_000
MOST_HELD = 1_000_000
"""With more rows, features are made as they are read, which is no slower and saves their memory."""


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


@dataclass(frozen=True)
class _Column:
    """A covariate's features: an indicator of missing values if it has any, and then its terms."""

    values: Floats | Ints
    encoding: Encoding
    has_missing: bool

    @classmethod
    def of(cls, column: pl.Series) -> "_Column":
        names, values, has_missing = levels(column), stored(column), column.has_nulls()
        if names is None:
            return cls(values, Encoding.of_number(values), has_missing)
        codes = values if has_missing else values.astype(np.min_scalar_type(len(names)))
        return cls(codes, Encoding(levels=range(len(names))), has_missing)

    def features(self, rows: Rows) -> Iterator[Floats | Mask]:
        values = self.values[rows]
        if self.has_missing:
            yield np.isnan(values)
        yield from self.encoding.terms(values)


def _fill(matrix: Floats, columns: Iterable[_Column], rows: Rows) -> Floats:
    """Write the columns' features at some rows into a matrix."""
    for place, feature in enumerate(each for column in columns for each in column.features(rows)):
        matrix[:, place] = feature
    return matrix


@dataclass(frozen=True)
class OnDemand:
    """Stands for a matrix of features, and makes the rows that are asked for."""

    columns: list[_Column]
    shape: tuple[int, int]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Rows) -> Floats:
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        count = len(range(len(self))[rows] if isinstance(rows, slice) else rows)
        return _fill(np.empty((count, self.shape[1]), np.float32, order="F"), self.columns, rows)

    def __array__(self, dtype: object = None, copy: object = None) -> Floats:
        return self[:]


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
    features = np.pad(features[:], [(0, 0), (0, known.shape[1])])
    block = slice(len(names), None)
    features[~trial, block] = known[:]
    _borrow(features, block, trial, ~trial, stream(seed, "own covariates"))
    return Features(features, names + _names(own), len(names))


def _names(columns: list[pl.Series]) -> tuple[str, ...]:
    """Those of the columns' features. With no column there is one feature, which is constant."""
    names = []
    for column in columns:
        if column.has_nulls():
            names.append(f"{column.name} missing")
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
    columns = covariates.get_columns()
    shape = len(in_trial), len(_names(columns))
    if len(in_trial) > MOST_HELD and columns and not any(c.has_nulls() for c in columns):
        return cast("Floats", OnDemand([*map(_Column.of, columns)], shape))
    features = _fill(np.zeros(shape, np.float32), map(_Column.of, columns), slice(None))

    block = slice(0, 0)
    for column in columns:
        block = slice(block.stop, block.stop + len(_names([column])))
        if not column.has_nulls():
            continue
        missing = features[:, block.start] == 1
        scarce = [missing[arm].sum() < FEWEST_MISSING for arm in obs_arms]
        # Filling in one arm's confounder would bring its confounding back, so those rows keep
        # their indicator, and are set aside for having no counterpart in the other arm.
        for study, borrows in ((in_trial, any(scarce)), (~in_trial, all(scarce))):
            if borrows:
                rng = stream(seed, f"impute {block.start}")
                _borrow(features, block, study & missing, study & ~missing, rng)
    return features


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
