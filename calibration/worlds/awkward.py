"""Sound studies that need more than the usual models: a risk score, refusers, a giant hospital."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit

from calibration.worlds.adjustment import Confounders, Scored
from calibration.worlds.base import World, flip
from kbias.numerics.arrays import Floats

_POINTS = np.array([0.9, -0.7, 0.6, 0.6, -0.5, 0.0, 0.0, 0.0])
_HOSPITALS = 30


class Points(Scored):
    """A sum of five of eight tests guides prescribing and prognosis, most in its middle range."""

    def confounders(self, rng: np.random.Generator, old: Floats, *, trial: bool) -> Confounders:
        labs = rng.standard_normal((len(old), len(_POINTS)))
        points = labs @ _POINTS
        band = 1.5 * points * np.exp(-(points**2) / 2)
        return Confounders({f"lab{i}": lab for i, lab in enumerate(labs.T)}, 1.6 * band, 2 * band)


@dataclass(frozen=True, kw_only=True)
class Refusers(World):
    """A quarter of those assigned the drug refuse it, and are soon lost to follow-up.

    `bias` is a log hazard ratio among the registry's treated.
    """

    @property
    def covariates(self) -> tuple[str, ...]:
        return ("age", "sex")

    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        old, sex = rng.standard_normal(rows), rng.integers(0, 2, rows)
        chance = np.full(rows, 0.5) if trial else expit(0.5 * old - 0.3 * sex)
        treated = flip(rng, chance)
        took = treated * flip(rng, np.full(rows, 0.75 if trial else 1.0))
        hazard = 0.3 * np.exp(0.4 * old + took * ((not trial) * self.bias - 1.4))
        end, lost = rng.exponential(1 / hazard), rng.exponential(np.where(took < treated, 1.8, 15))
        columns = {"age": 60 + 10 * old, "sex": sex, "chance": chance, "treated": treated}
        columns |= {"y": np.minimum(end, lost), "event": 1 * (end <= lost)}
        return pl.DataFrame(columns | ({"took": took} if trial else {}))


@dataclass(frozen=True, kw_only=True)
class Flagship(World):
    """One of 30 hospitals enrols 40% of the trial. The effect varies between hospitals.

    `bias` is in everyone's effect.
    """

    @property
    def covariates(self) -> tuple[str, ...]:
        return ("age", "sex")

    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        old, sex = rng.standard_normal(rows), rng.integers(0, 2, rows)
        hospital = np.where(rng.random(rows) < 0.4 * trial, 0, rng.integers(1, _HOSPITALS, rows))
        care, skill = rng.normal(0, [[0.2], [0.35]], (2, _HOSPITALS))[:, hospital]
        chance = np.full(rows, 0.5) if trial else expit(0.5 * old)
        treated = flip(rng, chance)
        effect = 0.6 + skill + (not trial) * self.bias
        y = 0.5 * old + care + treated * effect + rng.standard_normal(rows)
        columns = {"age": 60 + 10 * old, "sex": sex, "hospital": hospital + _HOSPITALS * trial}
        return pl.DataFrame(columns | {"chance": chance, "treated": treated, "y": y})
