"""Cells with a real bias: how often it is found, and whether the bounds hold it."""

from dataclasses import replace
from math import log
from typing import Any

from calibration.cell import Cell
from calibration.cells.ratios import SCALES, published
from calibration.goals import MEAN_LOWER, MEAN_UPPER, UPPER_COVERS, Goal, Share
from calibration.worlds.adjustment import Faint
from calibration.worlds.base import World
from calibration.worlds.basic import Basic
from calibration.worlds.cardiac import Cardiac


def _cell(name: str, title: str, world: World, flags: dict[str, Any], *aims: Goal) -> Cell:
    return Cell(name, title, world, flags, aims=aims, level=False, runs=100)


def _found(share: float) -> Share:
    return Share("found", "rejected", share)


def _published(scale: str) -> Cell:
    world, flags = published(scale, log(0.5))
    flags["delta"] = 0.0 if scale == "difference" else 1.0
    title = f"Published {scale.replace('-', ' ')}, risk halved in the old"
    return _cell(f"halved-{scale}", title, world, flags, _found(0.9), UPPER_COVERS, MEAN_UPPER)


# The upper bound is read from the forest, whichever tests run. So the quickest one does.
_UPPER = {"test": ("ate",)}
_RATIO = {"scale": "ratio"}

CELLS = (
    _cell(
        "smooth",
        "A trend over 18 of 20 columns",
        Faint(n_rct=2_000, n_obs=4_000, labs=18, trend=True, bias=0.3),
        {"delta": 0.0},
        _found(0.6),
    ),
    _cell(
        "uniform",
        "2.5 standard errors in everyone",
        Faint(n_rct=2_000, n_obs=4_000, bias=0.14),
        {"delta": 0.0},
        _found(0.5),
    ),
    _cell(
        "halved",
        "Risk ratio halved in the old",
        Cardiac(n_rct=5_000, n_obs=10_000, bias=log(0.5)),
        {**_RATIO, "delta": 1.0},
        Share("found and named", "named", 0.9),
        replace(MEAN_LOWER, least=1.25),
    ),
    _cell(
        "within",
        "A sound registry, at a margin of 2",
        Cardiac(n_rct=6_000, n_obs=12_000),
        {**_RATIO, "delta": 2.0},
        Share("called within", "within", 0.9),
        MEAN_UPPER,
    ),
    _cell(
        "upper",
        "A difference in one sex",
        Basic(bias=0.8, pattern="half"),
        _UPPER,
        UPPER_COVERS,
        MEAN_UPPER,
    ),
    _cell(
        "upper-ratio",
        "A ratio in diabetics",
        Cardiac(n_rct=3_000, n_obs=4_000, trial_risk=0.7, biased="diabetes = 1", bias=log(0.4)),
        _UPPER | _RATIO,
        UPPER_COVERS,
        MEAN_UPPER,
    ),
    _cell(
        "upper-msm",
        "Hidden confounding in one sex",
        Basic(n_rct=1_500, gamma=3.0, pattern="half"),
        {**_UPPER, "tolerance": "msm"},
        UPPER_COVERS,
        MEAN_UPPER,
    ),
    *map(_published, SCALES),
)
