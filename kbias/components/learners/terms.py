"""The terms of a smooth model: lines, curves, steps and products of standardised columns.

Matrices here have one *row* for each column of the data, so that a term reads contiguous memory.
Every term is bounded, so that nothing runs away at the edge of the data.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.sampling import thin

BOUND = 3.0
"""A factor is cut at so many standard deviations: a convention."""
SKEWED = 4.0
"""A right tail this many times as long as the left earns a logarithm. By judgement."""
BATCH = 8192
"""Rows that are handled at once: few enough to stay in the processor's cache."""
Shape = Callable[[Floats, float], Floats]


@dataclass(frozen=True)
class Scaler:
    """Centres every column, and gives numbers unit spread and indicators unit range.

    Unit spread would make a rare code's effect seem huge, and leave it all but unpenalised.
    """

    low: Floats
    high: Floats
    centre: Floats
    factor: Floats
    numeric: Mask
    """Which columns have more than two values."""
    logs: list["Term"]
    """The logarithms of the columns with a long right tail, such as costs and laboratory values."""

    @classmethod
    def of(cls, features: Floats) -> "Scaler":
        sample = np.sort(np.ascontiguousarray(features[thin(np.arange(len(features)), 2000)].T))
        last = sample.shape[1] - 1
        q1, q3, left, right = (sample[:, round(q * last)] for q in (0.25, 0.75, 0.005, 0.995))
        low, high = features.min(axis=0), features.max(axis=0)
        numeric = ((sample > low[:, None]) & (sample < high[:, None])).any(axis=1)
        # One wild value of a covariate must not become one wild weight.
        low = np.where(q3 > q1, np.maximum(low, np.minimum(left, q1 - 3 * (q3 - q1))), low)
        high = np.where(q3 > q1, np.minimum(high, np.maximum(right, q3 + 3 * (q3 - q1))), high)
        sample = np.clip(sample, low[:, None], high[:, None]).astype(np.float64)
        # A number that is nearly always the same is scaled much like an indicator.
        spread = np.where(numeric, np.maximum(sample.std(axis=1), (high - low) / 12), high - low)
        factor = 1 / np.where(spread > 1e-9, spread, np.inf)
        centre, median = sample.mean(axis=1).astype(low.dtype), sample[:, last // 2]
        skewed = numeric & (high - median > SKEWED * (median - low))
        origin = (low - centre) * factor - np.maximum((median - low) * factor / 20, 0.01)
        logs: list[Term] = [Curve(int(j), log, float(origin[j])) for j in np.flatnonzero(skewed)]
        return cls(low, high, centre, factor, numeric, logs)

    def __call__(self, features: Floats) -> Floats:
        scaled = np.empty(features.shape[::-1], dtype=np.float32)
        factor = self.factor.astype(np.float32)
        if features.strides[0] < features.strides[1]:  # The columns are contiguous already.
            np.maximum(features.T, self.low[:, None], out=scaled)
            np.minimum(scaled, self.high[:, None], out=scaled)
            scaled -= self.centre[:, None]
            scaled *= factor[:, None]
            return scaled
        for first in range(0, len(features), BATCH // 4):
            rows = slice(first, first + BATCH // 4)
            clipped = np.minimum(np.maximum(features[rows], self.low), self.high)
            scaled[:, rows] = ((clipped - self.centre) * factor).T
        return scaled


class Term(Protocol):
    @property
    def columns(self) -> tuple[int, ...]: ...

    def __call__(self, scaled: Floats) -> Floats: ...


def line(values: Floats, knot: float) -> Floats:
    return values


def square(values: Floats, knot: float) -> Floats:
    return np.minimum(values**2, (BOUND + 1) ** 2) / 2


def bump(values: Floats, knot: float) -> Floats:
    return np.exp(-np.minimum((values - knot) ** 2, 20))


def hinge(values: Floats, knot: float) -> Floats:
    return np.maximum(values - knot, 0)


def log(values: Floats, knot: float) -> Floats:
    return np.log(np.maximum(values - knot, 1e-3) / -knot)


def step(values: Floats, knot: float) -> Floats:
    return (values > knot).astype(np.float32)


@dataclass(frozen=True)
class Curve:
    """A function of one column."""

    column: int
    shape: Shape = line
    knot: float = 0.0

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.column,)

    def __call__(self, scaled: Floats) -> Floats:
        return self.shape(scaled[self.column], self.knot)


@dataclass(frozen=True)
class Product:
    """The product of two terms, each measured from its mean."""

    left: Term
    right: Term
    left_mean: float = 0.0
    right_mean: float = 0.0

    @property
    def columns(self) -> tuple[int, ...]:
        return self.left.columns + self.right.columns

    def __call__(self, scaled: Floats) -> Floats:
        left, right = self.left(scaled) - self.left_mean, self.right(scaled) - self.right_mean
        return left.clip(-BOUND, BOUND) * right.clip(-BOUND, BOUND)


@dataclass(frozen=True)
class Hill:
    """A bump in several columns at once."""

    columns: tuple[int, ...]
    top: tuple[float, ...]

    def __call__(self, scaled: Floats) -> Floats:
        pairs = zip(self.columns, self.top, strict=True)
        distance = sum((scaled[column] - top) ** 2 for column, top in pairs)
        return np.exp(-np.minimum(distance / len(self.columns), 20))


def evaluate(terms: Sequence[Term], scaled: Floats) -> Floats:
    """A row of values for each term."""
    values = np.empty((len(terms), scaled.shape[1]), dtype=np.float32)
    for row, term in zip(values, terms, strict=True):
        row[:] = term(scaled)
    return values


def columns_of(terms: Sequence[Term]) -> list[int]:
    """The columns that the terms read, in order of first use."""
    return list(dict.fromkeys(column for term in terms for column in term.columns))


def inner(left: Floats, weight: Floats, right: Floats | None = None) -> Floats:
    """Weighted sums of products of rows: in single precision by batch, and added in double."""
    total = np.zeros((len(left), len(left if right is None else right)))
    factor = (np.sqrt(weight) if right is None else weight).astype(np.float32)
    for first in range(0, len(weight), BATCH):
        rows = slice(first, first + BATCH)
        part = left[:, rows] * factor[rows]
        total += part @ (part if right is None else right[:, rows]).T
    return total


def dot(values: Floats, vector: Floats) -> Floats:
    """A matrix times a vector, without a copy of the matrix in double precision."""
    return (values @ vector.astype(np.float32)).astype(np.float64)


def combine(terms: Sequence[Term], slopes: Floats, scaler: Scaler, features: Floats) -> Floats:
    """The sum of the terms, each times its slope, at every row of the features."""
    total = np.zeros(len(features))
    for first in range(0, len(features), BATCH):
        rows = slice(first, first + BATCH)
        # In double precision, so that a row's value does not depend on its place in the batch.
        total[rows] = np.einsum("i,ij->j", slopes, evaluate(terms, scaler(features[rows])))
    return total
