"""Masking small counts of people, and the numbers from which they would follow."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from kbias.record.marks import Count, Masked

Part = dict[str, Any]
"""A record, or an object inside one. The masking changes it in place."""
MASKED = Masked()
_GRAINS = (1000, 500, 200, 100, 50, 20, 10)
"""The numbers of equal parts into which a histogram's people may be cut."""


def any_masked(values: Iterable[Any]) -> bool:
    return any(isinstance(each, Masked) for each in values)


def hide(part: Part, keys: Iterable[str]) -> None:
    """Mask the values that a part has under these keys."""
    part.update({key: MASKED for key in keys if part[key] is not None})


@dataclass
class Masker:
    """Masks counts from 1 to under `min_cell`. Zero describes nobody, and is shown.

    Any count that it is given may be `Masked` already, under a lower threshold.
    """

    min_cell: int
    secret: set[int] = field(default_factory=set)
    """The larger counts that it has withheld, which nothing else in the record may repeat."""
    totals: set[int] = field(default_factory=set)
    """The sizes of the studies and of their arms that are shown."""

    @property
    def is_active(self) -> bool:
        return self.min_cell > 1

    def few(self, count: float | Masked | None) -> bool:
        """Whether a count is too small to show."""
        return count.few if isinstance(count, Masked) else 0 < (count or 0) < self.min_cell

    def near(self, one: Count | None, other: Count | None) -> bool:
        """Whether the difference between two counts is too small to show."""
        return isinstance(one, int) and isinstance(other, int) and self.few(abs(one - other))

    def alone(self, count: Any) -> Any:
        """A count from which no other follows."""
        return Masked(f"<{self.min_cell}") if self.few(count) else count

    def withheld(self, count: Any, instead: Masked = MASKED) -> Any:
        """A count that would give a small one away."""
        if not count or self.few(count):
            return self.alone(count)
        if isinstance(count, int):
            self.secret.add(count)
        return instead

    def total(self, total: Count, counts: Sequence[Count]) -> Count:
        """The sum of counts that are shown one by one: a range, if any of them is small."""
        shown = [each for each in counts if isinstance(each, int) and not self.few(each)]
        small = sum(map(self.few, counts))
        instead = MASKED
        if isinstance(total, int) and len(shown) + small == len(counts):
            # Whatever the counts leave unexplained is one more count.
            rest = total - sum(each for each in counts if isinstance(each, int))
            small += self.few(rest)
            if not small:
                return total
            known = sum(shown) + (0 if self.few(rest) else rest)
            if not any_masked(counts):
                instead = _between(known + small, known + small * (self.min_cell - 1))
        found: Count = self.withheld(total, instead)
        return found

    def parts(self, counts: Sequence[Count], total: Count) -> list[Count]:
        """Counts whose sum is known. If any is small, the largest are given as a range."""
        shown = [self.alone(count) for count in counts]
        small = [at for at, count in enumerate(counts) if self.few(count)]
        if not small or self.few(total):
            return shown
        pooled = [
            at for at, each in enumerate(shown) if isinstance(each, Masked) and at not in small
        ]
        others = [at for at, each in enumerate(shown) if not isinstance(each, Masked)]
        others.sort(key=lambda at: -shown[at])
        slack = len(small) * (self.min_cell - 1)
        while isinstance(total, int) and (pooled or others):
            if pooled:
                # The range depends on the pool alone, which the reader can work out anyway.
                pool, size = total - sum(shown[at] for at in others), len(pooled)
                low = (pool - slack) // size - slack * (size - 1)
                high = (pool - len(small)) // size + slack * (size - 1)
                if low < self.min_cell:
                    break
                # A runner-up inside the range would narrow it, so it joins the pool.
                if not others or shown[others[0]] < low:
                    for at in pooled:
                        shown[at] = self.withheld(counts[at], _between(low, high))
                    return shown
            pooled.append(others.pop(0))
        # With so few in all, even saying which cells are small could pin them down.
        return self.blank(counts)

    def blank(self, counts: Sequence[Any]) -> list[Count]:
        """Counts of which nothing is said, not even which are small or zero."""
        self.secret.update(c for c in counts if isinstance(c, int) and c >= self.min_cell)
        return [MASKED] * len(counts)

    def is_extreme(self, share: float | Masked | None, total: Count) -> bool:
        """Whether a share of so many people holds very few of them, or leaves very few."""
        if isinstance(share, Masked) or isinstance(total, Masked):
            return True
        if share is None or not 0 < share < 1:
            return False
        return self.few(max(round(min(share, 1 - share) * total), 1))

    def rough(self, share: Any, total: Count) -> Any:
        """A share rounded so far that neither its count nor the total can be read from it."""
        if not isinstance(share, float) or not 0 < share < 1:
            return share
        people = total if isinstance(total, int) else 0
        percent = 1 if people >= 100 * self.min_cell else 10
        if share < percent / 100:
            return Masked(f"<{percent}%")
        if share > 1 - percent / 100:
            return Masked(f">{100 - percent}%")
        rounded = round(share, 2 if percent == 1 else 1)
        if people and (self.is_extreme(share, people) or self.is_extreme(rounded, people)):
            return Masked(">50%") if share > 0.5 else MASKED
        return rounded

    def shares(
        self, counts: Sequence[float], masses: Sequence[float], total: int
    ) -> list[float] | None:
        """A histogram's heights, in steps of at least `min_cell` people. A small bin is empty."""
        people = min(sum(counts), total)
        grain = next((each for each in _GRAINS if each * self.min_cell <= people), None)
        if grain is None:
            return None
        return [
            0.0 if self.few(count) else round(grain * mass / sum(masses)) / grain
            for count, mass in zip(counts, masses, strict=True)
        ]

    def runs(self, counts: Sequence[int]) -> list[tuple[int, int]]:
        """Neighbouring counts joined, as (start, stop), until no run holds a small one."""
        if self.few(sum(counts)):
            return []
        runs, start = [], 0
        for stop in range(1, len(counts) + 1):
            if not self.few(sum(counts[start:stop])):
                runs.append((start, stop))
                start = stop
        if start < len(counts):
            while self.few(sum(counts[start:])):
                start = runs.pop()[0]
            runs.append((start, len(counts)))
        return runs

    def round_down(self, count: int) -> int:
        """A count that is not small, to its first digit: enough to mask it further another day."""
        step: int = 10 ** (len(str(count)) - 1)
        return max(count // step * step, self.min_cell)


def _between(low: int, high: int) -> Masked:
    return MASKED if low == high else Masked(f"{low:,}\N{EN DASH}{high:,}")
