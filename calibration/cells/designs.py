"""Study designs, each of which is also run without its flags and with a planted bias."""

from dataclasses import replace

import polars as pl

from calibration.cell import Cell, Keywords
from calibration.worlds.base import HORIZON
from calibration.worlds.basic import Basic
from calibration.worlds.cohorts import Cohort


def _no_flags(cell: Cell, keywords: Keywords) -> Keywords:
    return {key: value for key, value in cell.flags.items() if key == "tolerance"}


def _single_arm(cell: Cell, keywords: Keywords) -> Keywords:
    # With no treated rows nothing runs at all. The usual stand-in is a single-arm cohort beside
    # the external controls, compared without adjustment for prognosis.
    assert isinstance(cell.world, Basic)
    cohort, _ = replace(cell.world, allocation=1.0).draw(keywords["seed"] + 1)
    return {"obs": pl.concat([cohort.drop("chance"), keywords["obs"]]), "covariates": ("sex",)}


def _censoring_ignored(cell: Cell, keywords: Keywords) -> Keywords:
    if cell.flags.get("estimand") == "rmst":
        outcome = pl.col("y").clip(upper_bound=HORIZON)
    else:
        outcome = pl.col("event") * (pl.col("y") <= HORIZON)
    return {name: keywords[name].with_columns(y=outcome) for name in ("rct", "obs")}


def _columns_forgotten(cell: Cell, keywords: Keywords) -> Keywords:
    flags = {key: value for key, value in cell.flags.items() if key not in ("weights", "entry")}
    return flags | {"obs": keywords["obs"].drop("weight", "entry", strict=False)}


_STRATA = {"strata": ("site",)}
_SURVIVAL = {"event": "event", "horizon": HORIZON}
_COMPETING = {**_SURVIVAL, "event_value": "1", "competing": "2"}
_HALF = {"bias": 1.0, "pattern": "half"}
_HAZARD = {"bias": 1.2, "pattern": "half"}
_TIMED = Basic(n_rct=1_500, outcome="time")

CELLS = (
    Cell("strata", "Allocation by stratum", Basic(allocation="strata"), _STRATA, _HALF, _no_flags),
    Cell(
        "propensity",
        "Allocation by a known probability",
        Basic(allocation="propensity"),
        {"propensity": "chance"},
        _HALF,
        _no_flags,
    ),
    Cell(
        "clusters",
        "Clusters of 50",
        Basic(n_rct=3_000, n_obs=4_000, cluster_size=50),
        {"cluster": "clinic"},
        _HALF | {"bias": 2.5},
        _no_flags,
    ),
    Cell(
        "external",
        "External controls",
        Basic(external=True, shifted=True),
        {"contrast": "control"},
        _HALF,
        _single_arm,
    ),
    Cell("risk", "Time to event, risk", _TIMED, _SURVIVAL, _HAZARD, _censoring_ignored),
    Cell(
        "rmst",
        "Time to event, restricted mean",
        _TIMED,
        {**_SURVIVAL, "estimand": "rmst"},
        _HAZARD,
        _censoring_ignored,
    ),
    Cell(
        "combined",
        "Strata, clusters of 10 and time to event",
        Basic(n_rct=2_000, outcome="time", allocation="strata", cluster_size=10),
        {**_SURVIVAL, **_STRATA, "cluster": "clinic"},
        {"bias": 2.0},
        _censoring_ignored,
    ),
    Cell(
        "strata-msm",
        "Strata and hidden confounding",
        Basic(n_rct=1_500, allocation="strata", gamma=1.5),
        {**_STRATA, "tolerance": "msm"},
        {"gamma": 8.0},
        _no_flags,
    ),
    Cell(
        "weights",
        "All cases and a sample of the rest",
        Cohort(n_obs=5_000, timed=False, sampled=True, rate=0.08),
        {"weights": "weight"},
        {"bias": 1.3},
        _columns_forgotten,
    ),
    Cell(
        "entry",
        "Delayed entry",
        Cohort(n_rct=2_000, n_obs=4_000, delayed=True, rate=0.3),
        {**_SURVIVAL, "entry": "entry"},
        {"bias": 0.9},
        _columns_forgotten,
    ),
    Cell(
        "start-stop",
        "Start/stop rows",
        Cohort(n_obs=2_000, split=True),
        {**_SURVIVAL, "entry": "entry", "cluster": "id"},
        {"bias": 1.2},
    ),
    Cell(
        "competing",
        "Competing deaths",
        Cohort(n_obs=2_000, competing=True),
        _COMPETING,
        {"bias": 1.5},
    ),
    Cell(
        "case-cohort",
        "Weights, delayed entry and competing deaths",
        Cohort(n_obs=5_000, sampled=True, delayed=True, competing=True),
        {**_COMPETING, "entry": "entry", "weights": "weight", "estimand": "rmst"},
        {"bias": 1.5},
        _columns_forgotten,
    ),
)
