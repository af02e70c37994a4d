"""The two kinds of cell in the calibration tables, and one run of each."""

import math
import tempfile
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from calibration.goals import COVERAGE, FOUND, LEVEL, QUIET, Goal
from calibration.worlds.base import World

SIDE_RUNS = {"planted": (20, 2), "plain": (10, 10)}
"""The most runs of each side variant, and the stated runs that earn one. Both rates should be near
100%, so a few runs tell."""
Keywords = dict[str, Any]
Record = Mapping[str, Any]


ONLY_READING = ContextVar("only_reading", default=False)
"""While this is set, a run ends with `StudiesRead` before any model is fitted."""


class StudiesRead(Exception):
    """The end of a run that only reads, with the codes at which kbias would have stopped."""

    def __init__(self, stops: list[str]) -> None:
        self.stops = stops


def analysed(**keywords: Any) -> dict[str, Any]:
    """The result of `kbias.run` with these keywords, as its JSON, with no warning issued.

    A stop is accepted, so that it cannot select the runs in a rate. It shows in `accepted`.
    """
    from kbias.analysis import analyse, preview
    from kbias.settings.checks import make_settings
    from kbias.simulation.plasmode import every_doubt

    accept = [code for code in every_doubt() if code != "not-analysed"]
    settings = make_settings(**keywords, accept=accept)
    if ONLY_READING.get():
        raise StudiesRead(stops_in(preview(settings)))
    return analyse(settings).to_dict()


def stops_in(record: Record) -> list[str]:
    """The codes at which kbias would have stopped."""
    return sorted({each["code"] for each in record["accepted"]})


@dataclass(frozen=True)
class Experiment:
    """Any simulation: a function from a seed to JSON values, and the goals that read them."""

    name: str
    title: str
    measure: Callable[[int], Record] = field(repr=False)
    aims: tuple[Goal, ...]
    runs: int = 100
    sizes: str = ""
    truth: str = ""

    @property
    def goals(self) -> tuple[Goal, ...]:
        """All that the experiment must achieve."""
        return self.aims

    def counts(self, runs: int | None = None) -> dict[str, int]:
        """The number of runs of its one variant."""
        return {"stated": runs or self.runs}

    def run(self, variant: str, seed: int) -> Record:
        """What one run measures."""
        return self.measure(seed)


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
    measures: Mapping[str, Callable[[Record, Any], Any]] = field(default_factory=dict, repr=False)
    """The keys that goals read and the record lacks, each from the record and the run's world."""
    warns: tuple[str, ...] = ()
    """The decisive warnings that are true of this world. On a sound one, any other is false,
    and so is a stop."""

    @property
    def sizes(self) -> str:
        """The rows of the trial and of the study."""
        return f"{self.world.n_rct:,}, {self.world.n_obs:,}"

    @property
    def truth(self) -> str:
        """The bias."""
        return self.world.truth

    @property
    def goals(self) -> tuple[Goal, ...]:
        """All that the cell must achieve."""
        if not self.level:
            return self.aims
        quiet = (QUIET,) if self.truth == "0" else ()
        return (LEVEL, COVERAGE, *quiet, *((FOUND,) if self.planted else ()), *self.aims)

    def counts(self, runs: int | None = None) -> dict[str, int]:
        """The number of runs of each way in which the cell is run."""
        runs = runs or self.runs
        given = {"planted": self.planted, "plain": self.plain}
        return {"stated": runs} | {
            variant: most if runs >= self.runs else min(most, math.ceil(runs / every))
            for variant, (most, every) in SIDE_RUNS.items()
            if given[variant]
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
        if isinstance(keywords["rct"], pl.DataFrame):  # A summary brings its own scale.
            keywords.setdefault("scale", "difference")
        if self.level:
            name = "gamma" if self.flags.get("tolerance") == "msm" else "delta"
            keywords[name] = self.world.strength(self.scale)
        if variant == "plain" and self.plain:
            return keywords | self.plain(self, keywords)
        return keywords | dict(self.flags)

    def run(self, variant: str, seed: int) -> Record:
        """Analyse one simulated pair, and keep what the goals read."""
        with tempfile.TemporaryDirectory() as folder:
            keywords = self.keywords(variant, seed, Path(folder))
            record = analysed(**keywords)
        stops, warnings = stops_in(record), record["warnings"]
        value = {
            "rejected": record["rejected"],
            "warnings": sorted({*stops, *(each["code"] for each in warnings)}),
            "decisive": sorted({*stops, *(each["code"] for each in warnings if each["decisive"])}),
        }
        for key in (goal.key for goal in self.goals if goal.variant == variant):
            if key in self.measures:
                value[key] = self.measures[key](record, self.world_of(variant))
            else:
                value[key] = self._measure(key, {**record, **value}, keywords["obs"])
        return value

    def _measure(self, key: str, record: Record, study: pl.DataFrame) -> Any:
        if key == "covered":
            low, high = record["average"]["bias"]["interval"]
            return None not in (low, high) and low <= self.world.average_bias(self.scale) <= high
        if key == "alarmed":
            # A close call is as true of a sound study as of any, and has a cell of its own.
            return bool(set(record["decisive"]) - {*self.warns, "close-call"})
        if key == "upper_covers":
            upper = record["upper_bound"]
            return (math.inf if upper is None else upper) >= self.world.strength(self.scale)
        if key == "within":
            return record["verdict"]["bias"] == "within"
        if key == "named":
            rules = [subgroup["rule"] for subgroup in record["subgroups"]]
            return record["rejected"] and bool(rules) and alike(rules[0], self.world.biased, study)
        return record[key]


def alike(rule: str, other: str, table: pl.DataFrame) -> bool:
    """Whether each condition holds most of the other's rows."""
    first, second = (table.select(pl.sql_expr(sql)).to_series() for sql in (rule, other))
    return bool(2 * (first & second).sum() > max(first.sum(), second.sum()))
