"""The lower confidence bound: the edge of the strengths that a test rejects."""

import math
from dataclasses import dataclass

from kbias.components.bias_tests.base import AbstractTest, Context, Evidence
from kbias.components.bias_tests.scores import Scores
from kbias.components.guard import blaming, fault

PRECISION = 0.005
FAR = 32


@dataclass(frozen=True)
class _Look:
    evidence: Evidence
    rejected: bool
    confirmed: bool


class Inversion:
    """One test's answers over all strengths, kept consistent with each other.

    The tolerance widens with the strength, so what is accepted at one strength is accepted at every
    larger one. Only the largest rejection decides the bound, and only it needs the full effort.
    """

    def __init__(self, test: AbstractTest, scores: Scores, context: Context) -> None:
        self.test, self.alpha, self._scores = test, context.alpha, scores
        self._looks: dict[float, _Look] = {}
        with blaming("test", test):
            self.prepared = test.prepare(scores, context)

    def evaluate(self, strength: float) -> Evidence:
        """The evidence at a strength; at most that of a smaller strength that was accepted."""
        own = self._look(strength, confirm=True).evidence
        # Far beyond the scores' scale, g must be too exact for the solver: try nearer strengths.
        null, reach = self._scores.null_strength, FAR * self._scores.step
        while own.p_value <= self.alpha and null + 2 * reach < strength:
            if not self._look(null + reach, confirm=False).rejected:
                break
            reach *= 4
        smaller = [k.evidence for s, k in self._looks.items() if s < strength and not k.rejected]
        return max([own, *smaller], key=lambda e: e.p_value) if own.p_value <= self.alpha else own

    def lower_bound(self) -> float:
        """The largest strength found to be rejected: the null one if none, infinite if all."""
        null, step, limit = self._scores.null_strength, self._scores.step, self._scores.max_strength
        if not self._look(null, confirm=True).rejected:
            return null
        retreat = 0.0
        while True:
            high = min((s for s, k in self._looks.items() if not k.rejected), default=math.inf)
            low = max(s for s, k in self._looks.items() if k.rejected and s < high)
            if high == math.inf and low < limit:
                self._look(min(null + max(step, 2 * (low - null)), limit), confirm=False)
            elif high < math.inf and high - low > max(PRECISION * (low - null), 1e-4 * step):
                self._look((low + high) / 2, confirm=retreat > 0)
            elif self._look(low, confirm=True).rejected:
                return low if high < math.inf else math.inf
            else:
                # The full search accepted what the quick one rejected. Step down, further each
                # time, to a rejection that stands, and trust the quick search no more.
                self._looks = {
                    s: k for s, k in self._looks.items() if k.confirmed or not k.rejected
                }
                while low > null:
                    retreat = max(2 * retreat, 0.9 * PRECISION * (low - null), 1e-4 * step)
                    low = max(low - retreat, null)
                    if self._look(low, confirm=True).rejected:
                        break

    def curve(self) -> list[dict[str, float | bool]]:
        """Every strength that was looked at, but for rejections that were later overturned."""
        accepted = min((s for s, k in self._looks.items() if not k.rejected), default=math.inf)
        return [
            {"strength": s, "statistic": k.evidence.statistic, "rejected": k.rejected}
            for s, k in sorted(self._looks.items())
            if s < accepted or not k.rejected
        ]

    def _look(self, strength: float, *, confirm: bool) -> _Look:
        known = self._looks.get(strength)
        if known is not None and (known.confirmed or not confirm):
            return known
        with blaming("test", self.test):
            found = (self.prepared.evaluate if confirm else self.prepared.screen)(strength)
            evidence = Evidence(float(found.statistic), float(found.p_value))
        if math.isnan(evidence.statistic) or not 0 <= evidence.p_value <= 1:
            raise fault("test", self.test, f"returned {evidence}, with a NaN or no probability")
        if known is not None and not known.rejected and evidence.p_value <= self.alpha:
            evidence = known.evidence
        self._looks[strength] = _Look(evidence, evidence.p_value <= self.alpha, confirm)
        return self._looks[strength]
