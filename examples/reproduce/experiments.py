"""The paper's experiments. Each run fits the scores once, and reads several figures from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from kbias.components.bias_tests.base import Context
from kbias.components.bias_tests.scores import Scores
from kbias.estimation.plan import make_plan
from kbias.estimation.routes.choice import compare, open_pair
from kbias.inference.decision import Decision, decide
from kbias.inference.kernel.component import KernelTest
from kbias.settings.checks import make_settings
from kbias.settings.registry import make_component, resolve
from kbias.simulation import hillstrom

ALPHA = 0.05
METHODS = {"paper": "Paper's recipe", "default": "kbias default"}
G_CLASSES = {
    "linear": "linear",
    "small": "mlp:widths=10,learning_rate=0.1",
    "large": "mlp:widths=100-50-10-5,learning_rate=0.01",
}
RELEVANT = ("channel", "mens", "newbie")
BY_ORDER = (*RELEVANT, "history", "womens", "zip_code")
CONVERGENCE_DELTA = 58.0


@dataclass(frozen=True, kw_only=True)
class Design:
    """The points of each figure. The defaults are the full reproduction."""

    n_rct: int = 12_800
    n_obs: int = 51_200
    shares: tuple[int, ...] = (3, 12, 44, 100)
    trial_sizes: tuple[int, ...] = (70, 500, 2_000)
    deltas: tuple[float, ...] = (0.5, 0.8, 0.9, 1.0, 1.15)
    """As multiples of the largest true bias."""
    by_sizes: tuple[int, ...] = (1, 3, 6, 16)
    starts: int = 5
    steps: int | None = None
    paper_learner: str | None = None

    def cases(self, runs: int) -> list[dict[str, Any]]:
        """Every fit, a whole run at a time, so that an early look has some of each figure."""
        points: list[dict[str, int]] = [{"scenario": 2}, {"scenario": 3}]
        points += [{"scenario": 1, "share": share} for share in self.shares]
        points += [{"scenario": 1, "share": 44, "n_rct": size} for size in self.trial_sizes]
        return [
            {"share": 100, "n_rct": self.n_rct, **point, "method": method, "seed": seed}
            for seed in range(runs)
            for point in points
            for method in METHODS
        ]


QUICK = Design(
    n_rct=400,
    n_obs=2_000,
    shares=(12, 44),
    trial_sizes=(70,),
    deltas=(0.8, 1.15),
    by_sizes=(3, 6, 7),
    starts=2,
    steps=60,
    paper_learner="forest:trees=5",
)


class _Fit:
    """One split's scores, and the tests that read them."""

    def __init__(self, path: str, design: Design, case: Mapping[str, Any]) -> None:
        self.design, self.seed, paper = design, case["seed"], case["method"] == "paper"
        rct, obs = hillstrom.scenario(
            path,
            case["scenario"],
            seed=self.seed,
            subgroup=case["share"],
            n_rct=case["n_rct"],
            n_obs=design.n_obs,
        )
        bias = hillstrom.true_bias(case["scenario"], subgroup=case["share"])
        self.truth = float(obs.select(bias.abs().max()).item())
        recipe = {"preset": "paper", "learner": design.paper_learner} if paper else {}
        settings = make_settings(rct=rct, obs=obs, **hillstrom.COLUMNS, **recipe, seed=self.seed)
        self.parts = parts = resolve(settings)
        self.kernel_test = KernelTest(steps=design.steps)
        self.context = Context(
            alpha=ALPHA,
            seed=self.seed,
            kernel=parts.kernel,
            g_class=lambda: parts.g_class,
            preset=settings.preset,
        )
        scored = compare(open_pair(make_plan(settings, parts))).scored
        assert scored is not None
        self.scores = scored.scores

    def decide(self, scores: Scores) -> Decision:
        tests = [self.kernel_test if test.name == "kernel" else test for test in self.parts.tests]
        return decide(tests, scores, self.context, None, find_bound=True, progress=lambda _: None)

    def rejections(self, g_class: str) -> list[bool]:
        """The kernel test's decision at each delta."""
        family = make_component("g-class", G_CLASSES[g_class], self.parts.catalogue)
        test = self.kernel_test.prepare(self.scores, replace(self.context, g_class=lambda: family))
        found: list[bool] = []
        for multiple in reversed(self.design.deltas):
            # A rejection takes the large network minutes. Below the truth, the first one stands
            # for the smaller deltas, whose null hypotheses are narrower.
            implied = g_class == "large" and multiple < 1 and bool(found) and found[-1]
            found.append(implied or test.evaluate(multiple * self.truth).p_value <= ALPHA)
        return found[::-1]

    def with_columns(self, count: int) -> Scores:
        """The scores, with the first so many subgroup columns: the real ones, then noise."""
        rng = np.random.default_rng([self.seed, count])
        rows = self.scores.by.height
        noise = [pl.Series(f"noise{i}", rng.normal(size=rows)) for i in range(len(BY_ORDER), count)]
        return replace(self.scores, by=self.scores.by.select(*BY_ORDER[:count], *noise))

    def traces(self) -> list[dict[str, Any]]:
        """The descent from each start. At a level of 1 nothing is accepted, so none stops early."""
        from kbias.inference.kernel.solver import TRACE_POINTS

        steps = self.design.steps or (6_000 if self.context.preset else 600)
        test = KernelTest(steps=steps, starts=self.design.starts)
        prepared = test.prepare(self.scores, replace(self.context, alpha=1.0))
        prepared.evaluate(CONVERGENCE_DELTA)
        return [
            start | {"steps": [(i + 1) * steps // TRACE_POINTS for i in range(len(start["trace"]))]}
            for start in prepared.diagnostics()["starts"]
        ]

    def witness(self, decision: Decision) -> list[dict[str, Any]]:
        """The witness at the kernel test's bound, beside the truth, in the twelve subgroups."""
        finding = decision.findings[0]
        prepared = finding.inversion.prepared
        strength = min(finding.lower_bound or 0.0, self.scores.max_strength)
        found = prepared.witness(strength)
        assert found is not None
        rows = self.scores.by.filter(self.scores.in_trial).select(
            pl.col("channel").cast(pl.String),
            pl.col("mens", "newbie").cast(pl.String).cast(pl.Float64),
            witness=strength * (1 - 2 * found.fitted) if strength else 0.0,
        )
        means = rows.group_by(RELEVANT).agg(pl.col("witness").mean()).sort(RELEVANT)
        return means.with_columns(truth=hillstrom.true_bias(2)).to_dicts()


def _bounds(decision: Decision, limit: float) -> dict[str, float]:
    """The method's bound and each test's. With no strength accepted, the end of the search."""
    bounds = {f.inversion.test.name: f.lower_bound for f in decision.findings}
    bounds["bound"] = decision.lower_bound
    return {name: min(bound or 0.0, limit) for name, bound in bounds.items()}


@dataclass(frozen=True)
class Experiment:
    """The task of one run."""

    path: str
    design: Design

    def __call__(self, case: Mapping[str, Any]) -> dict[str, Any]:
        fit = _Fit(self.path, self.design, case)
        limit = fit.scores.max_strength
        if case["scenario"] == 1:
            return {"truth": fit.truth, **_bounds(fit.decide(fit.scores), limit)}
        value: dict[str, Any] = {
            "truth": fit.truth,
            "rejections": {name: fit.rejections(name) for name in G_CLASSES},
        }
        if case["scenario"] == 2:
            whole = fit.decide(fit.scores)
            value["by"] = [
                _bounds(
                    whole if size == len(BY_ORDER) else fit.decide(fit.with_columns(size)), limit
                )
                for size in self.design.by_sizes
            ]
            value["witness"] = fit.witness(whole)
            if case["seed"] == 0:
                value["traces"] = fit.traces()
        return value
