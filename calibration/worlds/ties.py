"""Several groups whose bias is exactly the tolerance: the hardest null for a search."""

from dataclasses import dataclass
from math import exp

import numpy as np
import polars as pl
from scipy.special import expit

from calibration.worlds.base import World, flip

SITES = np.array([1, 1, 1, -1, 1, 0, 0, 0, 0, 0])
"""The sign of each site's bias."""


@dataclass(frozen=True, kw_only=True)
class Tied(World):
    """`bias` is a difference or, with a binary outcome, the log of a ratio."""

    n_rct: int = 2_000
    n_obs: int = 6_000
    pattern: str = "sites"
    """`sites`; or `pairs`, the four corners of two columns, whose signs alternate."""
    binary: bool = False
    household: int = 1
    """So many rows share their site, their arm, `u`, and a part of their noise."""
    weighted: bool = False

    @property
    def covariates(self) -> tuple[str, ...]:
        return ("severity", "site", "u", "v")

    @property
    def truth(self) -> str:
        return f"ratio {exp(self.bias):.2g}" if self.binary else f"±{self.bias:g}"

    def strength(self, scale: str) -> float:
        return exp(self.bias) if self.binary else self.bias

    def average_bias(self, scale: str) -> float:
        signs = SITES if self.pattern == "sites" else np.array([1, 1, -1, -1] * 4 + [0] * 9)
        return float(np.mean(np.exp(self.bias * signs) if self.binary else self.bias * signs))

    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        home = np.arange(rows) // self.household
        site, u = (rng.integers(count, size=rows)[home] for count in (len(SITES), 20))
        v, (severity, shared) = rng.integers(20, size=rows), rng.normal(size=(2, rows))[:, home]
        chance = np.full(rows, 0.5) if trial else expit(0.6 * severity)
        treated = flip(rng, chance)[home * self.household]
        corners = ((u >= 12) * 1 - (u < 8)) * ((v >= 12) * 1 - (v < 8))
        bias = (not trial) * self.bias * (SITES[site] if self.pattern == "sites" else corners)
        if self.binary:
            y = 1.0 * flip(rng, 0.4 * expit(0.5 * severity) * np.exp(treated * (bias - 0.3)))
        else:
            y = severity + treated * (0.5 + bias) + 0.6 * shared + 0.8 * rng.normal(size=rows)
        table = {"severity": severity, "site": np.char.add("s", site.astype(str)), "u": u, "v": v}
        table |= {"treated": treated, "y": y, "chance": chance}
        if self.household > 1:
            table["home"] = home + (not trial) * self.n_rct
        if self.weighted:
            table["weight"] = rng.gamma(3, 1 / 3, rows)
        return pl.DataFrame(table)
