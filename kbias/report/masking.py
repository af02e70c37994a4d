"""Hiding small counts of people, and the counts from which they would follow by subtraction."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from kbias.errors import UsageError

_COUNT = r"\d{1,3}(?:,\d{3})+|\d+"
_COUNTED = re.compile(
    rf"(?<![\w.,'\"=<>-])(?P<count>{_COUNT})(?P<of> of (?:the |its )?(?P<total>{_COUNT}))?"
    r"(?P<words> (?:[a-z']+ ){0,3}?)(?P<noun>row|event|value|cell|patient|identifier)s?\b"
    r"(?:(?P<place>(?: [a-z']+){0,5}) \([^()]*%\))?"
)


def check_min_cell(min_cell: int) -> None:
    """Refuse a threshold that is not a count."""
    if isinstance(min_cell, bool) or not hasattr(min_cell, "__index__") or min_cell < 0:
        raise UsageError(f"min_cell must be a whole number, 0 or more, not {min_cell!r}.")


@dataclass(frozen=True)
class Count:
    """A count as the report may show it."""

    text: str
    value: float
    """The count if it is exact; otherwise the middle of what the text allows."""
    exact: bool = True
    small: bool = False

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Masker:
    """Masks counts from 1 to under `min_cell`. Zero describes nobody, and is shown."""

    min_cell: int

    def __post_init__(self) -> None:
        check_min_cell(self.min_cell)

    def hides(self, count: float) -> bool:
        """Whether a count is too small to show."""
        return 0 < count < self.min_cell

    def count(self, count: int) -> Count:
        """One count on its own."""
        if self.hides(count):
            return Count(f"<{self.min_cell}", self.min_cell / 2, exact=False, small=True)
        return Count(f"{count:,}", count)

    def total(self, counts: Sequence[int]) -> Count:
        """The sum of counts that are shown one by one: a range, if any of them is masked."""
        hidden = sum(map(self.hides, counts))
        if not hidden or self.hides(sum(counts)):
            return self.count(sum(counts))
        shown = sum(count for count in counts if not self.hides(count))
        return _between(shown + hidden, shown + hidden * (self.min_cell - 1))

    def parts(self, counts: Sequence[int]) -> list[Count]:
        """Counts whose sum is known. If any is masked, the largest are shown as a range."""
        shown = [self.count(count) for count in counts]
        hidden = [at for at, count in enumerate(counts) if self.hides(count)]
        if not hidden or self.hides(sum(counts)):
            return shown
        slack = len(hidden) * (self.min_cell - 1)
        pool = sum(counts[at] for at in hidden)
        others = sorted(set(range(len(counts))) - set(hidden), key=lambda at: (-counts[at], at))
        for size, at in enumerate(others, start=1):
            # The range depends on the pool alone, which the reader can work out anyway.
            pool += counts[at]
            low = (pool - slack) // size - slack * (size - 1)
            high = (pool - len(hidden)) // size + slack * (size - 1)
            if low < self.min_cell:
                break
            # A runner-up inside the range would narrow it, so it joins the pool.
            if size == len(others) or counts[others[size]] < low:
                for member in others[:size]:
                    shown[member] = _between(low, high)
                return shown
        # With so few in all, even saying which cells are small could pin them down.
        blank = Count("masked", sum(counts) / len(counts), exact=False, small=True)
        return [blank] * len(counts)

    def among(self, count: int, total: int) -> Count:
        """A count out of a known total, whose remainder is a count too."""
        return self.parts([count, max(total - count, 0)])[0]

    def share(self, count: Count, total: int, weighted: float | None = None) -> str:
        """A count with its percentage, or its `weighted` one, which gives no more away."""
        if count.small or not count.value or not total or self.hides(total):
            return count.text
        if count.exact:
            return f"{count} ({count.value / total if weighted is None else weighted:.1%})"
        if weighted is not None:
            return count.text
        return f"{count} (~{100 * count.value / total:.0f}%)"

    def runs(self, counts: Sequence[int]) -> list[tuple[int, int]]:
        """Neighbouring bins joined, as (start, stop), until no run holds a masked count."""
        if self.hides(sum(counts)):
            return []
        runs, start = [], 0
        for stop in range(1, len(counts) + 1):
            if not self.hides(sum(counts[start:stop])):
                runs.append((start, stop))
                start = stop
        if start < len(counts):
            while self.hides(sum(counts[start:])):
                start = runs.pop()[0]
            runs.append((start, len(counts)))
        return runs

    def text(self, message: str) -> str:
        """A message with the small counts in phrases such as "3 trial rows (0.2%)" masked."""
        counts = [_number(match["count"]) for match in _COUNTED.finditer(message)]

        def masked(match: re.Match[str]) -> str:
            count, total = _number(match["count"]), _number(match["total"] or "0")
            few = f"fewer than {self.min_cell}"
            if self.hides(count):
                amount = few
            elif self.hides(total - count):
                amount = f"all but {few}"
            elif 0 < count < max(counts) and any(map(self.hides, counts)):
                # The largest may be the sum of the others.
                amount = f"{self.min_cell} or more"
            else:
                return match[0]
            whole = " of the" if self.hides(total) else match["of"] or ""
            amount = amount if match.start() else amount.capitalize()
            return f"{amount}{whole}{match['words']}{match['noun']}s{match['place'] or ''}"

        return _COUNTED.sub(masked, message)


def _number(text: str) -> int:
    return int(text.replace(",", ""))


def _between(low: int, high: int) -> Count:
    text = f"{low:,}" if low == high else f"{low:,}\N{EN DASH}{high:,}"
    return Count(text, (low + high) / 2, exact=False)
