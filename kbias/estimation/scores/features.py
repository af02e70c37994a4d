"""Covariates as the matrix that learners read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from kbias.data.study import Study
from kbias.numerics.arrays import Floats, Ints, Mask, Rows
from kbias.numerics.codes import levels, stored, take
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
class OnDemand:
    """Stands for a matrix of features, and makes the rows that are asked for."""

    encoders: list[Callable[[Rows], Floats | Mask]]
    rows: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, len(self.encoders)

    def __len__(self) -> int:
        return self.rows

    def __getitem__(self, rows: Rows) -> Floats:
        chosen = (
            np.flatnonzero(rows) if isinstance(rows, np.ndarray) and rows.dtype == bool else rows
        )
        count = len(range(self.rows)[chosen] if isinstance(chosen, slice) else chosen)
        values = np.empty((len(self.encoders), count), dtype=np.float32)
        for column, encode in zip(values, self.encoders, strict=True):
            column[:] = encode(chosen)
        return values.T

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
    if (
        len(in_trial) > MOST_HELD
        and covariates.width
        and not any(c.has_nulls() for c in covariates)
    ):
        encoders = [each for column in covariates.iter_columns() for each in _encoders(column)]
        return cast("Floats", OnDemand(encoders, len(in_trial)))
    widths = [len(levels(c) or [0]) + c.has_nulls() for c in covariates.iter_columns()]
    features = np.zeros((len(in_trial), max(sum(widths), 1)), dtype=np.float32)
    blocks = [slice(end - width, end) for end, width in zip(np.cumsum(widths), widths, strict=True)]
    for column, block in zip(covariates.iter_columns(), blocks, strict=True):
        for position, encode in enumerate(_encoders(column), start=block.start):
            features[:, position] = encode(slice(None))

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


def _encoders(column: pl.Series) -> Iterator[Callable[[Rows], Floats | Mask]]:
    """For each of a column's features, its values at some rows."""
    names, values, gaps = levels(column), stored(column), column.has_nulls()
    if gaps:
        yield lambda rows: np.isnan(values[rows])
    if names is not None:
        codes = np.nan_to_num(values, nan=-1).astype(np.min_scalar_type(-len(names) - 1))
        yield from (partial(_is_level, codes, code) for code in range(len(names)))
    elif len(known := values[~np.isnan(values)] if gaps else values):
        mean, spread = known.mean(dtype=np.float64), known.std(dtype=np.float64) or 1.0
        tidy = np.nan_to_num if gaps else np.asarray
        yield lambda rows: tidy((values[rows] - mean) / spread)


def _is_level(codes: Ints, code: int, rows: Rows) -> Mask:
    return np.asarray(codes[rows] == code)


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
