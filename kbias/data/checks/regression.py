"""The one linear regression behind the checks, and what they ask of its residuals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kbias.data.checks.values import present
from kbias.data.roles.variables import Variable
from kbias.data.study import DesignColumns
from kbias.numerics.arrays import Floats, Ints
from kbias.numerics.design import Encoding
from kbias.numerics.kaplan_meier import hazards

MOST_TERMS = 300
"""A limit on the cost of a regression."""
_FEWEST_ROWS = 10
"""A level, or being missing, needs so many rows to get a term."""


@dataclass(frozen=True)
class Estimates:
    values: Floats
    variances: Floats

    def __getitem__(self, at: int | tuple[slice, int | slice]) -> "Estimates":
        return Estimates(self.values[at], self.variances[at])

    @property
    def scores(self) -> Floats:
        """Each estimate in standard errors."""
        return np.asarray(self.values / np.sqrt(self.variances))


class Regression:
    """Least squares on an intercept and some terms, in the rows of a design."""

    def __init__(self, terms: Sequence[Floats], design: DesignColumns) -> None:
        rows = len(design.outcome)
        self._cluster = design.cluster
        self._matrix = np.column_stack([np.ones(rows), *terms])
        self._weighted = self._matrix
        if design.weight is not None:
            self._weighted = self._matrix * (design.weight / design.weight.mean())[:, None]
        gram = self._weighted.T @ self._matrix
        # The ridge leaves a term that is constant or repeated with a vast variance.
        ridge = 1e-8 * np.where(np.diag(gram) > 0, np.diag(gram), rows)
        self._inverse = np.linalg.inv(gram + np.diag(ridge))

    def residual(self, values: Floats) -> Floats:
        return np.asarray(values - self._matrix @ (self._inverse @ (self._weighted.T @ values)))

    def coefficients(self, values: Floats) -> Estimates:
        """The intercept and then the slopes, with sandwich variances that allow for clusters."""
        residual = self.residual(values)
        influence = (self._weighted * residual[:, None]) @ self._inverse
        if self._cluster is not None:
            cluster = np.unique(self._cluster, return_inverse=True)[1]
            influence = np.column_stack([np.bincount(cluster, each) for each in influence.T])
        # A rare level without events would have a sandwich variance near zero.
        plain = np.diag(self._inverse) * residual.var() + 1e-300
        variances = np.maximum((influence**2).sum(axis=0), plain)
        return Estimates(self._inverse @ (self._weighted.T @ values), variances)


def terms_of(column: Variable, at: Floats | None = None) -> list[Floats]:
    """A column's terms, the main one first: its commoner levels, or a line and a square.

    They are centred on the column's rows, and given for those rows or for the values `at`.
    """
    values, known = column.values, present(column.values)
    if len(known) == 0:
        return []
    missing = len(values) - len(known) >= _FEWEST_ROWS
    encoding = Encoding(missing=missing)
    if column.kind == "levels":
        sizes = np.bincount(known.astype(np.intp))
        common = np.argsort(-sizes, kind="stable")[1:100]
        encoding = Encoding(levels=common[sizes[common] >= _FEWEST_ROWS].tolist(), missing=missing)
    elif np.ptp(known) > 0:
        encoding = Encoding.of_number(known, curve=np.square, missing=missing)
    own = encoding.matrix(values)
    return list((own if at is None else encoding.matrix(at)) - own.mean(axis=1, keepdims=True))


def leading(terms: Sequence[Sequence[Floats]], most: int) -> list[Floats]:
    """At most so many of several columns' terms. Each gets its first before any gets a second."""
    ranked = sorted((rank, at) for at, own in enumerate(terms) for rank in range(len(own)))
    return [terms[at][rank] for rank, at in ranked[:most]]


def without_extremes(values: Floats) -> Floats:
    """Clipped at the few extremes on which a normal approximation would fail."""
    low, high = np.quantile(values, [0.002, 0.998])
    return np.clip(values, low, high) if low < high else values


def chi_square_tail(statistic: float, degrees: int = 1) -> float:
    """By Wilson and Hilferty's cube root, which errs towards larger values in the far tail."""
    if degrees == 0:
        return 1.0
    spread = 2 / (9 * degrees)
    normal = ((statistic / degrees) ** (1 / 3) - 1 + spread) / math.sqrt(spread)
    return math.erfc(normal / math.sqrt(2)) / 2


@dataclass(frozen=True)
class Shift:
    """How far the gap between the arms moves when it is adjusted for one more column."""

    size: float
    error: float
    p_value: float
    """The larger of those that the column is unrelated to the outcome, and to the arm."""
    slopes: Floats
    """Of the outcome on the column's terms."""


