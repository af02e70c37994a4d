"""A cardiovascular trial and an older, sicker registry, for the ratio scales."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
import polars as pl
from scipy.optimize import brentq
from scipy.special import expit, logit

from calibration.worlds.base import HORIZON, World, flip
from kbias.numerics.arrays import Floats, Mask

LOSS_RATE = 0.06
YOUNGEST_IN_TRIAL = 50


@dataclass(frozen=True, kw_only=True)
class Cardiac(World):
    """Treatment multiplies the risk by 0.7, or by 0.55 with diabetes.

    `bias` is the log of a further factor on the registry's treated, or on its external controls,
    among those who meet the condition `biased`.
    """

    outcome: Literal["binary", "cost", "time"] = "binary"
    """An event; a skewed amount whose mean is in proportion to its risk; or the time to it."""
    ceiling: float = 0.85
    """The risk of the sickest."""
    trial_risk: float = 1.0
    """A trial patient's risk, over that of a like patient in the registry."""
    biased: str = "age >= 75"
    external: bool = False

    @property
    def covariates(self) -> tuple[str, ...]:
        return ("age", "diabetes", "egfr", "female", "infarct")

    @property
    def truth(self) -> str:
        return f"factor {np.exp(self.bias):.3g}" if self.bias else "0"

    def people(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        """The trial recruits from the registry's population: the young, men and diabetics most."""
        pool = 12 * rows + 200 if trial else rows
        age = np.round(40 + 58 * rng.beta(4, 3.4, pool))
        female = flip(rng, expit(0.02 * (age - 72)))
        diabetes = flip(rng, np.full(pool, 0.32))
        egfr = np.round(rng.normal(70 - 0.7 * (age - 70) - 5 * diabetes, 15)).clip(5)
        infarct = flip(rng, expit(-0.8 + 0.02 * (age - 70) - 0.4 * female))
        table = pl.DataFrame(
            {"age": age, "diabetes": diabetes, "egfr": egfr, "female": female, "infarct": infarct}
        )
        if not trial:
            return table
        invited = -1.6 - 0.035 * (age - 70) - 0.6 * female + 0.4 * diabetes + 0.008 * (egfr - 70)
        return table.filter(flip(rng, expit(invited)) * (age >= YOUNGEST_IN_TRIAL) == 1).head(rows)

    def risk(self, people: pl.DataFrame, treated: Any, *, trial: bool) -> Floats:
        """The chance of the event by the horizon."""
        age, diabetes, egfr, female, infarct = people.select(self.covariates).to_numpy().T
        index = 0.04 * (age - 70) + 0.4 * diabetes + 0.6 * infarct - 0.25 * female - 0.5
        untreated = self.ceiling * expit(index + 0.025 * np.maximum(65 - egfr, 0))
        risk: Floats = untreated * np.where(diabetes, 0.55, 0.7) ** treated
        if trial:
            return risk * self.trial_risk
        touched = self._is_biased(people) * (1 if self.external else treated)
        return risk * np.exp(self.bias * touched)

    def _is_biased(self, people: pl.DataFrame) -> Mask:
        return people.select(pl.sql_expr(self.biased)).to_series().to_numpy()

    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        people = self.people(rng, rows, trial=trial)
        age, diabetes, egfr, _, infarct = people.to_numpy().T
        chance = expit(
            -0.1 - 0.035 * (age - 70) + 0.4 * diabetes - 0.6 * infarct + (egfr - 70) / 70
        )
        if trial or self.external:
            chance = np.full(rows, 0.5 * trial)
        treated = flip(rng, chance)
        risk = self.risk(people, treated, trial=trial)
        table = people.with_columns(chance=chance, treated=treated)
        if self.outcome == "binary":
            return table.with_columns(y=flip(rng, risk))
        if self.outcome == "cost":
            return table.with_columns(y=10_000 * risk * rng.lognormal(-0.5, 1, rows))
        time = rng.exponential(HORIZON / -np.log1p(-risk))
        # The registry follows its patients for longer than the trial does.
        lost = np.minimum(rng.exponential(1 / LOSS_RATE, rows), HORIZON * (1 if trial else 2))
        return table.with_columns(y=np.minimum(time, lost), event=1 * (time <= lost))

    def average_bias(self, scale: str) -> float:
        return _bias(self, scale, everyone=True)

    def strength(self, scale: str) -> float:
        if scale != "ratio" and self.trial_risk != 1:
            raise NotImplementedError("With a healthier trial, only the ratios agree")
        bias = _bias(self, scale, everyone=False)
        return abs(bias) if scale == "difference" else max(bias, 1 / bias)


@cache
def _bias(world: Cardiac, scale: str, *, everyone: bool) -> float:
    """From the exact risks of many people of the trial's population."""
    people = world.people(np.random.default_rng(0), 50_000, trial=True)
    people = people if everyone else people.filter(pl.sql_expr(world.biased))
    study, trial = ([world.risk(people, arm, trial=of) for arm in (0, 1)] for of in (False, True))
    if world.external:
        gap = _contrast(scale, trial[0], study[0])
    else:
        gap = _contrast(scale, *study) - _contrast(scale, *trial)
    # Rounding lets a sound study have no bias at all, and not one of 1e-16.
    return round(gap if scale == "difference" else float(np.exp(gap)), 10)


def _contrast(scale: str, control: Floats, treated: Floats) -> float:
    """The marginal effect; on a ratio scale, its log."""
    if scale != "hazard-ratio":
        link: Any = {"difference": float, "ratio": np.log, "odds-ratio": logit}[scale]
        return float(link(treated.mean()) - link(control.mean()))
    # What Cox's estimate tends to, though the marginal hazards are not quite proportional.
    shares = (np.arange(30)[:, None] + 0.5) / 30
    kept = [
        (1 - risk) ** shares * np.exp(-LOSS_RATE * HORIZON * shares) for risk in (control, treated)
    ]
    at_risk = [each.mean(axis=1) for each in kept]
    events = [each @ -np.log1p(-risk) for each, risk in zip(kept, (control, treated), strict=True)]

    def score(log_ratio: float) -> float:
        share = expit(log_ratio + np.log(at_risk[1] / at_risk[0]))
        return float(np.sum(events[1] - (events[0] + events[1]) * share))

    return float(brentq(score, -5, 5))
