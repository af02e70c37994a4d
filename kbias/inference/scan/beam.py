"""Beam search for the most biased rules. The tests pay for the whole family, found or not."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri_exp

from kbias.components.bias_tests.scores import Scores
from kbias.inference.scan.rules import Family, Rule
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import numbers
from kbias.numerics.sampling import thin

# These trade the search's time against its power, and never touch the level. Set by judgement.
BEAM = 8
MOST_ROWS_OF_A_STUDY = 100_000
SAMPLE = 4096
"""The trial rows on which two rules' overlap is judged."""
# The conventional least count for a normal approximation.
FEWEST_IN_ARM = 5


class Merit(NamedTuple):
    """Two rough ranks of a rule, both allowing for the search."""

    bound: float
    """The strength that it would reject, which favours small and extreme subgroups."""
    margin: float
    """How far its z is past the threshold, which favours large ones."""


class BeamSearch:
    """Grows rules one condition at a time, at the null strength."""

    def __init__(
        self, scores: Scores, family: Family, alpha: float, signal: Floats, *, centred: bool = False
    ) -> None:
        """A `centred` signal sums to 0, so that a rule's total is its contrast with the rest."""
        self._family, self._centred = family, centred
        studies = [np.flatnonzero(study) for study in (scores.in_trial, ~scores.in_trial)]
        sampled = [thin(rows, MOST_ROWS_OF_A_STUDY) for rows in studies]
        rows = np.concatenate(sampled)
        scale = np.repeat(
            [len(a) / max(len(b), 1) for a, b in zip(studies, sampled, strict=True)],
            [len(b) for b in sampled],
        )
        trial, values = scores.in_trial[rows], signal[rows]
        mass = scores.units.take(rows).weigh(trial)
        self._mass = scale @ mass
        centre = scale @ values / self._mass
        self._floor = scale @ (values - centre * mass) ** 2 / self._mass + 1e-300
        above, below = (scores.steadied or scores.at)(scores.null_strength + scores.step)
        widths = (above[rows] - below[rows]) * trial
        arms = [scores.cell[rows] == cell for cell in np.flatnonzero(np.bincount(scores.cell))]
        self._terms = np.column_stack(
            [scale * values, scale * values**2, scale * mass, scale * widths, *arms]
        )
        self._thresholds = -ndtri_exp(np.log(alpha / 2) - family.log_multiplicity)

        self._starts = np.cumsum([0, *(len(b.labels) for b in family.bins)])
        self._codes = np.empty((len(rows), len(family.bins)), dtype=np.int32)
        for position, binning in enumerate(family.bins):
            self._codes[:, position] = binning.code(numbers(binning.series, rows))
        self._codes += self._starts[:-1]
        spans = [(c.column, c.first, c.last + 1) for c in family.conditions]
        self._columns, first, last = np.array(spans, dtype=int).reshape(-1, 3).T
        self._first, self._last = (self._starts[self._columns] + end for end in (first, last))
        sides = [f"{c.column} {c.side}" for c in family.conditions]
        self._sides = np.unique(sides, return_inverse=True)[1]

        # Conditions on a sample of trial rows, as bits, to compare two rules quickly.
        self._sample = self._codes[thin(np.arange(len(sampled[0])), SAMPLE)]
        self._known_bits: dict[Rule, int] = {}
        self._found: dict[Rule, Merit] = {}
        self._grown: set[Rule] = set()

    def shares(self) -> Floats:
        """Each condition's share of the noise, measured twice: by the squares and by the rows."""
        totals = self._totals(np.arange(len(self._terms)))[1:3]
        shares: Floats = totals / (self._terms[:, 1:3].sum(axis=0)[:, None] + 1e-300)
        return shares.clip(1e-12, 1)

    def candidates(self, most: int) -> list[Rule]:
        """Everyone, the best rules, and the best that differ from those."""
        self._search()
        chosen: list[Rule] = [(), *self._best(list(self._found), most // 6, alike=0.3)]
        for length in range(1, len(self._family.sizes)):
            same_length = [rule for rule in self._found if len(rule) == length]
            chosen += self._best(same_length, most // 12, alike=1.0)
        return list(dict.fromkeys(chosen))[:most]

    def _search(self) -> None:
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

    def _grow(self, rule: Rule) -> None:
        """Note the best condition to add to the rule, for each column and side."""
        if rule in self._grown:
            return
        self._grown.add(rule)
        inside = np.flatnonzero(self._meets(rule, self._codes))
        total, squares, rows, width, *arms = self._totals(inside)
        usable = (np.min(arms, axis=0) > FEWEST_IN_ARM - 0.5) & (sum(arms) < len(inside) - 0.5)
        for index in rule:
            usable &= self._sides != self._sides[index]
        merits = self._merits(total, squares, rows, width, len(rule) + 1)
        for merit in merits:
            ranked = np.flatnonzero(usable)[np.argsort(-merit[usable], kind="stable")]
            best_of_side = np.sort(np.unique(self._sides[ranked], return_index=True)[1])
            best = ranked[best_of_side[: 2 * BEAM]]
            pairs = map(Merit, *(each[best].tolist() for each in merits))
            for index, pair in zip(best.tolist(), pairs, strict=True):
                self._found[tuple(sorted((*rule, index)))] = pair

    def _meets(self, rule: Rule, codes: Ints) -> Mask:
        inside = np.ones(len(codes), dtype=bool)
        for index in rule:
            own = codes[:, self._columns[index]]
            inside &= (own >= self._first[index]) & (own < self._last[index])
        return inside

    def _bits(self, rule: Rule) -> int:
        if rule not in self._known_bits:
            if len(rule) > 1:
                return self._bits(rule[:1]) & self._bits(rule[1:])
            packed = np.packbits(self._meets(rule, self._sample))
            self._known_bits[rule] = int.from_bytes(packed.tobytes(), "big")
        return self._known_bits[rule]

    def _totals(self, inside: Ints) -> Floats:
        """Each term's sum, over those of the given rows that meet each condition."""
        codes = self._codes[inside]
        ends = np.arange(len(inside) + 1, dtype=np.int32) * np.int32(codes.shape[1])
        in_bin = sparse.csc_array(
            (np.ones(codes.size), codes.ravel(), ends), shape=(self._starts[-1], len(inside))
        )
        histogram = in_bin @ self._terms[inside]
        running = np.vstack([np.zeros(histogram.shape[1]), histogram.cumsum(axis=0)])
        totals: Floats = (running[self._last] - running[self._first]).T
        return totals

    def _merits(
        self, total: Floats, squares: Floats, rows: Floats, width: Floats, length: int
    ) -> tuple[Floats, Floats]:
        """The fields of `Merit`, for rules of one length."""
        rows = np.maximum(rows, 1)
        error = np.sqrt(np.maximum(squares - total**2 / rows, rows * self._floor))
        if self._centred:
            error *= np.sqrt(np.maximum(1 - rows / self._mass, 0.01))
        margin = np.abs(total) / error - self._thresholds[length]
        width = np.maximum(width, 1e-9 * np.sqrt(self._floor))
        return margin * error / width, margin

    def _best(self, rules: list[Rule], count: int, *, alike: float) -> list[Rule]:
        """The first by each merit, passing over rules that mostly repeat an earlier one's rows."""
        chosen: list[Rule] = []
        for merit in (lambda r: -self._found[r].bound, lambda r: -self._found[r].margin):
            taken: list[int] = []
            for rule in sorted(rules, key=merit)[: 25 * count]:
                rows = self._bits(rule)
                if all(
                    (rows & old).bit_count() < alike * (rows | old).bit_count() for old in taken
                ):
                    chosen.append(rule)
                    taken.append(rows)
                    if len(taken) == count:
                        break
        return list(dict.fromkeys(chosen))
