"""Four complete covariates, with every kind of outcome and of randomisation."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np
import polars as pl
from scipy.special import expit, ndtr, ndtri

from calibration.worlds.base import World
from kbias.numerics.arrays import Floats, Mask

_END_OF_STUDY = 6.0
_RISK = {"binary": 0.3, "rare": 0.018, "zeros": 0.04}


@dataclass(frozen=True, kw_only=True)
class Basic(World):
    """A trial and an observational study with four covariates and measured confounding.

    The effect varies with sex and age. Every outcome is a rising function of one latent rank, so
    strata, clusters and hidden confounding, which act on that rank, combine with any outcome.
    `bias` is in the outcome's units; for a time to event, it is a log hazard ratio.
    """

    outcome: Literal["normal", "heavy", "binary", "rare", "zeros", "time"] = "normal"
    pattern: Literal["all", "signed", "half"] = "all"
    """The bias is in everyone; positive if `sex` is 1 and else negative; or only if `sex` is 1."""
    gamma: float = 1.0
    """Hidden confounding that is the worst case of the marginal sensitivity model.

    With the pattern `half`, it is only where `sex` is 1.
    """
    confounding: float = 1.0
    uptake: tuple[float, float] = (0.0, 0.0)
    """Added to the observational log odds of treatment, where `sex` is 0 and where it is 1."""
    nonlinear: bool = False
    shifted: bool = False
    allocation: float | Literal["strata", "propensity"] = 0.5
    """The trial's probability of treatment, or how it depends on an unrecorded prognosis."""
    cluster_size: int = 1
    external: bool = False
    """Whether the observational study is untreated, and its bias in the untreated outcome."""
    noise: int = 0

    @property
    def covariates(self) -> tuple[str, ...]:
        return ("age", "region", "severity", "sex", *(f"noise{i}" for i in range(self.noise)))

    @property
    def truth(self) -> str:
        if self.gamma > 1:
            return f"Gamma {self.gamma:g}"
        return f"±{self.bias:g}" if self.pattern == "signed" else super().truth

    def average_bias(self, scale: str) -> float:
        if self.gamma > 1:
            seen, true = _trial_arms(replace(self, gamma=1.0)), _trial_arms(self)
            if scale == "difference":
                return float(np.diff(seen - true)[0])
            return float(np.exp(np.diff(np.log(seen / true))[0]))
        if not self.bias or scale != "difference" or self.outcome == "time":
            return super().average_bias(scale)
        share = 0.7 if self.shifted else 0.5
        return self.bias * {"all": 1.0, "signed": 2 * share - 1, "half": share}[self.pattern]

    def strength(self, scale: str) -> float:
        if self.gamma > 1:
            return self.gamma
        return self.bias or super().average_bias(scale)

    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        unit = np.arange(rows) // self.cluster_size
        units = unit[-1] + 1
        moved = self.shifted and trial
        age = 2 * rng.beta(3.5 if moved else 2, 2, rows) - 1
        severity = rng.normal(0.7, 0.8, rows) if moved else rng.normal(0, 1, rows)
        sex = (rng.random(rows) < (0.7 if moved else 0.5)).astype(np.int64)
        region = rng.integers(0, 3, units)[unit]
        hidden, shared = rng.standard_normal((2, units))[:, unit]

        prognosis = 0.8 * severity + age + 0.3 * sex + 0.3 * (region - 1)
        log_odds = 0.5 * severity + 0.6 * age - 0.3 * sex + 0.3 * (region - 1)
        if self.nonlinear:
            curve = np.sin(2 * severity) + 1.5 * age * np.tanh(severity) + 2 * (np.abs(age) - 0.4)
            prognosis, log_odds = prognosis + 1.5 * curve, 0.3 * log_odds + 0.8 * curve
        if self.cluster_size > 1:
            log_odds = 0.5 * (region - 1.0)
        propensity = expit(self.confounding * log_odds + np.array(self.uptake)[sex])

        site = np.minimum(4 * ndtr(hidden), 3).astype(np.int64)
        if not trial:
            chance = np.zeros(rows) if self.external else propensity
        elif self.allocation == "strata":
            chance = 0.8 - 0.2 * site
        elif self.allocation == "propensity":
            chance = 0.15 + 0.7 * ndtr(hidden)
        else:
            chance = np.full(rows, self.allocation)
        treated = rng.random(units)[unit] < chance

        by_site = 0.5 * isinstance(self.allocation, str)
        by_cluster = (0.6 - by_site) * (self.cluster_size > 1)
        rank = ndtr(
            np.sqrt(by_site) * hidden
            + np.sqrt(by_cluster) * shared
            + np.sqrt(1 - by_site - by_cluster) * rng.standard_normal(rows)
        )
        if trial and self.gamma > 1:
            moved_rank = np.where(
                treated,
                _unconfounded(rank, propensity, self.gamma),
                1 - _unconfounded(1 - rank, 1 - propensity, self.gamma),
            )
            rank = np.where(sex | (self.pattern != "half"), moved_rank, rank)
        shape = {"all": np.ones(rows), "signed": 2 * sex - 1, "half": sex}[self.pattern]
        bias = (not trial) * self.bias * shape * (treated | self.external)
        effect = treated * (0.5 + 0.3 * sex + 0.4 * age)

        if self.outcome == "time":
            hazard = 0.25 * np.exp(0.4 * prognosis - 0.4 * effect + bias)
            outcomes = _follow_up(rng, -np.log1p(-rank) / hazard, severity, treated, trial=trial)
        else:
            outcomes = {"y": self._outcome(rng, rank, prognosis, effect, bias)}
        return pl.DataFrame(
            {
                "age": 60 + 25 * age,
                "region": np.array(["north", "south", "west"])[region],
                "severity": severity,
                "sex": sex,
                **{f"noise{i}": rng.standard_normal(rows) for i in range(self.noise)},
                "site": site,
                "clinic": unit + (0 if trial else self.n_rct),
                "chance": chance,
                "treated": treated.astype(np.int64),
                **outcomes,
            }
        )

    def _outcome(
        self,
        rng: np.random.Generator,
        rank: Floats,
        prognosis: Floats,
        effect: Floats,
        bias: Floats,
    ) -> Floats:
        noise: Floats = ndtri(rank)
        if self.outcome == "heavy":
            noise = np.exp(1.25 * noise)
        if self.outcome in ("normal", "heavy"):
            return prognosis + effect + bias + noise
        risk = _RISK[self.outcome] * (2 * expit(0.7 * prognosis) + 0.2 * effect) + bias
        event: Floats = (rank > 1 - risk).astype(np.float64)
        # The amounts have mean 1, so the bias of their mean is that of the risk.
        return event * (rng.lognormal(-0.5, 1, len(rank)) if self.outcome == "zeros" else 1.0)


