"""Three databases, two outcomes, negative controls and an imputed confounder, in one table."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit
from scipy.stats import norm

from calibration.worlds.base import RARELY_ENROLLED, flip

DATABASES = ("north", "south", "west")
AGES = np.array([58.0, 63.0, 67.0])


@dataclass(frozen=True, kw_only=True)
class Emulation:
    """The effect on `score` grows with age. `stroke` has a risk ratio of 0.7."""

    n_rct: int = 1_000
    n_obs: int = 4_500
    biases: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Of each database's effect on `score`."""
    stroke_bias: float = 0.0
    controls: int = 0
    frailty: float = 0.0
    """How strongly the unrecorded frail, who are all over 78 and in no trial, go untreated."""
    error: tuple[float, float] = (0.0, 0.0)
    """The mean and sd of the log bias that each yes-or-no outcome draws for itself."""

    def effect(self, age: float) -> float:
        return 0.5 + 0.03 * (age - 62)

    def study(self, rng: np.random.Generator, *, trial: bool) -> pl.DataFrame:
        rows = self.n_rct if trial else self.n_obs
        base = rng.integers(len(self.biases), size=rows)
        age = rng.normal(62 if trial else AGES[base], 9 if trial else 11, rows).round()
        age = np.where(trial and self.frailty, np.minimum(age, 78), age)
        marker, frail = rng.normal(size=rows), (age > 78) * flip(rng, np.full(rows, 0.4))
        leaning = 0.7 * marker + 0.02 * (age - 62) - self.frailty * frail
        treated = flip(rng, np.full(rows, 0.5) if trial else expit(leaning))
        effect = 0.5 + 0.03 * (age - 62) + (not trial) * np.array(self.biases)[base]
        columns = {"age": age, "marker": marker, "treated": treated}
        columns["score"] = rng.normal(0.02 * age + 0.8 * marker + treated * effect)
        risk = 0.1 * np.exp(0.3 * marker.clip(-2, 2) + bool(self.frailty) * frail)
        logs = {"stroke": np.log(0.7) + (not trial) * self.stroke_bias}
        for name, log in (logs | {f"c{k}": 0 for k in range(self.controls * (not trial))}).items():
            columns[name] = flip(
                rng, risk * np.exp(treated * (log + (not trial) * rng.normal(*self.error)))
            )
        return pl.DataFrame(columns | ({} if trial else {"base": np.array(DATABASES)[base]}))

    def draw(self, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
        rng = np.random.default_rng(seed)
        return self.study(rng, trial=True), self.study(rng, trial=False)


def covered_age(database: str) -> float:
    """The mean age of those of a database's people whom the trial covers."""
    ages = np.arange(121)
    density = norm.pdf(ages, AGES[DATABASES.index(database)], 11)
    covered = norm.pdf(ages, 62, 9) >= RARELY_ENROLLED * density
    return float(np.average(ages, weights=density * covered))


def imputed(table: pl.DataFrame, seed: int, copies: int, share: float = 0.6) -> pl.DataFrame:
    """`marker` is lost at random, and drawn from its posterior under a normal linear model."""
    rng = np.random.default_rng(seed)
    age, treated, score, marker = (
        table[c].to_numpy() for c in ("age", "treated", "score", "marker")
    )
    lost, design = (
        rng.random(len(age)) < share,
        np.c_[np.ones(len(age)), age, treated, age * treated, score],
    )
    inverse = np.linalg.inv(design[~lost].T @ design[~lost])
    slopes = inverse @ design[~lost].T @ marker[~lost]
    squares, stacked = np.sum((marker - design @ slopes)[~lost] ** 2), []
    for copy in range(1, copies + 1):
        variance = squares / rng.chisquare((~lost).sum() - len(slopes))
        drawn = rng.normal(
            design @ rng.multivariate_normal(slopes, variance * inverse), variance**0.5
        )
        stacked.append(table.with_columns(marker=np.where(lost, drawn, marker), copy=pl.lit(copy)))
    return pl.concat(stacked)
