"""Equal groups on the boundary.

Five of ten sites, or four groups of two conditions, have a bias of exactly the tolerance. A search
then picks the luckiest of them, and must allow for that.
"""

from math import log
from typing import Any

from calibration.cell import Cell
from calibration.worlds.ties import Tied

_PATTERNS = {"sites": "Equal sites", "pairs": "Equal groups of two conditions"}
# Each bias is five to eight standard errors in a group, where the choice among them flatters most.
_KINDS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "": ("", {"bias": 1.0}, {}),
    "-clusters": (", in households", {"bias": 1.3, "household": 4}, {"cluster": "home"}),
    "-weights": (", weighted", {"bias": 1.0, "weighted": True}, {"weights": "weight"}),
    "-ratio": (
        ", risk ratios",
        {"bias": log(2.5), "binary": True, "n_rct": 8_000, "n_obs": 12_000},
        {"scale": "ratio"},
    ),
}
# A rule of two conditions must reach about 5.5 standard errors, and 8,000 rows give a ratio 4.
_LARGER: dict[Any, Any] = {("pairs", "-ratio"): {"n_rct": 24_000, "n_obs": 36_000}}

CELLS = tuple(
    Cell(
        f"tied-{pattern}{kind}",
        title + suffix,
        Tied(pattern=pattern, **world | _LARGER.get((pattern, kind), {})),
        flags,
        planted={"bias": 2 * world["bias"]},
    )
    for pattern, title in _PATTERNS.items()
    for kind, (suffix, world, flags) in _KINDS.items()
)
