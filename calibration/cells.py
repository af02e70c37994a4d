"""The cells of the calibration table, and one run of a cell."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from calibration.worlds.base import HORIZON
from calibration.worlds.basic import Basic
from calibration.worlds.registries import Registry

ALPHA = 0.05
TESTS = ("kernel", "scan", "ate")


@dataclass(frozen=True)
class Cell:
    """A world in which the null is true and on its boundary, and the flags that analyse it."""

    name: str
    title: str
    world: Any
    design: Mapping[str, Any] = field(default_factory=dict)
    """The flags of a study design. A cell that has some is also run without them, and biased."""
    planted: Mapping[str, Any] = field(default_factory=lambda: {"bias": 1.0, "pattern": "half"})
    """What changes in the world to plant a bias."""
    bound: bool = False
    runs: int = 200

    @property
    def variants(self) -> tuple[str, ...]:
        """The ways in which the cell is run."""
        if isinstance(self.world, Registry):
            return ("null", "planted")
        return ("null", "plain", "planted") if self.design else ("null",)

    @property
    def null(self) -> str:
        """The truth, which is also the tolerance that is tested."""
        world = self.world
        if getattr(world, "gamma", 1) > 1:
            return f"Gamma = {world.gamma:g}"
        if not world.bias:
            return "0"
        return f"{'±' if world.pattern == 'signed' else '+'}{world.bias:g}"

    def keywords(self, variant: str, seed: int) -> dict[str, Any]:
        """The tables and settings of one run."""
        world = replace(self.world, **self.planted) if variant == "planted" else self.world
        rct, obs = world.draw(seed)
        keywords: dict[str, Any] = {
            "rct": rct,
            "obs": obs,
            "treatment": "treated",
            "outcome": "y",
            "covariates": world.covariates,
            "no_bound": not self.bound,
            "seed": seed,
        }
        if getattr(self.world, "gamma", 1) > 1:
            keywords |= {"tolerance": "msm", "gamma": self.world.gamma}
        else:
            keywords["delta"] = self.world.bias
        return keywords | dict(self._plain(rct, obs, seed) if variant == "plain" else self.design)

    def _plain(self, rct: pl.DataFrame, obs: pl.DataFrame, seed: int) -> dict[str, Any]:
        """What someone would analyse who did not have the design's flags."""
        if self.world.external:
            # With no treated rows nothing runs at all. The usual stand-in is a single-arm cohort
            # beside the external controls, compared without adjustment for prognosis.
            cohort, _ = replace(self.world, allocation=1.0).draw(seed + 1)
            return {"obs": pl.concat([cohort, obs]), "covariates": ("sex",)}
        if self.world.outcome != "time":
            return {}
        if self.design.get("estimand") == "rmst":
            outcome = pl.col("y").clip(upper_bound=HORIZON)
        else:
            outcome = pl.col("event") * (pl.col("y") <= HORIZON)
        return {"rct": rct.with_columns(y=outcome), "obs": obs.with_columns(y=outcome)}

    def __call__(self, case: Mapping[str, Any]) -> dict[str, Any]:
        """Analyse one simulated pair, once, and keep the default's decision and each test's own."""
        from kbias.analysis import analyse
        from kbias.settings.checks import make_settings

        record = analyse(make_settings(**self.keywords(case["variant"], case["seed"]))).to_dict()
        return {
            "default": record["rejected"],
            **{name: record["tests"][name]["p_value"] < ALPHA for name in TESTS},
            "lower_bound": record["lower_bound"],
            "warnings": sorted({warning["code"] for warning in record["warnings"]}),
        }


def _sized(n_rct: int, n_obs: int, **changes: Any) -> Basic:
    return Basic(n_rct=n_rct, n_obs=n_obs, **changes)


_PLUS: dict[str, Any] = {"bias": 0.5}
_SIGNED: dict[str, Any] = {"bias": 0.5, "pattern": "signed"}
_STRATA = {"strata": ("site",)}
_SURVIVAL = {"event": "event", "horizon": HORIZON}
_HAZARD = {"bias": 1.2, "pattern": "half"}

