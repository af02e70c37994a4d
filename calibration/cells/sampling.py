"""Small arms, rare events, heavy tails and hidden confounding, on four complete covariates."""

from typing import Any

from calibration.cell import Cell
from calibration.goals import MEAN_LOWER
from calibration.worlds.basic import Basic


def _sized(n_rct: int, n_obs: int, **changes: Any) -> Basic:
    return Basic(n_rct=n_rct, n_obs=n_obs, **changes)


_PLUS: dict[str, Any] = {"bias": 0.5}
_SIGNED: dict[str, Any] = {"bias": 0.5, "pattern": "signed"}
_MSM: dict[str, Any] = {"flags": {"tolerance": "msm"}, "aims": (MEAN_LOWER,), "runs": 100}

CELLS = (
    Cell("trial-70", "Tiny trial", _sized(70, 2_000)),
    Cell("trial-70-plus", "Tiny trial", _sized(70, 2_000, **_PLUS)),
    Cell("trial-300", "Small trial", _sized(300, 2_000, **_SIGNED)),
    Cell("trial-2000", "Middling trial", _sized(2_000, 4_000)),
    Cell("trial-12800", "Large trial", _sized(12_800, 16_000, **_SIGNED)),
    Cell("larger-trial", "Trial larger than the study", _sized(4_000, 2_000)),
    Cell("larger-trial-plus", "Trial larger than the study", _sized(4_000, 2_000, **_PLUS)),
    Cell("nonlinear", "Nonlinear confounding", _sized(2_000, 4_000, nonlinear=True)),
    Cell("shifted", "Shifted populations", Basic(shifted=True, **_PLUS)),
    Cell("weak-overlap", "Weak overlap", Basic(confounding=3.5), warns=("weak-overlap",)),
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
    Cell("msm", "Hidden confounding", _sized(4_000, 30_000, gamma=3.0), **_MSM),
    Cell(
        "msm-binary",
        "Hidden confounding, binary",
        _sized(4_000, 30_000, gamma=3.0, outcome="binary"),
        **_MSM,
    ),
)
