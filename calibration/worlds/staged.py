"""A disease with three stages, on which the effect depends, and in whose mix the studies differ.

The true effect in any group of the registry's people is known, on every scale.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.optimize import brentq
from scipy.special import expit

from calibration.worlds.base import HORIZON, World, flip
from kbias.estimation.survival.cox import Spells, fit_cox
from kbias.numerics.arrays import Floats

STAGES = ("early", "middle", "late")
_LOSS = 0.05
"""The rate of loss to follow-up, in both studies."""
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
        columns: dict[str, Any] = {"chance": chance, "treated": treated}
        if self.scale == "hazard-ratio":
            onset, lost = (
                rng.exponential(1 / mean),
                rng.exponential(1 / _LOSS, rows).clip(0, HORIZON),
            )
            columns |= {"y": np.minimum(onset, lost), "event": 1 * (onset < lost)}
        else:
            columns["y"] = flip(rng, mean) if self.scale == "ratio" else rng.normal(mean)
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
        for rule in ("TRUE", *(f"stage = '{stage}'" for stage in STAGES), "transplant = 1"):
            rows = trial.filter(pl.sql_expr(rule))
            value, se = self._unadjusted(rows)
            ends = value + se * np.array([0, -1.96, 1.96])
            shown = "{:.3f} ({:.3f} to {:.3f})".format(
                *ends if self.scale == "difference" else np.exp(ends)
            )
            lines += [
                "[[effects]]",
                f'group = "{rule}"',
                f"rows = {rows.height}",
                f'estimate = "{shown}"',
            ]
        lines.insert(4, f'"transplant = 1" = {{ count = {trial["transplant"].sum()} }}')
        return "\n".join(lines)

    def _unadjusted(self, rows: pl.DataFrame) -> tuple[float, float]:
        y, treated = rows["y"].to_numpy(), rows["treated"].to_numpy() == 1
        if self.scale == "hazard-ratio":
            spells = Spells.of(y, rows["event"].to_numpy() == 1)
            value, influence = fit_cox(spells, treated, np.ones(len(y)))
            return value, float(np.linalg.norm(influence))
        means = np.array([y[arm].mean() for arm in (~treated, treated)])
        variances = np.array([y[arm].var() / arm.sum() for arm in (~treated, treated)])
        if self.scale == "ratio":
            means, variances = np.log(means), variances / means**2
        return float(means[1] - means[0]), float(variances.sum() ** 0.5)

    def effect(self, rule: str = "TRUE") -> float:
        """The true effect in the registry's people who meet a condition."""
        people = _population(self).filter(pl.sql_expr(rule))
        prognosis, effect = (people[name].to_numpy() for name in ("prognosis", "effect"))
        control, treated = self._mean(prognosis), self._mean(prognosis + effect)
        if self.scale == "difference":
            return float(effect.mean())
        if self.scale == "ratio":
            return float(treated.mean() / control.mean())
        return marginal_hazard_ratio(control, treated)


@cache
def _population(world: Staged) -> pl.DataFrame:
    return world._people(np.random.default_rng(0), _POPULATION, trial=False)


def marginal_hazard_ratio(control: Floats, treated: Floats) -> float:
    """The root of Cox's expected score, for equal arms of people with these constant hazards."""
    times = (np.arange(30) + 0.5) / 30 * HORIZON
    alive = [np.exp(-np.outer(times, rates + _LOSS)) for rates in (control, treated)]
    at_risk = [each.mean(axis=1) for each in alive]
    events = [
        each @ rates / len(rates) for each, rates in zip(alive, (control, treated), strict=True)
    ]

    def score(ratio: float) -> float:
        share = ratio * at_risk[1] / (at_risk[0] + ratio * at_risk[1])
        return float((events[1] - (events[0] + events[1]) * share).sum())

    return float(brentq(score, 0.01, 100))
