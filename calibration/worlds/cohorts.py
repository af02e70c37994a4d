"""Registries that are not one unweighted row per person, followed from time zero to one event."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit

from calibration.worlds.base import HORIZON, World, flip

_END_OF_STUDY = 4.0


@dataclass(frozen=True, kw_only=True)
class Cohort(World):
    """Time to relapse, with censoring that depends on severity and differs between the studies.

    `bias` is a log hazard ratio among the registry's treated where `sex` is 1. `n_obs` counts the
    registry's people before any is left out.
    """

    timed: bool = True
    """Otherwise `y` says whether the relapse came by the horizon, and no one is lost."""
    rate: float = 0.2
    sampled: bool = False
    """The registry keeps every case, half of the other treated and a fifth of the rest."""
    delayed: bool = False
    """Its patients, the treated and the sick above all, join late, if they are still well."""
    split: bool = False
    """It has a row for each year of follow-up."""
    competing: bool = False
    """Death, coded 2, can come first."""

    @property
    def covariates(self) -> tuple[str, ...]:
        return ("age", "severity", "sex")

    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        old, severity = rng.normal(-0.3 * trial, 1, rows), rng.standard_normal(rows)
        sex = rng.integers(0, 2, rows)
        chance = np.full(rows, 0.5) if trial else expit(0.3 * old + 0.5 * severity - 0.2 * sex)
        treated = flip(rng, chance)
        effect = treated * (-0.5 + 0.15 * old + (not trial) * self.bias * sex)
        hazard = self.rate * np.exp(0.2 * old + 0.5 * severity + 0.2 * sex + effect)
        # Weibull, so that the hazard rises with time.
        relapse = HORIZON * (rng.exponential(1 / hazard) / HORIZON) ** 0.8
        death = rng.exponential(7 * np.exp(-0.6 * old - 0.3 * treated))
        end = np.minimum(relapse, death) if self.competing else relapse

        late = flip(rng, expit(-1.8 + 3 * treated + 0.4 * severity)) * (self.delayed and not trial)
        entry = late * rng.uniform(0, 2.5, rows)
        loss = 0.05 if trial else np.where(treated, 0.2, 0.08)
        lost = entry + rng.exponential(np.exp(-0.4 * severity) / loss)
        lost = np.minimum(lost, _END_OF_STUDY)
        event = np.where(end > lost, 0, np.where(end == relapse, 1, 2))
        case = event == 1 if self.timed else relapse <= HORIZON
        outcome = {"y": np.minimum(end, lost), "event": event} if self.timed else {"y": 1 * case}

        table = pl.DataFrame(
            {"id": np.arange(rows) + trial * self.n_obs, "age": 60 + 10 * old, "severity": severity}
            | {"sex": sex, "chance": chance, "treated": treated, **outcome}
        )
        if trial:
            return table
        weight = np.where(case | (not self.sampled), 1.0, np.where(treated, 2.0, 5.0))
        if self.sampled:
            table = table.with_columns(weight=weight)
        if self.delayed:
            table = table.with_columns(entry=entry)
        table = table.filter((end > entry) & (rng.random(rows) * weight < 1))
        return _yearly(table) if self.split else table


def _yearly(table: pl.DataFrame) -> pl.DataFrame:
    years = table.join(pl.DataFrame({"entry": np.arange(_END_OF_STUDY)}), how="cross")
    stop = pl.col("entry") + 1
    return years.filter(pl.col("entry") < pl.col("y")).with_columns(
        y=pl.min_horizontal("y", stop), event=pl.col("event") * (pl.col("y") <= stop)
    )
