"""Which figures of a study may leave it: none that tells of few people, even by subtraction."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kbias.data.study import Study
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import numbers

# A mean and its spread give away one person who holds this share of the sum of squares, or two
# who hold the second: statistical offices' (n, k) rule, with shares chosen by judgement.
DOMINANT = (0.5, 0.75)
# In a small group an ordinary outcome may dominate. It is extreme beyond this many sd of the rest.
EXTREME = 4.0
# With this many times --min-cell clusters, counting them as people costs a trial few of its lines.
ENOUGH_CLUSTERS = 4
_BLOCK = 20_000


@dataclass(frozen=True)
class Rules:
    """An enclave's rules for counts, and the study that they protect."""

    min_cell: int
    round_to: int
    treated: Mask
    event: Mask | None
    """For an outcome that either happens or does not."""
    person: Ints | None = None
    """Whose each row is, if people have several."""

    @property
    def least(self) -> int:
        """However lax the rules, no figure is one person's."""
        return max(self.min_cell, 2)

    def count(self, rows: Mask) -> int:
        """The number of rows, as it is written."""
        return (int(rows.sum()) + self.round_to // 2) // self.round_to * self.round_to

    def people(self, rows: Mask) -> int:
        """The number of people who have any of these rows."""
        return int(
            np.count_nonzero(rows if self.person is None else np.bincount(self.person[rows]))
        )

    def is_small(self, rows: Mask) -> bool:
        return 0 < self.people(rows) < self.least

    def may_count(self, rows: Mask) -> bool:
        return min(self.people(rows), self.count(rows)) >= self.least and not self.is_small(~rows)

    def may_estimate(self, rows: Mask) -> bool:
        """An effect and its interval all but give each arm's events, so those are cells too."""
        outcomes = [rows] if self.event is None else [rows & self.event, rows & ~self.event]
        cells = (part & arm for part in outcomes for arm in (self.treated, ~self.treated))
        return all(self.people(cell) >= self.least for cell in cells)

    def may_average(self, values: Floats) -> bool:
        """`values` are NaN where they are not known."""
        known = ~np.isnan(values)
        distinct, counts = np.unique(values[known], return_counts=True)
        varied = self.people(known & (values != distinct[counts.argmax()]))
        return varied >= self.least and not self.is_dominated(values, known)

    def is_dominated(self, values: Floats, rows: Mask) -> bool:
        """Whether one or two people hold most of the variance among these rows."""
        squares = (values[rows] - values[rows].mean()) ** 2
        squares = squares if self.person is None else np.bincount(self.person[rows], squares)
        largest = np.sort(squares)[::-1][: len(DOMINANT)].cumsum()
        return bool((largest > np.array(DOMINANT[: len(largest)]) * squares.sum()).any())

    def may_name(self, cut: str, holders: Mask) -> bool:
        """A cut point may be written if it is round, or is the value of nobody or of many."""
        is_round = re.fullmatch(r"[0-9]{0,2}5?", re.sub(r"[-.]", "", cut).strip("0"))
        return not self.is_small(holders) or bool(is_round)

    def limits(self, outcome: Floats, groups: Iterable[Mask]) -> tuple[float, float] | None:
        """Where to cap an outcome whose extremes would show in the groups' effects or widths.

        Withholding those groups would not do: that tells which of them hold the patient.
        """
        low, high = -self.round_top(-outcome), self.round_top(outcome)
        capped = np.clip(outcome, low, high)
        far = np.abs(outcome - capped.mean()) > EXTREME * capped.std()
        parts = (part for rows in groups for part in (rows, ~rows) if (part & far).any())
        if not (low < high and any(self.is_dominated(outcome, part) for part in parts)):
            return None
        return (
            low if (far & (outcome < low)).any() else -math.inf,
            high if (far & (outcome > high)).any() else math.inf,
        )

    def round_top(self, values: Floats) -> float:
        """The largest figure of two digits that `least` people reach. The maximum is one's own."""
        order = np.argsort(-values, kind="stable")
        if self.person is not None:
            order = order[np.sort(np.unique(self.person[order], return_index=True)[1])]
        top = float(values[order[: self.least][-1]])
        size = min(abs(top), top - float(np.median(values)) or math.inf)
        if size == 0:
            return top
        places = 1 - math.floor(math.log10(size))
        return round(math.floor(top * 10.0**places + 1e-9) / 10.0**places, places)

    def exposing(self, sets: Sequence[Mask]) -> list[int]:
        """The places of some sets whose counts add and subtract to give that of a few people.

        If a set of k people is such a sum, its indicator is in the span of the sets', so each of
        them has a leverage of at least 1/k. So keep the people with such a leverage, and the part
        of the span that is 0 on all others, and repeat. If nothing remains, no such sum exists.
        """
        members = np.column_stack(sets)
        if self.person is not None:
            keys = np.c_[self.person, np.packbits(members, axis=1)]
            members = members[np.unique(keys, axis=0, return_index=True)[1]]
        sizes, axes = np.linalg.eigh(_gram(members))
        span = axes[:, sizes > 1e-7] / np.sqrt(sizes[sizes > 1e-7])
        while span.size:
            leverage = np.concatenate([((b @ span) ** 2).sum(axis=1) for b in _blocks(members)])
            exposed = leverage > 1 / (self.least - 1) - 1e-6
            if exposed.all():
                return [int(at) for at in np.flatnonzero(np.abs(span).max(axis=1) > 1e-6)]
            sizes, axes = np.linalg.eigh(span.T @ _gram(members[~exposed]) @ span)
            span, members = span @ axes[:, sizes < 1e-7], members[exposed]
        return []


def _blocks(members: Mask) -> Iterator[Floats]:
    for start in range(0, len(members), _BLOCK):
        yield members[start : start + _BLOCK].astype(np.float64)


def _gram(members: Mask) -> Floats:
    return sum((block.T @ block for block in _blocks(members)), np.zeros((members.shape[1],) * 2))


def people_of(study: Study, min_cell: int) -> Ints | None:
    """The clusters, unless they are too few to be counted and plainly hold different people."""
    cluster = study.cluster
    if cluster is None or cluster.max() + 1 >= ENOUGH_CLUSTERS * min_cell:
        return cluster
    first = np.unique(cluster, return_index=True)[1][cluster]
    columns = [numbers(column) for column in study.covariates.iter_columns()]
    constant = sum(np.array_equal(x, x[first], equal_nan=True) for x in columns)
    return cluster if 2 * constant > len(columns) else None
