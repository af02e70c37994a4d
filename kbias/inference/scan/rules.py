"""The family of subgroups: conjunctions of levels and sides of cuts, fixed without outcomes."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
import polars as pl

from kbias.data.sql.quoting import literal, quote_name
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import as_written, levels, numbers
from kbias.numerics.cuts import round_cuts

# A rule is a sorted tuple of positions in `Family.conditions`. The empty rule is everyone.
Rule = tuple[int, ...]
# Up to this many ends, comparing a value with each is quicker than a binary search.
FEW_ENDS = 48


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

    series: pl.Series
    ends: Floats
    """The upper end of every bin of known values but the last."""
    labels: list[str]
    cuts: list[str] | None
    """Those ends as SQL, or None when each bin is one value."""
    values: list[str]

    @property
    def column(self) -> str:
        return self.series.name

    @cached_property
    def codes(self) -> Ints:
        """Every row's bin."""
        return self.code(numbers(self.series))

    def code(self, values: Floats) -> Ints:
        """The bin of each of some of the column's values."""
        if len(self.ends) > FEW_ENDS:
            codes = np.searchsorted(self.ends, values).astype(np.int16)
        else:
            passed = np.zeros(len(values), dtype=np.uint8)
            for end in self.ends:
                passed += (values > end).view(np.uint8)
            codes = passed.view(np.int8)
        codes[np.isnan(values)] = len(self.labels) - 1
        return codes

    def within(self, first: int, last: int) -> Mask:
        """The rows whose bin lies from `first` to `last`, found without binning them all."""
        values = numbers(self.series)
        if first == len(self.labels) - 1:
            return np.isnan(values)
        if last >= len(self.ends):
            return values > (self.ends[first - 1] if first else -np.inf)
        inside: Mask = values <= self.ends[last]
        return inside & (values > self.ends[first - 1]) if first else inside


def bin_column(column: pl.Series, in_trial: Mask | Ints, most_cuts: int) -> Binning:
    """One bin per level, or bins between round numbers near the trial's quantiles."""

    plain = partial(as_written, column)

    def shown(value: float) -> str:
        return literal(plain(value)).removeprefix("DATE ").strip("'")

    if (names := levels(column)) is not None:
        ends = np.arange(len(names) - 1.0)
        return Binning(column, ends, [*names, "missing"], None, [literal(n) for n in names])
    values = numbers(column)
    known = np.sort(values[in_trial])
    known = known[~np.isnan(known)]
    ends = np.unique(known[[0, -1]]) if len(known) else known
    if all((np.isin(part, ends) | np.isnan(part)).all() for part in (known, values)):
        labels = [*map(shown, ends.tolist()), "missing"]
        return Binning(column, ends[:-1], labels, None, [literal(plain(v)) for v in ends.tolist()])
    cuts = round_cuts(known, most_cuts)
    marks = [shown(cut) for cut in cuts]
    labels = ["any"]
    if marks:
        between = [f"over {low} to {high}" for low, high in pairwise(marks)]
        labels = [f"up to {marks[0]}", *between, f"over {marks[-1]}"]
    return Binning(column, cuts, [*labels, "missing"], [literal(plain(cut)) for cut in cuts], [])


class Family:
    """Every conjunction of up to `depth` conditions, and how many there are of each length."""

    def __init__(
        self,
        by: pl.DataFrame,
        in_trial: Mask,
        depth: int,
        most_cuts: int,
        shares: tuple[float, float] = (0, 1),
    ) -> None:
        """`shares` are the least and the most of the trial's rows that a condition may hold."""
        self.rows, trial = len(in_trial), np.flatnonzero(in_trial)
        self.bins = [bin_column(column, trial, most_cuts) for column in by.iter_columns()]
        self.conditions: list[Condition] = []
        self.shares: list[float] = []
        """Each condition's, of the trial's rows."""
        self._met: dict[int, Ints] = {}
        # The coefficient of x^d counts the rules of d conditions.
        # In `masses`, a column's conditions count as one between them.
        counts, masses = np.ones(1), np.ones(1)
        self._in_column: list[int] = []
        for position, binning in enumerate(self.bins):
            sizes = np.bincount(binning.code(numbers(binning.series, trial)))
            below = [0, *(np.cumsum(sizes) / len(trial)).tolist(), *[1] * len(binning.labels)]
            every = _conditions(position, binning, np.flatnonzero(sizes))
            held = {each: below[each.last + 1] - below[each.first] for each in every}
            own = [each for each in every if shares[0] <= held[each] <= shares[1]]
            self.shares += [held[each] for each in own]
            intervals = math.comb(len(binning.cuts or []), 2)
            counts = np.convolve(counts, [1, len(own), intervals])[: depth + 1]
            if own:
                masses = np.convolve(masses, [1, 1, intervals / len(own) ** 2])[: depth + 1]
            self.conditions += own
            self._in_column += [len(own)] * len(own)
        self.sizes, self._masses = counts[counts > 0], masses[masses > 0]

    @property
    def log_multiplicity(self) -> Floats:
        """For each length, the log of the number of tests that a rule must answer for."""
        return np.log(self.sizes * len(self.sizes))

    def log_prior(self, rule: Rule) -> float:
        """Of a prior that is even over lengths, then columns, then a column's conditions."""
        ways = math.prod(self._in_column[index] for index in rule)
        return -math.log(len(self._masses) * self._masses[len(rule)] * ways)

    def opposite(self, rule: Rule) -> Rule | None:
        """The rule that just the other rows of the trial meet, if there is one."""
        if len(rule) != 1:
            return None
        own, rest = self.conditions[rule[0]], 1 - self.shares[rule[0]]
        for index, other in enumerate(self.conditions):
            is_apart = other.first > own.last or other.last < own.first
            if other.column == own.column and is_apart and math.isclose(self.shares[index], rest):
                return (index,)
        return None

    def neighbours(self, index: int) -> list[int]:
        """The same side of the cuts next to a condition's."""
        own = self.conditions[index]
        near = (
            (k, self.conditions[k]) for k in (index - 1, index + 1) if 0 <= k < len(self.shares)
        )
        return [k for k, other in near if (other.column, other.side) == (own.column, own.side)]

    def members(self, rule: Rule) -> Mask:
        """Which rows meet the rule. Each condition that is asked for is kept, at a bit a row."""
        bits = np.full(-(-self.rows // 8), 255, dtype=np.uint8)
        for index in rule:
            if index not in self._met:
                met = self.conditions[index]
                self._met[index] = np.packbits(self.bins[met.column].within(met.first, met.last))
            bits &= self._met[index]
        return np.unpackbits(bits, count=self.rows).view(np.bool_)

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
