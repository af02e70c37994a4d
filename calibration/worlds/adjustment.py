"""Sound studies that a careless adjustment would accuse, and faint biases that test power."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit

from calibration.worlds.base import World, flip
from kbias.numerics.arrays import Floats


class Confounders(NamedTuple):
    """Further columns, and what they add to the log odds of treatment and to the outcome."""

    columns: dict[str, Any]
    prescribing: Floats
    prognosis: Floats


def _columns(prefix: str, matrix: Any) -> dict[str, Any]:
    return {f"{prefix}{i}": column for i, column in enumerate(matrix.T)}


@dataclass(frozen=True, kw_only=True)
class Scored(World):
    """Age, sex, more confounders and a normal outcome. `bias` is in the effect if `sex` is 1."""

    @abstractmethod
    def confounders(self, rng: np.random.Generator, old: Floats, *, trial: bool) -> Confounders:
        """What sets this world apart. `old` is the standardised age."""

    def shape(self, table: pl.DataFrame) -> Floats:
        """Each row's multiple of `bias`."""
        return table["sex"].to_numpy()

    @property
    def covariates(self) -> tuple[str, ...]:
        own = self.confounders(np.random.default_rng(0), np.zeros(1), trial=False)
        return ("age", "sex", *own.columns)

    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        old, sex = rng.normal(-0.2 * trial, 1, rows), rng.integers(0, 2, rows)
        own = self.confounders(rng, old, trial=trial)
        table = pl.DataFrame({"age": 60 + 10 * old, "sex": sex, **own.columns}, nan_to_null=True)
        chance = np.full(rows, 0.5) if trial else expit(0.3 * old + own.prescribing)
        treated = flip(rng, chance)
        effect = 0.4 + 0.1 * old + (not trial) * self.bias * self.shape(table)
        y = 0.5 * old + 0.2 * sex + own.prognosis + treated * effect + rng.standard_normal(rows)
        return table.with_columns(chance=chance, treated=treated, y=y)


class StudyOnly(Scored):
    """Only the registry records a number and a level that drive prescribing and prognosis."""

    def confounders(self, rng: np.random.Generator, old: Floats, *, trial: bool) -> Confounders:
        frailty = 0.4 * old + rng.standard_normal(len(old))
        help_ = np.digitize(0.5 * frailty + rng.standard_normal(len(old)), [0.0, 1.0])
        columns = {"frailty": frailty, "care": np.array(["none", "visits", "home"])[help_]}
        return Confounders(
            {} if trial else columns, 0.5 * frailty + 0.4 * help_ - 0.3, 0.6 * frailty + 0.5 * help_
        )


class Lost(Scored):
    """A strong confounder is lost at random in an eighth of rows, and six harmless columns too."""

    def confounders(self, rng: np.random.Generator, old: Floats, *, trial: bool) -> Confounders:
        values = rng.standard_normal((len(old), 7))
        recorded = np.where(rng.random(values.shape) < 0.125, np.nan, values)
        return Confounders(_columns("lab", recorded), 1.2 * values[:, 0], 2.2 * values[:, 0])


class Untested(Scored):
    """Those who look well are often not tested, and the prescriber sees only what is on file."""

    def confounders(self, rng: np.random.Generator, old: Floats, *, trial: bool) -> Confounders:
        marker = rng.standard_normal(len(old))
        untested = flip(rng, expit((-2.5 if trial else -0.5) - 0.4 * old)) == 1
        columns = {"marker": np.where(untested, np.nan, marker)}
        return Confounders(columns, np.where(untested, -1.2, 0.9 * marker), marker - 0.8 * untested)


class Products(Scored):
    """Two products confound, among 54 diagnosis codes that do nothing."""

    def confounders(self, rng: np.random.Generator, old: Floats, *, trial: bool) -> Confounders:
        labs = rng.standard_normal((len(old), 4))
        codes = flip(rng, np.tile(np.linspace(0.05, 0.35, 54), (len(old), 1)))
        both = 0.7 * old * labs[:, 0] - 0.6 * labs[:, 1] * labs[:, 2] + 0.3 * labs[:, 3]
        return Confounders(_columns("lab", labs) | _columns("code", codes), both, 1.1 * both)


class ManyWeak(Scored):
    """Each of 98 correlated measurements confounds a little, and is shifted in the trial."""

    def confounders(self, rng: np.random.Generator, old: Floats, *, trial: bool) -> Confounders:
        slopes = np.cos(np.arange(98) * 2.4) / 7
        panels = np.repeat(rng.standard_normal((len(old), 7)), 14, axis=1)
        labs = 0.5 * panels + 0.87 * rng.standard_normal(panels.shape) - 0.3 * trial * slopes
        return Confounders(_columns("lab", labs), 1.1 * labs @ slopes, 1.2 * labs @ slopes)


@dataclass(frozen=True, kw_only=True)
class Faint(Scored):
    """`bias` is in everyone; or it is the standard deviation of a trend over `labs` columns."""

    labs: int = 2
    trend: bool = False

    @property
    def truth(self) -> str:
        return f"mean 0, sd {self.bias:g}" if self.trend else super().truth

    def confounders(self, rng: np.random.Generator, old: Floats, *, trial: bool) -> Confounders:
        labs = rng.standard_normal((len(old), self.labs))
        return Confounders(_columns("lab", labs), 0.3 * labs[:, 0], 0.7 * labs[:, 0])

    def shape(self, table: pl.DataFrame) -> Floats:
        if not self.trend:
            return np.ones(table.height)
        slopes = np.resize([1.0, -1.0], self.labs) / np.sqrt(self.labs)
        return np.asarray(table.select("^lab.*$").to_numpy() @ slopes)


@dataclass(frozen=True, kw_only=True)
class Adherence(World):
    """The trial's old, and those with a poor outlook that no column shows, often refuse the drug.

    An eighth of its patients take it whatever their arm. `bias` is in the effect where `sex` is 1:
    in the outcome's units, or for a binary one the log of a factor.
    """

    binary: bool = False

    @property
    def covariates(self) -> tuple[str, ...]:
        return ("age", "severity", "sex")

    @property
    def truth(self) -> str:
        return f"factor {np.exp(self.bias):.3g}" if self.binary and self.bias else super().truth

    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        old, severity, outlook = rng.standard_normal((3, rows))
        sex = rng.integers(0, 2, rows)
        chance = np.full(rows, 0.5) if trial else expit(0.3 * old + 0.6 * severity)
        took = treated = flip(rng, chance)
        if trial:
            refuses = flip(rng, expit(-1.6 + 0.5 * old + 0.8 * outlook))
            took = treated * (1 - refuses) | flip(rng, np.full(rows, 0.125))
        prognosis, bias = 0.4 * old + 0.7 * severity + 0.5 * outlook, (not trial) * self.bias * sex
        if self.binary:
            y: Any = flip(rng, 0.9 * expit(prognosis) * np.exp(took * (bias - 0.8)))
        else:
            y = prognosis + took * (0.9 + 0.2 * severity + bias) + rng.standard_normal(rows)
        columns = {"age": 60 + 10 * old, "severity": severity, "sex": sex, "chance": chance}
        return pl.DataFrame(
            columns | {"treated": treated, "y": y} | ({"took": took} if trial else {})
        )
