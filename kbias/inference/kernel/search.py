"""The search for a g that the kernel test accepts.

The statistic is a minimum over g, so a search that sticks rejects a true null. Any g that gets
under the threshold settles the matter; a rejection stands only after several starts have failed.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import equinox as eqx
import jax
import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from kbias.components.bias_tests.base import Context, Evidence, PreparedTest, Witness
from kbias.components.bias_tests.scores import Scores
from kbias.components.guard import blaming, fault, finite_array
from kbias.errors import Notice
from kbias.inference.kernel.layout import Layout, regression_scores
from kbias.inference.kernel.solver import Descent, Problem, Schedule, descend, least_squares
from kbias.inference.noise import effective_df
from kbias.numerics.sampling import child_seed

# `evaluate` keeps going down to this statistic (p = 0.5), so that its p-value means something.
UNREMARKABLE = 0.6745
FIT_STEPS = 400
WITNESS_STEPS = (30, 100, 400)
PATIENCE = 12
# From a least-squares fit, a step of the full size would throw that fit away.
POLISH = 0.15
# A screen this close to an earlier strength, relatively, starts from that strength's g alone.
NEARBY = 0.03
# The statistic's sd over seeds at the bound. Landmarks and starts moved the complete one by 0.1 to
# 0.2 on the example and Hillstrom's data. Half of the cross one's variance comes from its halves.
SEED_SD, HALVES_SD = 0.15, 0.7


class _Search(PreparedTest):
    threshold: float

    def __init__(
        self, scores: Scores, context: Context, rank: int | None, steps: int, starts: int
    ) -> None:
        self._scores, self._seed, self._steps, self._starts = scores, context.seed, steps, starts
        self._g_class, self._exact = context.g_class(), rank is None
        self._layout = Layout(
            scores, context.kernel, rank, context.seed, careful=context.search.careful
        )
        self._careful = context.search.careful
        self._members: dict[int, eqx.Module] = {}
        # With clusters or weights the first half may hold few independent terms.
        self._df = (
            None if scores.cluster is None and scores.weight is None else effective_df(scores)
        )
        tail = context.alpha / 2
        self.threshold = -float(ndtri(tail) if self._df is None else stdtrit(self._df, tail))
        self._steps_taken = 0
        self._rejections: dict[float, list[dict[str, Any]]] = {}
        self._least_accepted = np.inf
        self._statistics: dict[float, float] = {}

    @abstractmethod
    def _descents(
        self, strength: float, goal: float, thorough: bool
    ) -> Iterator[tuple[str, Descent]]:
        """One descent after another, for as long as the caller wants more."""

    def evaluate(self, strength: float) -> Evidence:
        return self._search(strength, min(self.threshold, UNREMARKABLE), thorough=True)

    def screen(self, strength: float) -> Evidence:
        return self._search(strength, self.threshold, thorough=False)

    def _search(self, strength: float, goal: float, *, thorough: bool) -> Evidence:
        if strength == self._scores.null_strength:
            # The bounds coincide, so every g gives the same statistic.
            once = self._run(self._fresh(0), self._layout.problem(strength), 1, 0)
            descents = iter([("any", once)])
        else:
            descents = self._descents(strength, goal, thorough)
        starts, statistic = [], np.inf
        for name, descent in descents:
            trace = np.asarray(descent.trace)
            reached = float(descent.statistic)
            starts.append(
                {"start": name, "statistic": reached, "trace": trace[trace >= 0].tolist()}
            )
            statistic = min(statistic, reached)
            if statistic < self.threshold:
                self._least_accepted = min(self._least_accepted, strength)
                break
        else:
            if thorough:
                self._rejections[strength] = starts
        self._statistics[strength] = statistic
        tail = ndtr(-statistic) if self._df is None else stdtr(self._df, -statistic)
        return Evidence(statistic, 2 * float(tail))

    def _fresh(self, number: int) -> eqx.Module:
        """A random member, the same one for the same number."""
        if number not in self._members:
            bits = np.array([0, child_seed(self._seed, f"start {number}")], dtype=np.uint32)
            key = jax.random.wrap_key_data(jax.device_put(bits), impl="threefry2x32")
            columns = len(self._layout.for_g.names)
            with blaming("g-class", self._g_class):
                self._members[number] = self._g_class.build(columns, key)
            self._checked(self._members[number])
        return self._members[number]

    def _checked(self, g: eqx.Module) -> eqx.Module:
        """The member, once its values on some of the trial's rows are seen to be in [0, 1]."""
        with blaming("g-class", self._g_class):
            values = self._layout.sample_values(g)
        values = finite_array("g-class", self._g_class, values, values.shape[:1])
        if values.min() < -1e-6 or values.max() > 1 + 1e-6:
            raise fault("g-class", self._g_class, "returned values outside [0, 1]")
        return g

    def _run(self, g: eqx.Module, problem: Problem, steps: int, goal: float) -> Descent:
        careful = self._careful
        schedule = Schedule(
            steps=np.asarray(steps, np.int32),
            learning_rate=np.asarray(
                self._g_class.learning_rate * (POLISH if careful else 1), np.float32
            ),
            goal=np.asarray(goal, np.float32),
            threshold=np.asarray(self.threshold, np.float32),
            # Asking for more steps also asks for more patience.
            patience=np.asarray(max(PATIENCE, steps // 25) if careful else steps, np.int32),
            complete=careful,
        )
        with blaming("g-class", self._g_class):
            descent = descend(g, problem, schedule)
        finite_array("g-class", self._g_class, descent.statistic, ())
        self._checked(descent.g)
        self._steps_taken += int(descent.steps)
        return descent

    def _fit(
        self, number: int, problem: Problem, steps: int, halves: tuple[int, int] = (0, 1)
    ) -> eqx.Module:
        """Least squares from a random member. Its population minimiser is the true g."""
        with blaming("g-class", self._g_class):
            fitted: eqx.Module = least_squares(
                self._fresh(number),
                problem,
                np.asarray(halves, np.int32),
                np.asarray(steps, np.int32),
                np.asarray(self._g_class.learning_rate, np.float32),
            )
        return fitted

    def witness(self, strength: float) -> Witness:
        problem = self._layout.regression(strength)
        trial = self._scores.in_trial
        above, below = regression_scores(self._scores, strength)

        # A long fit would draw noise as if it were a pattern, so the halves choose its length.
        halves = {
            steps: [self._fit(0, problem, steps, (half, half)) for half in (0, 1)]
            for steps in WITNESS_STEPS
        }

        def held_out_error(steps: int) -> float:
            g = self._layout.across_halves(halves[steps], trial)
            return float(np.mean((above + g * (below - above)) ** 2))

        steps = min(halves, key=held_out_error)
        whole = self._fit(0, problem, 2 * steps)
        with blaming("g-class", self._g_class):
            parts = self._g_class.describe(whole, self._layout.for_g.names)
            plain = {str(name): [float(v) for v in values] for name, values in parts.items()}
        held_out = self._layout.across_halves(halves[steps], np.ones_like(trial))
        fitted = self._layout.at_trial_rows(whole)
        return Witness(fitted, held_out, plain)

    def monte_carlo_error(self) -> float:
        """The statistic's spread over seeds, times the slope of the strength on the statistic."""
        standing = {s: t for s, t in self._statistics.items() if s < self._least_accepted}
        if not standing or self._least_accepted == np.inf:
            return 0.0
        # The nearest strength at which the statistic is clearly higher, or else the null one.
        start = max(
            (s for s in standing if standing[s] > self.threshold + 1), default=min(standing)
        )
        slope = (self._least_accepted - start) / max(standing[start] - self.threshold, 1e-9)
        reached = [each["statistic"] for each in self._deciding_starts()] or [0.0]
        spread = max(SEED_SD if self._careful else HALVES_SD, float(np.std(reached)))
        return float(slope * np.sqrt(spread**2 + self._layout.thinning_variance))

    def _deciding_starts(self) -> list[dict[str, Any]]:
        standing = [s for s in self._rejections if s < self._least_accepted]
        return self._rejections[max(standing)] if standing else []

    def _starts_agree(self) -> bool | None:
        """Whether a second start got nearly as low as the best, and so confirms the minimum."""
        reached = sorted(start["statistic"] for start in self._deciding_starts())
        if len(reached) < 2:
            return None
        return bool(reached[1] - reached[0] < max(1.0, 0.5 * (reached[0] - self.threshold)))

    def diagnostics(self) -> dict[str, Any]:
        return {
            "rank": self._layout.rank,
            "exact": self._exact,
            "steps": self._steps_taken,
            "starts": self._deciding_starts(),
            "starts_agree": self._starts_agree(),
        }

    def notices(self) -> Sequence[Notice]:
        notices = []
        if self._starts_agree() is False:
            reached = ", ".join(f"{start['statistic']:.2f}" for start in self._deciding_starts())
            message = (
                f"The kernel test's starts stopped at different statistics ({reached}), so a "
                "longer search might lower its bound. Try --test kernel:starts=8,steps=3000."
            )
            notices.append(Notice("kernel-search", message))
        if not self._g_class.flexible:
            message = (
                f"The G-class '{self._g_class.name}' cannot express most patterns of bias. It can "
                "reject a study that is within the tolerance, and overstate the bound. Use mlp."
            )
            notices.append(Notice("kernel-search", message))
        return notices


class CarefulSearch(_Search):
    """From the best g at a nearby strength, and from several least-squares fits.

    Each fit starts afresh. One carried over from a smaller strength would be saturated at 0 and 1,
    where its gradients vanish.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._best: dict[float, Descent] = {}
        # A step of each loop, side by side, so that the two compile at once.
        problem, g = self._layout.problem(self._scores.null_strength), self._fresh(0)
        with ThreadPoolExecutor(1) as pool:
            fit = pool.submit(self._fit, 0, problem, 1)
            self._run(g, problem, 1, 0)
            fit.result()

    def _descents(
        self, strength: float, goal: float, thorough: bool
    ) -> Iterator[tuple[str, Descent]]:
        problem = self._layout.regression(strength)
        fit = cache(lambda: self._fit(0, problem, FIT_STEPS))
        # The observational rows only correct the bounds' error, so holding their g at the
        # least-squares fit costs a product of two errors, and spares the solver all of them.
        complete = self._layout.with_observational_rows(
            self._layout.problem(strength), strength, fit
        )

        def starts() -> Iterator[tuple[str, eqx.Module]]:
            nearest = min(self._best, key=lambda other: abs(other - strength), default=np.inf)
            distance = abs(nearest - strength) / (strength - self._scores.null_strength)
            if distance < 3 * NEARBY:
                yield "warm", self._best[nearest].g
            if thorough or distance > NEARBY:
                yield "least squares", fit()
            for number in range(1, self._starts + 1 if thorough else 0):
                # Later fits run longer, in case the first failed for want of steps.
                yield f"fresh {number}", self._fit(number, problem, FIT_STEPS * min(number + 1, 3))

        for name, g in starts():
            descent = self._run(g, complete, self._steps, goal)
            if strength not in self._best or descent.statistic < self._best[strength].statistic:
                self._best[strength] = descent
            yield name, descent


class PaperSearch(_Search):
    """The paper's solver: Adam from a random start, for a fixed number of steps."""

    def evaluate(self, strength: float) -> Evidence:
        return self._search(strength, self.threshold, thorough=True)

    def screen(self, strength: float) -> Evidence:
        return self.evaluate(strength)

    def _descents(
        self, strength: float, goal: float, thorough: bool
    ) -> Iterator[tuple[str, Descent]]:
        problem = self._layout.problem(strength)
        for number in range(self._starts):
            descent = self._run(self._fresh(number), problem, self._steps, goal)
            yield f"random {number + 1}", descent
