"""A disease with three stages, on which the effect depends, and in whose mix the studies differ.

The true effect in any group of the registry's people is known, on every scale.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from calibration.worlds.base import HORIZON, World, flip
from calibration.worlds.outcomes import drawn, printed_effects, true_effect
from kbias.numerics.arrays import Floats

STAGES = ("early", "middle", "late")
_POPULATION = 40_000


@dataclass(frozen=True, kw_only=True)
class Staged(World):
    """`effects` and `bias` are differences, or logs of ratios. The bias is where `biased` holds."""

    scale: str = "difference"
    effects: tuple[float, float, float] = (0.4, 0.4, 0.4)
    """In each stage."""
    registry: tuple[float, float, float] = (0.5, 0.3, 0.2)
    """The stages' shares there. The trial has 25%, 45% and 30%, and is four years younger."""
    transplant: float = 0.0
    """What a transplant, which 7% have had, adds to the effect."""
    published: bool = False

    @property
    def covariates(self) -> tuple[str, ...]:
        return ("age", "stage", "transplant")

    def _people(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        stage = rng.choice(3, rows, p=(0.25, 0.45, 0.3) if trial else self.registry)
        age, graft = rng.normal(60 if trial else 64, 10, rows), flip(rng, np.full(rows, 0.07))
        columns = {"age": age.round(), "stage": np.array(STAGES)[stage], "transplant": graft}
        columns["prognosis"] = 0.35 * stage + 0.02 * (age.round() - 62)
        columns["effect"] = np.array(self.effects)[stage] + self.transplant * graft
        return pl.DataFrame(columns)

    def _mean(self, linear: Floats) -> Floats:
        """The outcome's mean or, with times, its hazard."""
        return linear if self.scale == "difference" else 0.1 * np.exp(linear)

    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        people = self._people(rng, rows, trial=trial)
        prognosis, effect = (people[name].to_numpy() for name in ("prognosis", "effect"))
        chance = np.full(rows, 0.5) if trial else expit(1.2 * prognosis - 0.5)
        treated, biased = flip(rng, chance), people.with_columns(b=pl.sql_expr(self.biased))["b"]
        mean = self._mean(
            prognosis + treated * (effect + (not trial) * self.bias * biased.to_numpy())
        )
        columns = {"chance": chance, "treated": treated} | drawn(rng, mean, self.scale)
        return people.select(self.covariates).with_columns(**columns)

    def inputs(self, seed: int, folder: Path) -> dict[str, Any]:
        keywords = super().inputs(seed, folder) | {"scale": self.scale}
        if self.scale == "hazard-ratio":
            keywords |= {"event": "event", "horizon": HORIZON}
        if self.published:
            trial: Any = keywords["rct"]
            (path := folder / "trial.toml").write_text(self._paper(trial))
            keywords["rct"] = str(path)
        return keywords

    def _paper(self, trial: pl.DataFrame) -> str:
        age = trial["age"].to_numpy()
        lines = [f'scale = "{self.scale}"', f"rows = {trial.height}", "[baseline]"]
        lines.append(f"age = {{ mean = {age.mean():.1f}, sd = {age.std():.1f} }}")
        lines.append(f'"transplant = 1" = {{ count = {trial["transplant"].sum()} }}')
        rules = (*(f"stage = '{stage}'" for stage in STAGES), "transplant = 1")
        return "\n".join(lines + printed_effects(trial, rules, self.scale))

    def effect(self, rule: str = "TRUE") -> float:
        """The true effect in the registry's people who meet a condition."""
        people = _population(self).filter(pl.sql_expr(rule))
        prognosis, effect = (people[name].to_numpy() for name in ("prognosis", "effect"))
        return true_effect(self._mean(prognosis), self._mean(prognosis + effect), self.scale)


@cache
def _population(world: Staged) -> pl.DataFrame:
    return world._people(np.random.default_rng(0), _POPULATION, trial=False)
