"""The search for promising rules. The scan pays for the whole family, so any search is valid."""

from dataclasses import dataclass
from itertools import combinations
from operator import and_, or_

import numpy as np
from scipy import sparse
from scipy.special import ndtri_exp

from kbias.inference.scan.rules import Family, Rule
from kbias.numerics.arrays import Floats
from kbias.numerics.sampling import thin
from kbias.scores.base import Scores

BEAM = 8
MOST_ROWS_OF_A_STUDY = 100_000
FEWEST_IN_ARM = 5
SAMPLE = 4096


@dataclass(frozen=True)
class Promise:
    """Two rough merits of a rule, both allowing for the search."""

    bound: float
    """The strength that it would reject, which favours small and extreme subgroups."""
    margin: float
    """How far its z is past the threshold, which favours large ones."""


class BeamSearch:
    """Grows rules one condition at a time, at the null strength."""

    def __init__(self, scores: Scores, family: Family, alpha: float, signal: Floats) -> None:
        self._family = family
        studies = [np.flatnonzero(scores.in_trial), np.flatnonzero(~scores.in_trial)]
        sampled = [thin(rows, MOST_ROWS_OF_A_STUDY) for rows in studies]
        self._rows = rows = np.concatenate(sampled)
        # Each condition on a sample of trial rows, as bits, to compare two rules quickly.
        sample = thin(studies[0], SAMPLE)
        met = np.zeros((len(family.conditions), -(-len(sample) // 64) * 64), dtype=bool)
        for index in range(len(met)):
            met[index, : len(sample)] = family.members((index,), sample)
        self._bits = np.packbits(met, axis=1).view(np.uint64)
        scale = np.repeat(
            [len(a) / max(len(b), 1) for a, b in zip(studies, sampled, strict=True)],
            [len(b) for b in sampled],
        )
        trial, values = scores.in_trial[rows], signal[rows]
        centre = (scale * values).sum() / len(studies[0])
        self._floor = (scale * (values - centre * trial) ** 2).sum() / len(studies[0]) + 1e-300
        above, below = scores.at(scores.null_strength + scores.step)
        widths = (above - below)[rows] * trial
        arms = [scores.cell[rows] == cell for cell in np.flatnonzero(np.bincount(scores.cell))]
        self._terms = np.column_stack(
            [scale * values, scale * values**2, scale * trial, scale * widths, *arms]
        )
        self._thresholds = -ndtri_exp(np.log(alpha / 2) - family.log_multiplicity)

        self._starts = np.cumsum([0, *(len(b.labels) for b in family.bins)])
        self._codes = np.empty((len(rows), len(family.bins)), dtype=np.int32)
        for position, binning in enumerate(family.bins):
            self._codes[:, position] = binning.codes[rows] + self._starts[position]
        spans = [(c.column, c.first, c.last + 1) for c in family.conditions]
        self._columns, first, last = np.array(spans, dtype=int).reshape(-1, 3).T
        self._first, self._last = (self._starts[self._columns] + end for end in (first, last))
        sides = [f"{c.column} {c.side}" for c in family.conditions]
        self._sides = np.unique(sides, return_inverse=True)[1]
        self._found: dict[Rule, Promise] = {}
        self._grown: set[Rule] = set()

    def candidates(self, most: int) -> list[Rule]:
        """Everyone, the best rules, and the best that differ from those."""
        beam: list[Rule] = [()]
        for length in range(1, len(self._family.sizes)):
            for rule in beam:
                self._grow(rule)
            # A pattern may hardly show in one column, so the first beam is the widest.
            width = 2 * BEAM if length == 1 else BEAM
            beam = self._best([r for r in self._found if len(r) == length], width, alike=0.8)
        # A cut that was best early on may not be once the rule is complete: choose each again.
        for _ in range(2):
            for rule in self._best(list(self._found), 3, alike=0.5):
                for shorter in combinations(rule, len(rule) - 1):
                    self._grow(shorter)
                    for shortest in combinations(shorter, len(shorter) - 1) if shorter else ():
                        self._grow(shortest)

        chosen: list[Rule] = [(), *self._best(list(self._found), most // 6, alike=0.3)]
        for length in range(1, len(self._family.sizes)):
            same_length = [rule for rule in self._found if len(rule) == length]
            chosen += self._best(same_length, most // 12, alike=1.0)
        return list(dict.fromkeys(chosen))[:most]

    def _grow(self, rule: Rule) -> None:
        """Note the best condition to add to the rule, for each column and side."""
        if rule in self._grown:
            return
        self._grown.add(rule)
        inside = np.flatnonzero(self._family.members(rule, self._rows))
        codes = self._codes[inside]
        in_bin = sparse.csc_array(
            (np.ones(codes.size), codes.ravel(), np.arange(len(inside) + 1) * codes.shape[1]),
            shape=(self._starts[-1], len(inside)),
        )
        histogram = in_bin @ self._terms[inside]
        running = np.vstack([np.zeros(histogram.shape[1]), histogram.cumsum(axis=0)])
        total, squares, rows, width, *arms = (running[self._last] - running[self._first]).T

        usable = (np.min(arms, axis=0) > FEWEST_IN_ARM - 0.5) & (sum(arms) < len(inside) - 0.5)
        usable &= ~np.isin(self._sides, self._sides[list(rule)])
        rows = np.maximum(rows, 1)
        error = np.sqrt(np.maximum(squares - total**2 / rows, rows * self._floor))
        margin = np.abs(total) / error - self._thresholds[len(rule) + 1]
        bound = margin * error / np.maximum(width, 1e-9 * np.sqrt(self._floor))
        for merit in (bound, margin):
            ranked = np.flatnonzero(usable)[np.argsort(-merit[usable], kind="stable")]
            best_of_side = np.sort(np.unique(self._sides[ranked], return_index=True)[1])
            for index in ranked[best_of_side[: 2 * BEAM]]:
                grown = tuple(sorted((*rule, int(index))))
                self._found[grown] = Promise(float(bound[index]), float(margin[index]))

    def _best(self, rules: list[Rule], count: int, *, alike: float) -> list[Rule]:
        """The first by each merit, passing over rules that mostly repeat an earlier one's rows."""
        chosen: list[Rule] = []
        for merit in (lambda r: -self._found[r].bound, lambda r: -self._found[r].margin):
            taken = self._bits[:0]
            for rule in sorted(rules, key=merit)[: 25 * count]:
                rows = np.bitwise_and.reduce(self._bits[list(rule)])
                shared, either = (
                    np.bitwise_count(op(taken, rows)).sum(axis=1) for op in (and_, or_)
                )
                if (shared < alike * either).all():
                    chosen.append(rule)
                    taken = np.vstack([taken, rows])
                    if len(taken) == count:
                        break
        return list(dict.fromkeys(chosen))
