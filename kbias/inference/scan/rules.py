"""The family of subgroups: conjunctions of levels and sides of cuts, fixed without outcomes."""

import datetime as dt
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from kbias.data.sql.conditions import literal, quote_name
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import levels, numbers

# A rule is a sorted tuple of positions in `Family.conditions`. The empty rule is everyone.
Rule = tuple[int, ...]


@dataclass(frozen=True)
class Condition:
    """The rows whose bin in one column lies from `first` to `last`."""

    column: int
    first: int
    last: int
    sql: str
    side: str
    """'<=' or '>' for a cut, otherwise the SQL. A rule has one condition per column and side."""


@dataclass(frozen=True)
class Binning:
    """A column cut into bins. The last bin holds the missing values."""

    column: str
    codes: Ints
    labels: list[str]
    cuts: list[str] | None
    """The upper ends of the bins as SQL, or None when each bin is one value."""
    values: list[str]


def bin_column(column: pl.Series, in_trial: Mask, most_cuts: int) -> Binning:
    """One bin per level, or bins between round numbers near the trial's quantiles."""
    values = numbers(column)
    missing = np.isnan(values)

    def plain(value: float) -> float | dt.date:
        is_date = column.dtype == pl.Date
        return dt.date(1970, 1, 1) + dt.timedelta(math.floor(value)) if is_date else value

    def shown(value: float) -> str:
        return literal(plain(value)).removeprefix("DATE ").strip("'")

    def binned(codes: Floats | Ints, labels: list[str]) -> tuple[Ints, list[str]]:
        return np.where(missing, len(labels), codes).astype(np.int16), [*labels, "missing"]

    if (names := levels(column)) is not None:
        return Binning(column.name, *binned(values, names), None, [literal(n) for n in names])
    known = np.sort(values[in_trial & ~missing])
    ends = np.unique(known[[0, -1]]) if len(known) else known
    if (np.isin(values, ends) | missing).all():
        codes, labels = binned(np.searchsorted(ends, values), [shown(v) for v in ends])
        return Binning(column.name, codes, labels, None, [literal(plain(v)) for v in ends])
    cuts = round_cuts(known, most_cuts)
    marks = [shown(cut) for cut in cuts]
    labels = ["any"]
    if marks:
        between = [f"over {low} to {high}" for low, high in pairwise(marks)]
        labels = [f"up to {marks[0]}", *between, f"over {marks[-1]}"]
    codes, labels = binned(np.searchsorted(cuts, values), labels)
    return Binning(column.name, codes, labels, [literal(plain(cut)) for cut in cuts], [])


def round_cuts(ordered: Floats, most: int) -> Floats:
    """Near each quantile, the roundest number: clinical thresholds are round, and so are rules."""
    distinct = np.unique(ordered)
    if len(distinct) <= most + 1:
        return distinct[:-1]
    fences = np.quantile(ordered, (np.arange(most + 1) + 0.5) / (most + 1), method="nearest")
    cuts = np.array([_roundest(float(low), float(high)) for low, high in pairwise(fences)])
    below, first = np.unique(np.searchsorted(ordered, cuts, "right"), return_index=True)
    return cuts[first[below < len(ordered)]]


def _roundest(low: float, high: float) -> float:
    if low == high:
        return low
    top = math.ceil(math.log10(max(abs(low), abs(high))))
    for power in range(top, top - 16, -1):
        for digit in (10, 5):
            step = digit * 10.0 ** (power - 1)
            cut = round(round((low + high) / 2 / step) * step, 1 - power)
            if low <= cut <= high:
                return cut + 0.0
    return low


class Family:
    """Every conjunction of up to `depth` conditions, and how many there are of each length."""

    def __init__(self, by: pl.DataFrame, in_trial: Mask, depth: int, most_cuts: int) -> None:
        self.rows = len(in_trial)
        self.bins = [bin_column(column, in_trial, most_cuts) for column in by.iter_columns()]
        self.conditions: list[Condition] = []
        # The coefficient of x^d counts the rules of d conditions.
        counts = np.ones(1)
        for position, binning in enumerate(self.bins):
            own = _conditions(position, binning, np.unique(binning.codes[in_trial]))
            intervals = math.comb(len(binning.cuts or []), 2)
            counts = np.convolve(counts, [1, len(own), intervals])[: depth + 1]
            self.conditions += own
        self.sizes = counts[counts > 0]

    @property
    def log_multiplicity(self) -> Floats:
        """For each length, the log of the number of tests that a rule must answer for."""
        return np.log(self.sizes * len(self.sizes))

    def members(self, rule: Rule, rows: Ints | None = None) -> Mask:
        """Which of the rows, or of all rows, meet the rule."""
        inside = np.ones(self.rows if rows is None else len(rows), dtype=bool)
        for condition in (self.conditions[index] for index in rule):
            codes = self.bins[condition.column].codes
            codes = codes if rows is None else codes[rows]
            inside &= (codes >= condition.first) & (codes <= condition.last)
        return inside

    def sql(self, rule: Rule) -> str:
        return " AND ".join(self.conditions[index].sql for index in rule) or "TRUE"


def _conditions(position: int, binning: Binning, present: Ints) -> list[Condition]:
    name, missing = quote_name(binning.column), len(binning.labels) - 1
    if len(present) < 2:
        return []
    found = []
    for code, cut in enumerate(binning.cuts or []):
        found.append(Condition(position, code + 1, missing - 1, f"{name} > {cut}", ">"))
    for code, cut in enumerate(binning.cuts or []):
        found.append(Condition(position, 0, code, f"{name} <= {cut}", "<="))
    tests = {code: f"{name} = {value}" for code, value in enumerate(binning.values)}
    for code, sql in (tests | {missing: f"{name} IS NULL"}).items():
        if code in present:
            found.append(Condition(position, code, code, sql, sql))
    return found
