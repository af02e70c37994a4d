"""What a cell needs of a simulated pair of studies."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from kbias.numerics.arrays import Floats, Ints

HORIZON = 3.0
RARELY_ENROLLED = 0.05
"""People who enrol at under this share of the average rate are unlike the trial."""


@dataclass(frozen=True, kw_only=True)
class World(ABC):
    """A trial and an observational study, each with the columns `treated` and `y`.

    `chance` is the true probability of treatment, for the tests of the worlds themselves.
    """

    n_rct: int = 1_000
    n_obs: int = 3_000
    bias: float = 0.0
    """0 is a sound study. Each world says in what units it is, and whom it touches."""
    biased: str = "TRUE"
    """Who has the bias, as a SQL condition, in a world whose cell must name them."""

    @property
    @abstractmethod
    def covariates(self) -> tuple[str, ...]:
        """The columns to adjust for."""

    @abstractmethod
    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        """One of the two tables."""

    @property
    def truth(self) -> str:
        """The bias, for the manual's tables."""
        return f"{self.bias:+g}" if self.bias else "0"

    def average_bias(self, scale: str) -> float:
        """Over the trial's population: the study's effect minus the trial's, or over it."""
        if self.bias:
            raise NotImplementedError(f"{self} does not know its average bias")
        return 0.0 if scale == "difference" else 1.0

    def strength(self, scale: str) -> float:
        """The least strength of the tolerance that holds the bias of every row of the forest."""
        return self.average_bias(scale)

    def draw(self, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The trial and the observational study."""
        rng = np.random.default_rng(seed)
        return self.study(rng, self.n_rct, trial=True), self.study(rng, self.n_obs, trial=False)

    def inputs(self, seed: int, folder: Path) -> dict[str, Any]:
        """The keywords that hand both studies to kbias. Any file goes into `folder`."""
        rct, obs = self.draw(seed)
        columns = {"treatment": "treated", "outcome": "y", "covariates": self.covariates}
        return {"rct": rct, "obs": obs.drop("chance"), **columns}


def flip(rng: np.random.Generator, chance: Floats) -> Ints:
    """1 with each row's chance, and else 0."""
    return (rng.random(chance.shape) < chance).astype(np.int64)