_CELLS = (
    Cell("trial-70", "Tiny trial", _sized(70, 2_000)),
    Cell("trial-70-plus", "Tiny trial", _sized(70, 2_000, **_PLUS)),
    Cell("trial-300", "Small trial", _sized(300, 2_000, **_SIGNED)),
    Cell("trial-2000", "Middling trial", _sized(2_000, 4_000)),
    Cell("trial-12800", "Large trial", _sized(12_800, 16_000, **_SIGNED)),
    Cell("larger-trial", "Trial larger than the study", _sized(4_000, 2_000)),
    Cell("larger-trial-plus", "Trial larger than the study", _sized(4_000, 2_000, **_PLUS)),
    Cell("nonlinear", "Nonlinear confounding", _sized(2_000, 4_000, nonlinear=True)),
    Cell("shifted", "Shifted populations", Basic(shifted=True, **_PLUS)),
    Cell("weak-overlap", "Weak overlap", Basic(confounding=3.5)),
    Cell("allocation", "90/10 allocation", Basic(allocation=0.9)),
    Cell("rare", "Binary, 2% events", _sized(2_000, 6_000, outcome="rare")),
    Cell("rare-plus", "Binary, 2% events", _sized(2_000, 6_000, outcome="rare", bias=0.01)),
    Cell("rare-small", "Binary, 2% events, small trial", _sized(400, 3_000, outcome="rare")),
    Cell(
        "rare-few-treated",
        "Binary, 2% events, 5% treated in the study",
        _sized(6_000, 2_000, outcome="rare", uptake=(-3.0, -3.0)),
    ),
    Cell(
        "rare-pocket",
        "Binary, 2% events, one sex seldom treated",
        _sized(6_000, 4_000, outcome="rare", uptake=(0.0, -2.5)),
    ),
    Cell("zeros", "96% zeros, skewed amounts", _sized(2_000, 4_000, outcome="zeros")),
    Cell("heavy", "Heavy tail (log-normal)", Basic(outcome="heavy")),
    Cell("heavy-signed", "Heavy tail (log-normal)", Basic(outcome="heavy", **_SIGNED)),
    Cell(
        "heavy-few-treated",
        "Heavy tail, 5% treated in the study",
        _sized(4_000, 2_000, outcome="heavy", uptake=(-3.0, -3.0)),
    ),
    Cell("noise", "30 noise covariates", Basic(noise=30, **_SIGNED)),
    Cell("msm", "Hidden confounding", _sized(4_000, 30_000, gamma=3.0), bound=True, runs=100),
    Cell(
        "msm-binary",
        "Hidden confounding, binary",
        _sized(4_000, 30_000, gamma=3.0, outcome="binary"),
        bound=True,
        runs=100,
    ),
    Cell("strata", "Allocation by stratum", Basic(allocation="strata"), _STRATA),
    Cell(
        "propensity",
        "Allocation by a known probability",
        Basic(allocation="propensity"),
        {"propensity": "chance"},
    ),
    Cell(
        "clusters",
        "Clusters of 50",
        _sized(3_000, 4_000, cluster_size=50),
        {"cluster": "clinic"},
        planted={"bias": 2.5, "pattern": "half"},
    ),
    Cell(
        "external",
        "External controls",
        Basic(external=True, shifted=True),
        {"contrast": "control"},
    ),
    Cell("risk", "Time to event, risk", _sized(1_500, 3_000, outcome="time"), _SURVIVAL, _HAZARD),
    Cell(
        "rmst",
        "Time to event, restricted mean",
        _sized(1_500, 3_000, outcome="time"),
        {**_SURVIVAL, "estimand": "rmst"},
        _HAZARD,
    ),
    Cell(
        "combined",
        "Strata, clusters of 10 and time to event",
        _sized(2_000, 3_000, outcome="time", allocation="strata", cluster_size=10),
        {**_SURVIVAL, **_STRATA, "cluster": "clinic"},
        {"bias": 2.0},
    ),
    Cell(
        "strata-msm",
        "Strata and hidden confounding",
        _sized(1_500, 3_000, allocation="strata", gamma=1.5),
        _STRATA,
        {"gamma": 8.0},
    ),
    Cell(
        "claims",
        "Claims: 150 columns, mostly sparse codes",
        Registry(n_rct=1_500, n_obs=4_000, labs=6, codes=140, structure=1, curved=0.7),
        planted={"bias": 0.25},
    ),
    Cell(
        "hospital",
        "Hospital records: 54 columns, curves and gaps",
        Registry(n_rct=2_000, n_obs=5_000, labs=24, codes=26, structure=2, curved=1.5),
        planted={"bias": 0.25},
    ),
    Cell(
        "practices",
        "General practices: 80 columns, strong sites",
        Registry(
            n_rct=2_000,
            n_obs=5_000,
            labs=12,
            codes=64,
            structure=3,
            baseline=-2.5,
            uptake=-1.0,
            site_spread=0.7,
        ),
        planted={"bias": 0.2},
    ),
)
CELLS = {cell.name: cell for cell in _CELLS}
