"""What a reader is told by one run, held against the truth of its world."""

import math
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from calibration.cell import Experiment, Record, analysed
from calibration.goals import Goal, Share
from calibration.worlds.clinic import Clinic
from kbias.report.text import as_text

TRUE = Share("true", "true", 0.9)
RIGHT = Share("true, and read rightly", "right", 0.9)
_NONE = 0.005
"""A true effect or bias under this is none: it is worked out on a sample of the population."""
_SHARE_ERROR = 0.05
"""How far a printed share of people may be from the truth."""


def _sign(value: float) -> int:
    return (value > _NONE) - (value < -_NONE)


@dataclass(frozen=True)
class Answer:
    """One result, and the world that it is about. Effects and biases are differences or logs."""

    record: Record
    world: Clinic
    flags: Mapping[str, Any]

    @cached_property
    def screen(self) -> str:
        """All that is printed."""
        return as_text(self.record, 100)

    @cached_property
    def headline(self) -> str:
        """The screen's first paragraph without its warnings, on one line."""
        return " ".join(re.split(r"\n(?:\n|Warning)", self.screen)[0].lower().split())

    @property
    def conclusion(self) -> str | None:
        """The record's."""
        return self.record["conclusion"]  # type: ignore[no-any-return]

    def says(self, *phrases: str) -> bool:
        """Whether the headline has any of these."""
        return any(phrase in self.headline for phrase in phrases)

    def linked(self, value: float) -> float:
        """A difference as it is, and a ratio as its log."""
        return value if self.world.scale == "difference" else math.log(value)

    def side(self, effect: Record | None) -> int:
        """The side of no effect on which a whole interval lies, or 0."""
        if not effect or None in (effect["interval"] or [None]):
            return 0
        low, high = (int(np.sign(self.linked(end))) for end in effect["interval"])
        return low if low == high else 0

    @cached_property
    def people(self) -> pl.DataFrame:
        """Those whom the finding is about."""
        people = self.world.population().filter(pl.sql_expr(self.flags.get("group", "TRUE")))
        treated = self.flags.get("population") == "treated"
        return self.world.treated_among(people) if treated else people

    def effect(self, rule: str = "covered", *, as_seen: bool = False) -> float:
        """The true effect where a condition holds, or what an endless study would find there."""
        people = self.people.filter(pl.sql_expr(rule))
        return self.linked(self.world.effect_in(people, as_seen=as_seen))

    def bias(self, rule: str = "covered") -> float:
        """The true bias where a condition holds."""
        return self.effect(rule, as_seen=True) - self.effect(rule)

    @property
    def named(self) -> list[Record]:
        """The regions that are set against the rest."""
        return [each for each in self.record["regions"] if each["subgroup"]]

    @property
    def gives_the_share(self) -> bool:
        """Whether the headline gives the true share that the trial covers, or that it does not."""
        covered = float(self.people["covered"].to_numpy().mean())
        shares = [float(each) / 100 for each in re.findall(r"([\d.]+)%", self.headline)]
        error = min(_SHARE_ERROR, min(covered, 1 - covered) / 3)
        return any(min(abs(x - covered), abs(1 - x - covered)) < error for x in shares)

    @property
    def admits_the_bias(self) -> bool:
        """Whether the headline shows a bias, or leaves room for one as large as the true one."""
        found = self.linked(self.record["lower_bound"]) > 0
        if (found or self.side(self.record["corrected"]["bias"])) and not self.says("no bias"):
            return True
        sentences = [each for each in self.headline.split(". ") if "ruled out" in each]
        figures = re.findall(r"(?<![\d.])-?\d+(?:\.\d+)?(?![\d.]*%)", " ".join(sentences))
        truth = self.bias()
        return any(self.linked(float(each)) / truth >= 1 for each in figures)

    def untruths(self) -> Iterator[str]:
        """Each thing that the headline asserts, and that is not so."""
        finding = self.side(self.record["critical"]["effect"])
        effect, bias = self.effect(), self.bias()
        holds = {
            "upheld": _sign(effect) == finding,
            "reversed": _sign(effect) == -finding,
            "explained-away": finding * effect < finding * (effect + bias) / 2 - _NONE,
            "hidden": _sign(effect) == self.side(self.record["corrected"]),
        }
        if not holds.get(self.conclusion or "", True):
            yield f"{self.conclusion}, of an effect of {effect:.2f} and a bias of {bias:.2f}"
        for word, side in (("overstated", finding), ("understated", -finding)):
            if self.says(word) and _sign(bias) != side:
                yield f"{word}, of a bias of {bias:.2f}"
        if self.says("biased on average") and not _sign(bias):
            yield "biased on average, of a bias of none"
        if self.named and np.ptp(self.world.errors_in(self.people.filter("covered"))) < _NONE:
            yield "a subgroup is blamed for a bias that is the same in everyone"
        if self.says("comes from", "stronger in") and not self._others_differ():
            yield "the finding is said to come from people in whom it is no larger"
        margin, within = self.flags.get("delta"), self.record["verdict"]["average"] == "within"
        if margin and within and abs(bias) > self.linked(margin):
            yield f"within the margin, of a bias of {bias:.2f}"

    def _others_differ(self) -> bool:
        if self.people["covered"].all():
            return False
        whole, covered = (self.effect(rule, as_seen=True) for rule in ("TRUE", "covered"))
        return _sign(whole - covered) == _sign(whole) != 0


Check = Callable[[Answer], Any]


@dataclass(frozen=True)
class Reader:
    """Runs a world, and asks whether the answer is true and leads to the right decision."""

    world: Clinic
    right: Check
    flags: Mapping[str, Any] = field(default_factory=dict)
    more: Mapping[Goal, Check] = field(default_factory=dict)

    def answer(self, seed: int) -> Answer:
        """What kbias says of one draw."""
        with tempfile.TemporaryDirectory() as folder:
            record = analysed(**self.world.inputs(seed, Path(folder)), **self.flags, seed=seed)
        return Answer(record, self.world, self.flags)

    def __call__(self, seed: int) -> Record:
        answer = self.answer(seed)
        true = not any(answer.untruths())
        measured = {goal.key: check(answer) for goal, check in self.more.items()}
        return {"true": true, "right": true and bool(self.right(answer)), **measured}

    def cell(self, name: str, title: str, truth: str, runs: int = 100) -> Experiment:
        """Its row in a table."""
        sizes = f"{self.world.n_rct:,}, {self.world.n_obs:,}"
        return Experiment(name, title, self, (TRUE, RIGHT, *self.more), runs, sizes, truth)

    def cells(self, name: str, title: str, truth: str, runs: int = 100) -> list[Experiment]:
        """A row from the trial's rows, and one from its paper."""
        paper = replace(self, world=replace(self.world, published=True))
        return [
            self.cell(name, title, truth, runs),
            paper.cell(f"{name}-paper", f"{title}, from a paper", truth, runs),
        ]
