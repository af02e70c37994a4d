"""Sound studies that look biased unless like is compared with like."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from calibration.worlds.base import HORIZON, World, flip
from kbias.estimation.survival.cox import Spells, fit_cox


@dataclass(frozen=True, kw_only=True)
class Comorbid(World):
    """Half have each of two illnesses. They go together in the trial, and seldom in the registry.

    The drug works only on those with both. `bias` is a log odds or hazard ratio, in everyone.
    """

    timed: bool = False

    @property
    def covariates(self) -> tuple[str, ...]:
        return ("heart", "kidney")

    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        heart = rng.integers(0, 2, rows)
        kidney = heart ^ flip(rng, np.full(rows, 0.15 if trial else 0.7))
        chance = np.full(rows, 0.5) if trial else expit(0.6 * heart - 0.4 * kidney)
        treated = flip(rng, chance)
        linear = 0.3 * heart - 0.6 + treated * ((not trial) * self.bias - 1.5 * heart * kidney)
        columns = {"heart": heart, "kidney": kidney, "chance": chance, "treated": treated}
        if not self.timed:
            return pl.DataFrame(columns | {"y": flip(rng, expit(linear))})
        onset, lost = rng.exponential(3 * np.exp(-linear)), rng.uniform(2, 6, rows)
        return pl.DataFrame(columns | {"y": np.minimum(onset, lost), "event": 1 * (onset < lost)})


@dataclass(frozen=True, kw_only=True)
class Relapse(World):
    """A relapse (event 1), beside death (2), and a paper that prints one hazard ratio for it.

    `bias` is a log hazard ratio, in everyone.
    """

    subdistribution: bool = False
    """The drug then doubles the hazard of death, and the paper prints Fine and Gray's ratio."""
    adjusted: bool = False
    lag: float = 0.0
    """The time until the drug works."""
    stay: float = 30.0
    """The registry's mean follow-up. The trial follows everyone to the horizon."""

    @property
    def covariates(self) -> tuple[str, ...]:
        return ("grade",)

    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        grade = rng.normal(0.3 * trial, 1, rows)
        chance = np.full(rows, 0.5) if trial else expit(0.5 * grade)
        treated = flip(rng, chance)
        rate = 0.2 * np.exp((0.3 + 0.8 * self.adjusted) * grade + treated * (not trial) * self.bias)
        onset = rng.exponential(1 / rate)
        onset += (onset - self.lag).clip(0) * treated * 0.9
        death = rng.exponential(1 / (0.02 + self.subdistribution * 0.12 * (1 + treated)))
        lost = np.minimum(
            np.inf if trial else rng.exponential(self.stay, rows), np.full(rows, HORIZON)
        )
        ends = np.array([lost, onset, death])
        columns = {"grade": grade, "chance": chance, "treated": treated}
        return pl.DataFrame(columns | {"y": ends.min(axis=0), "event": ends.argmin(axis=0)})

    def inputs(self, seed: int, folder: Path) -> dict[str, Any]:
        keywords = super().inputs(seed, folder)
        time, event, treated, grade = (
            keywords["rct"][c].to_numpy() for c in ("y", "event", "treated", "grade")
        )
        # Nobody is lost from the trial, so Fine and Gray's risk set keeps the dead to the end.
        time = np.where((event == 2) & self.subdistribution, HORIZON, time)
        spells, covariates = Spells.of(time, event == 1), np.c_[grade] if self.adjusted else None
        value, influence = fit_cox(spells, treated == 1, np.ones(len(time)), covariates)
        ends = np.exp(value + np.linalg.norm(influence) * np.array([0, -1.96, 1.96]))
        lines = ['scale = "hazard-ratio"', f"rows = {len(time)}", f"horizon = {HORIZON}"]
        lines += ['hazard = "subdistribution"'] * self.subdistribution
        lines += ['adjusted_for = ["grade"]'] * self.adjusted
        lines += ["[baseline]", f"grade = {{ mean = {grade.mean():.2f}, sd = {grade.std():.2f} }}"]
        lines += ["[[effects]]", 'estimate = "{:.2f} ({:.2f} to {:.2f})"'.format(*ends)]
        (path := folder / "trial.toml").write_text("\n".join(lines))
        return keywords | {"rct": str(path), "event": "event", "event_value": "1", "competing": "2"}
