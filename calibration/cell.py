"""A cell of the calibration tables, and one run of it."""

import math
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from calibration.goals import ALPHA, COVERAGE, FOUND, LEVEL, Goal
from calibration.worlds.base import World

TESTS = ("kernel", "scan", "ate")
SIDE_RUNS = {"planted": 20, "plain": 10}
"""Both rates should be near 100%, so a few runs tell."""
Keywords = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    """A world, the flags that analyse it, and what must come of that."""

    name: str
    title: str
    world: World
    flags: Mapping[str, Any] = field(default_factory=dict)
    planted: Mapping[str, Any] | None = None
    """What changes in the world to plant a bias, which must then be found."""
    plain: Callable[["Cell", Keywords], Keywords] | None = field(default=None, repr=False)
    """What someone would analyse who did not have the flags, from the tables and columns."""
    aims: tuple[Goal, ...] = ()
    """Goals beside those of a level cell. Bounds are computed only if a goal reads one."""
    level: bool = True
    """Whether the tolerance that is tested is the truth, so that a rejection is a false one."""
    runs: int = 200

    @property
    def goals(self) -> tuple[Goal, ...]:
        """All that the cell must achieve."""
        found = (FOUND,) if self.planted else ()
        return (LEVEL, COVERAGE, *found, *self.aims) if self.level else self.aims

    def counts(self, runs: int | None = None) -> dict[str, int]:
        """The number of runs of each way in which the cell is run."""
        runs = runs or self.runs
        sides = {"planted": self.planted, "plain": self.plain}
        return {"stated": runs} | {
            variant: min(runs, SIDE_RUNS[variant]) for variant, given in sides.items() if given
        }

    def world_of(self, variant: str) -> World:
        """The world that a variant draws from."""
        return replace(self.world, **self.planted or {}) if variant == "planted" else self.world

    @property
    def scale(self) -> str:
        """The scale of the effects."""
        return str(self.flags.get("scale", "difference"))

    def keywords(self, variant: str, seed: int, folder: Path) -> Keywords:
        """The tables and settings of one run."""
        bounds = ("lower_bound", "upper_bound", "upper_covers", "within")
        wanted = any(goal.key in bounds and goal.variant == variant for goal in self.aims)
        keywords = self.world_of(variant).inputs(seed, folder)
        keywords |= {"seed": seed, "no_bound": not wanted}
        if self.level:
            name = "gamma" if self.flags.get("tolerance") == "msm" else "delta"
            keywords[name] = self.world.strength(self.scale)
        if variant == "plain" and self.plain:
            return keywords | self.plain(self, keywords)
        return keywords | dict(self.flags)

    def run(self, variant: str, seed: int) -> dict[str, Any]:
        """Analyse one simulated pair, and keep what the goals read."""
        from kbias.analysis import analyse
        from kbias.settings.checks import make_settings

        began = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            keywords = self.keywords(variant, seed, Path(folder))
            record = analyse(make_settings(**keywords)).to_dict()
        tests = record["tests"]
        value = {
            "rejected": record["rejected"],
            "alone": {name: tests[name]["p_value"] < ALPHA for name in TESTS if name in tests},
            "warnings": sorted({warning["code"] for warning in record["warnings"]}),
        }
        for key in (goal.key for goal in self.goals if goal.variant == variant):
            value[key] = self._measure(key, record, keywords["obs"])
        return value | {"seconds": time.process_time() - began}

    def _measure(self, key: str, record: Mapping[str, Any], study: pl.DataFrame) -> Any:
        if key == "covered":
            low, high = record["average"]["bias"]["interval"]
            return None not in (low, high) and low <= self.world.average_bias(self.scale) <= high
        if key == "upper_covers":
            upper = record["upper_bound"]
            return (math.inf if upper is None else upper) >= self.world.strength(self.scale)
        if key == "within":
            return record["verdict"]["bias"] == "within"
        if key == "named":
            rules = [subgroup["rule"] for subgroup in record["subgroups"]]
            return record["rejected"] and bool(rules) and _alike(rules[0], self.world.biased, study)
        return record[key]


def _alike(rule: str, other: str, table: pl.DataFrame) -> bool:
    """Whether each condition holds most of the other's rows."""
    first, second = (table.select(pl.sql_expr(sql)).to_series() for sql in (rule, other))
    return bool(2 * (first & second).sum() > max(first.sum(), second.sum()))
