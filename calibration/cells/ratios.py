"""The ratio scale on rows, and a published trial on each of the four scales."""

from math import log

from calibration.cell import Cell, Keywords
from calibration.worlds.adjustment import Adherence
from calibration.worlds.base import HORIZON
from calibration.worlds.basic import Basic
from calibration.worlds.cardiac import Cardiac
from calibration.worlds.published import Published


def _differences(cell: Cell, keywords: Keywords) -> Keywords:
    return {"delta": 0.0}


def published(scale: str, bias: float = 0.0) -> tuple[Published, Keywords]:
    """A published trial's world and flags."""
    timed = scale == "hazard-ratio"
    world = Published(
        n_rct=4_000, n_obs=6_000, scale=scale, outcome="time" if timed else "binary", bias=bias
    )
    return world, {"scale": scale} | ({"event": "event"} if timed else {})


SCALES = ("difference", "ratio", "odds-ratio", "hazard-ratio")
_RATIO = {"scale": "ratio"}
_IN_MEN = {"biased": "female = 0"}

CELLS = (
    Cell(
        "ratio-healthier",
        "Trial patients run half the risk",
        Cardiac(n_rct=4_000, n_obs=6_000, trial_risk=0.5),
        _RATIO,
        _IN_MEN | {"bias": log(0.4)},
        _differences,
    ),
    Cell(
        "ratio-rare",
        "2% events",
        Cardiac(n_rct=3_000, n_obs=5_000, ceiling=0.06, trial_risk=0.7),
        _RATIO,
        {"biased": "TRUE", "bias": log(6)},
    ),
    Cell(
        "ratio-cost",
        "Skewed costs",
        Cardiac(n_obs=2_000, outcome="cost", trial_risk=0.7),
        _RATIO,
        _IN_MEN | {"bias": log(2.5)},
    ),
    Cell(
        "ratio-risk",
        "Risk at a horizon",
        Cardiac(n_rct=1_500, n_obs=2_500, outcome="time", trial_risk=0.7),
        {**_RATIO, "event": "event", "horizon": HORIZON},
        _IN_MEN | {"bias": log(0.25)},
    ),
    Cell(
        "ratio-external",
        "External controls",
        Cardiac(n_obs=2_000, external=True),
        {**_RATIO, "contrast": "control"},
        _IN_MEN | {"bias": log(0.5)},
    ),
    Cell(
        "ratio-msm",
        "Hidden confounding",
        Basic(n_rct=1_500, outcome="binary", gamma=1.5),
        {**_RATIO, "tolerance": "msm"},
        {"gamma": 5.0},
    ),
    Cell(
        "ratio-adherence",
        "Non-adherence",
        Adherence(n_rct=2_000, n_obs=2_000, binary=True),
        {**_RATIO, "received": "took"},
        {"bias": log(0.15)},
    ),
    *(
        Cell(f"published-{scale}", f"Published {scale.replace('-', ' ')}", *published(scale))
        for scale in SCALES
    ),
)