@dataclass(frozen=True)
class Adjusted:
    """Some rows, and what is left of their treatment and outcome after their covariates."""

    design: DesignColumns
    covariates: Sequence[Variable]

    @cached_property
    def _regression(self) -> Regression:
        most = min(max(MOST_TERMS, len(self.covariates)), len(self.design.outcome) // 5)
        return Regression(leading([terms_of(c) for c in self.covariates], most), self.design)

    @cached_property
    def response(self) -> Floats:
        """The outcome. For a time, the event less the hazard that had built up by then."""
        if self.design.event is None:
            return without_extremes(self.design.outcome)
        times, hazard = hazards(self.design.outcome, self.design.event)
        passed = np.searchsorted(times, self.design.outcome, "right")
        return without_extremes(self.design.event - np.r_[0, hazard.cumsum()][passed])

    @cached_property
    def treatment(self) -> Floats:
        return self._regression.residual(1.0 * self.design.treated)

    @cached_property
    def outcome(self) -> Floats:
        """What neither the covariates nor the treatment explain."""
        return Regression([self.treatment], self.design).residual(
            self._regression.residual(self.response)
        )

    def gap(self, values: Floats) -> Estimates:
        """The adjusted difference between the arms in these values."""
        residual = self._regression.residual(values)
        return Regression([self.treatment], self.design).coefficients(residual)[1]

    def shift(self, column: Variable) -> Shift | None:
        """None if the column plainly moves nothing, or is the treatment or the outcome again."""
        terms = terms_of(column)
        if not terms or 10 * len(terms) > len(self.outcome):
            return None
        free = [self._regression.residual(term) for term in terms]
        if sum(term.var() for term in free) < 1e-6 * sum(term.var() for term in terms):
            return None
        # Most columns are plainly unrelated to the arm, and need no more regressions.
        scores = [term @ self.treatment / math.sqrt(term @ term + 1e-300) for term in free]
        if max(map(abs, scores)) <= 1.5 * self.treatment.std():
            return None
        wider = Regression([self.treatment, *free], self.design)
        if wider.residual(self.outcome).var() <= 0.02 * self.outcome.var():
            return None
        if Regression(free, self.design).residual(self.treatment).var() < self.treatment.var() / 5:
            return None
        slopes = wider.coefficients(self.outcome).values[2:]
        # The column's own share of the outcome: one number for each row, even if it has levels.
        share = np.column_stack(free) @ slopes
        strength = Regression([self.treatment, share], self.design).coefficients(self.outcome)[2]
        gap = self.gap(share)
        p_value = max(
            chi_square_tail(float(strength.scores**2), len(terms)),
            chi_square_tail(float(gap.scores**2)),
        )
        return Shift(float(gap.values), math.sqrt(gap.variances), p_value, slopes)


def groups_differ(
    column: Variable,
    residual: Floats,
    *,
    raw: Floats | None = None,
    cluster: Ints | None = None,
) -> float:
    """The p-value that the residual has the same mean at each of the column's values.

    It is 1 unless the means make a hundredth of the residual's variance. The values of a number
    must also differ from their neighbours nearly as they do from distant ones, in the residual
    and in the `raw` values from which it came. Codes do, and a curve or a few steps do not.
    """
    known = ~np.isnan(column.values)
    _, group, sizes = np.unique(column.values[known], return_inverse=True, return_counts=True)
    if len(sizes) < 3:
        return 1.0
    residual = residual[known] - residual[known].mean()
    means = np.bincount(group, residual) / sizes
    squares = np.maximum(np.bincount(group, residual**2), sizes * residual.var())
    if cluster is not None:
        cells, cell = np.unique(cluster[known] * len(sizes) + group, return_inverse=True)
        clustered = np.bincount(cells % len(sizes), np.bincount(cell, residual) ** 2)
        squares = np.maximum(squares, clustered)
    noise = squares / sizes**2 + 1e-300

    def between(values: Floats) -> float:
        totals = np.bincount(group, values - values.mean())
        return float((totals**2 / sizes).sum() - len(sizes) * values.var()) / len(values)

    spread = between(residual)
    if spread <= 0.01 * residual.var():
        return 1.0
    if column.kind == "levels":
        return chi_square_tail(float((means**2 / noise).sum()), len(sizes))
    pair_noise = noise[1:] + noise[:-1]
    jumps = np.diff(means) ** 2 / pair_noise
    rest = np.argsort(jumps)[:-1]  # The largest may be a threshold in a quantity.
    roughness = (jumps[rest] - 1).sum() / (2 / pair_noise[rest]).sum()
    if roughness < 0.3 * max(spread, 0 if raw is None else between(raw[known])):
        return 1.0
    # Neighbouring jumps share a mean, which leaves two thirds of the degrees of freedom.
    return chi_square_tail(2 / 3 * float(jumps[rest].sum()), math.ceil(2 / 3 * len(rest)))
