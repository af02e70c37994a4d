"""What a cell needs of a simulated pair of studies."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import polars as pl

from kbias.numerics.arrays import Floats, Ints

HORIZON = 3.0


@dataclass(frozen=True, kw_only=True)
class World(ABC):
    """A trial and an observational study, each with the columns `treated` and `y`.

    `chance` is the true probability of treatment, for the tests of the worlds themselves.
    """

    n_rct: int = 1_000
    n_obs: int = 3_000
    bias: float = 0.0
    """0 is a sound study. Each world says in what units it is, and whom it touches."""

    @property
    @abstractmethod
    def covariates(self) -> tuple[str, ...]:
        """The columns to adjust for."""

    @abstractmethod
    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        """One of the two tables."""

    def draw(self, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The trial and the observational study."""
        rng = np.random.default_rng(seed)
        return self.study(rng, self.n_rct, trial=True), self.study(rng, self.n_obs, trial=False)


def flip(rng: np.random.Generator, chance: Floats) -> Ints:
    """1 with each row's chance, and else 0."""
    return (rng.random(chance.shape) < chance).astype(np.int64)
