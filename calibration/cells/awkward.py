"""Scores, refusers and a giant centre

Sound studies, at zero tolerance, that need a curve in a sum of columns, a censoring model that
sees what was taken, or a variance that allows for one cluster's leverage.
"""

from calibration.cell import Cell
from calibration.worlds.awkward import Flagship, Points, Refusers
from calibration.worlds.base import HORIZON

CELLS = (
    Cell(
        "points",
        "Confounded by a curve in a sum of five columns",
        Points(n_rct=3_000, n_obs=6_000),
        planted={"bias": 0.5},
        runs=100,
    ),
    Cell(
        "refusers",
        "Those who refuse the drug leave the trial",
        Refusers(n_rct=4_000, n_obs=4_000),
        {"event": "event", "horizon": HORIZON, "received": "took"},
        {"bias": 0.6},
        runs=100,
    ),
    Cell(
        "flagship",
        "One hospital enrols 40% of the trial",
        Flagship(n_rct=2_000, n_obs=3_000),
        {"cluster": "hospital"},
        {"bias": 1.2},
    ),
)
