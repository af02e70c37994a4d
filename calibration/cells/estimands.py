"""Like with like.

In the first two, the studies share their margins and not their joint distribution. In the others,
the plain run leaves out the summary's key, or the paper's horizon.
"""

from pathlib import Path

from calibration.cell import Cell, Keywords
from calibration.worlds.base import HORIZON
from calibration.worlds.estimands import Comorbid, Relapse

_HAZARDS = {"scale": "hazard-ratio"}


def _without_keys(cell: Cell, keywords: Keywords) -> Keywords:
    path = Path(keywords["rct"])
    kept = [
        line
        for line in path.read_text().splitlines()
        if not line.startswith(("hazard", "adjusted", "horizon"))
    ]
    path.write_text("\n".join(kept))
    return dict(cell.flags)


def _paper(name: str, title: str, world: Relapse, *warns: str) -> Cell:
    return Cell(name, title, world, _HAZARDS, {"bias": 0.5}, _without_keys, warns=warns)


CELLS = (
    Cell(
        "margins-odds",
        "Same margins, odds ratio",
        Comorbid(n_rct=4_000, n_obs=6_000),
        {"scale": "odds-ratio"},
        {"bias": 0.5},
    ),
    Cell(
        "margins-hazard",
        "Same margins, hazard ratio",
        Comorbid(n_rct=3_000, n_obs=5_000, timed=True),
        _HAZARDS | {"event": "event", "horizon": HORIZON},
        {"bias": 0.5},
    ),
    _paper(
        "fine-gray",
        "A subdistribution hazard ratio",
        Relapse(n_rct=5_000, n_obs=6_000, subdistribution=True),
    ),
    _paper(
        "adjusted", "An adjusted hazard ratio", Relapse(n_rct=5_000, n_obs=6_000, adjusted=True)
    ),
    _paper(
        "late-effect",
        "A late effect, and half the follow-up",
        Relapse(n_rct=5_000, n_obs=10_000, lag=1.0, stay=1.4),
        "limited-follow-up",
    ),
)
