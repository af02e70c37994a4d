"""Registries as they come: wide, correlated, sparse and gappy, over 100 sites."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy.special import expit, ndtri

from calibration.worlds.base import World, flip
from kbias.numerics.arrays import Floats

SITES = 100
_SYSTEMS = 5


@dataclass(frozen=True)
class _Coefficients:
    """What is the same in every run of a cell. A pair of rows is for treatment, then outcome."""

    loadings: Floats
    thresholds: Floats
    slopes: Floats
    site_effects: Floats
    site_shares: Floats
    """In the registry, and in the trial."""
    site_case_mix: Floats


@dataclass(frozen=True, kw_only=True)
class Registry(World):
    """Age and five unrecorded organ systems drive laboratory values and diagnosis codes.

    Prescribing and prognosis both follow the recorded columns: a few strongly and many weakly,
    through curves and products, and by site. The trial recruits younger people, more men, and
    more from the large sites. `bias` is added to the risk of the registry's treated men.
    """

    labs: int
    codes: int
    structure: int
    """Seeds the coefficients."""
    baseline: float = -1.5
    """The log odds of the outcome in an ordinary untreated patient."""
    uptake: float = -0.4
    curved: float = 1.0
    site_spread: float = 0.4
    """The standard deviation over sites of the log odds of treatment."""

    @property
    def covariates(self) -> tuple[str, ...]:
        labs, codes = range(self.labs), range(self.codes)
        names = (*(f"lab{i}" for i in labs), *(f"code{i}" for i in codes))
        return ("age", "male", "smoking", "site", *names)

    @cached_property
    def _fixed(self) -> _Coefficients:
        rng, width = np.random.default_rng(self.structure), self.labs + self.codes
        # Each column reflects one organ system above all, and general ill health (the first) too.
        loadings = np.zeros((_SYSTEMS, width))
        loadings[rng.integers(1, _SYSTEMS, width), np.arange(width)] = rng.uniform(0.3, 0.7, width)
        loadings[0] = rng.uniform(0.1, 0.45, width)
        prevalence = np.exp(rng.uniform(np.log(0.004), np.log(0.3), self.codes))
        # Half of the columns matter, with a long tail of sizes. Most codes are bad news.
        size = rng.exponential(1, width) * (rng.random(width) < 0.5)
        size *= np.where(rng.random(width) < 0.7, 1, -1)
        size[: self.labs] *= 0.3 / np.sqrt(self.labs)
        size[self.labs :] *= 1.8 / np.sqrt(self.codes)
        slopes = size * np.array([rng.normal(0.7, 0.6, width), np.ones(width)])
        habit, quality = rng.standard_normal((2, SITES))
        effects = self.site_spread * np.array([habit, 0.3 * habit + 0.5 * quality])
        sizes = rng.lognormal(0, 0.7, SITES)
        shares = np.array([sizes / sizes.sum(), sizes**1.5 / (sizes**1.5).sum()])
        case_mix = rng.normal(0, 0.25, SITES)
        return _Coefficients(loadings, ndtri(1 - prevalence), slopes, effects, shares, case_mix)

    def study(self, rng: np.random.Generator, rows: int, *, trial: bool) -> pl.DataFrame:
        fixed = self._fixed
        site = rng.choice(SITES, rows, p=fixed.site_shares[int(trial)])
        age = np.round(35 + 60 * rng.beta(3, 3.6 if trial else 2.6, rows))
        old = (age - 67) / 12
        male = flip(rng, np.full(rows, 0.62 if trial else 0.5))
        smoking = np.digitize(rng.random(rows) + 0.08 * male, [0.5, 0.85])
        systems = rng.standard_normal((rows, _SYSTEMS))
        systems[:, 0] = 0.85 * systems[:, 0] + 0.45 * old + fixed.site_case_mix[site]
        own = np.sqrt(1 - (fixed.loadings**2).sum(axis=0))
        latent = systems @ fixed.loadings + own * rng.standard_normal((rows, len(own)))
        labs, codes = latent[:, : self.labs], latent[:, self.labs :] > fixed.thresholds

        # The second test is ordered mostly for the old, and the prescriber sees only the file.
        untested = flip(rng, expit(-0.8 - 0.6 * old)) == 1
        on_file = labs.copy()
        on_file[untested, 1] = -0.5

        def index(values: Floats, row: int) -> Floats:
            common = codes[:, np.argmin(fixed.thresholds)]
            bends = (
                0.15 * np.minimum(values[:, 2] ** 2, 6)
                + 0.4 * np.maximum(values[:, 0] - 0.7, 0)
                + 0.2 * np.tanh(old) * values[:, 3]
                + 0.3 * common * values[:, 1]
                + 0.3 * male * (smoking == 2)
            )
            linear = np.column_stack([values, codes]) @ fixed.slopes[row]
            known = 0.35 * values[:, 0] + 0.25 * values[:, 1]
            total = linear + known + self.curved * (bends - 0.3) + fixed.site_effects[row, site]
            return np.asarray(total)

        prescribing = self.uptake + index(on_file, 0) + 0.15 * old - 0.2 * old**2 + 0.15 * male
        chance = np.full(rows, 0.5) if trial else 0.02 + 0.96 * expit(prescribing)
        treated = flip(rng, chance)
        prognosis = self.baseline + index(labs, 1) + 0.35 * old + 0.08 * old**2 + 0.2 * smoking
        risk = 0.75 * expit(prognosis + treated * (0.1 * old - 0.45))
        risk += (not trial) * self.bias * treated * male

        # Every third value is skewed. Extracts lose values at random, the registry's more often.
        recorded = np.where(np.arange(self.labs) % 3 == 0, 40 * np.exp(0.5 * labs), 100 + 15 * labs)
        lost = np.resize([0.06, 0.0, 0.0, 0.03, 0.15, 0.0, 0.02, 0.3], self.labs)
        recorded[rng.random(labs.shape) < lost * (0.4 if trial else 1)] = np.nan
        recorded[untested, 1] = np.nan
        return pl.DataFrame(
            {
                "age": age,
                "male": male,
                "smoking": np.array(["never", "former", "current"])[smoking],
                "site": np.char.add("site ", site.astype(str)),
                **{f"lab{i}": np.round(column, 1) for i, column in enumerate(recorded.T)},
                **{f"code{i}": column.astype(np.int64) for i, column in enumerate(codes.T)},
                "chance": chance,
                "treated": treated,
                "y": flip(rng, risk),
            },
            nan_to_null=True,
        )