@cache
def _trial_arms(world: Basic) -> Floats:
    """Each arm's mean in a huge trial. Its draws are the same in every world, so they cancel."""
    trial = world.study(np.random.default_rng(0), 500_000, trial=True)
    y, treated, chance = trial.select("y", "treated", "chance").to_numpy().T
    weights = ((1 - treated) / (1 - chance), treated / chance)
    return np.array([np.average(y, weights=weight) for weight in weights])


def _unconfounded(rank: Floats, seen: Floats, gamma: float) -> Floats:
    """Where a potential outcome of this rank lies among the outcomes seen in its observational arm.

    The unseen share `1 - seen` is as bad as the model allows: `gamma` times as dense as the seen
    below their quantile at `1 / (1 + gamma)`, and `gamma` times less dense above it.
    """
    knot = 1 / (1 + gamma)
    below, above = seen + (1 - seen) * gamma, seen + (1 - seen) / gamma
    return np.where(rank < below * knot, rank / below, 1 - (1 - rank) / above)


def _follow_up(
    rng: np.random.Generator, time: Floats, severity: Floats, treated: Mask, *, trial: bool
) -> dict[str, Floats]:
    # The trial loses its controls and the observational study its treated, the sickest first.
    rate = np.where(treated, 0.04, 0.15) if trial else np.where(treated, 0.25, 0.05)
    lost = np.minimum(rng.exponential(1 / (rate * np.exp(0.3 * severity))), _END_OF_STUDY)
    return {"y": np.minimum(time, lost), "event": (time <= lost).astype(np.float64)}
