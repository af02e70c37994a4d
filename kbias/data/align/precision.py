"""A covariate that the studies record to different precision, as whole years against exact ages.

Left alone, its last digits tell the studies apart, and nobody in one seems to be like the other's.
"""

from dataclasses import dataclass

import numpy as np

from kbias.data import remedies
from kbias.data.cells.spelling import number_text
from kbias.data.checks.values import present, sampled
from kbias.data.log import Log
from kbias.data.roles.variables import Variable
from kbias.data.source import STUDIES
from kbias.data.study import DesignColumns
from kbias.numerics.arrays import Floats

_FEWEST_ROWS, _LEAST_SHARE = 10, 0.008
"""What a typical value must hold for a learner to single it out."""
_COARSEST = 0.3
"""In standard deviations. Rounding to such steps loses under 1% of a covariate's variance."""
_MOST_BETWEEN = {"rct": 0.1, "obs": 0.4}
"""The share of a study that may lie between the other's values. Only the trial needs matches."""
_BLOCK = 1_000_000
"""Rows rounded at once, so that a long column is not copied."""


@dataclass(frozen=True)
class _Grid:
    """The few values that one study uses."""

    points: Floats
    step: float
    spread: float

    def rounded(self, values: Floats) -> Floats:
        """Values beyond the grid, or in a hole in it, stay as they are."""
        nearest = _nearest(self.points, values, self.step)
        return np.where(np.abs(nearest - values) <= 0.6 * self.step, nearest, values)

    def share_between(self, values: Floats) -> float:
        return float((self.rounded(values) != values).mean())


def match_precision(variable: Variable, design: DesignColumns, log: Log) -> None:
    """Round the finer study's values to the other's, in place, unless that would lose much."""
    trial, obs = np.split(variable.values, [np.count_nonzero(design.in_trial)])
    # A sample nearly always settles it. All rows set the grid, so that their order plays no part.
    if _mismatch(sampled(trial), sampled(obs)) is None or (found := _mismatch(trial, obs)) is None:
        return
    coarse, fine, grid = found
    step = number_text(float(f"{grid.step:.2g}"))
    if grid.step > _COARSEST * grid.spread:
        band = remedies.derive(variable.name, f"FLOOR({{}} / {step}) * {step}", fine)
        copy = (
            " To adjust for the finer values too, first --derive a copy." if fine == "obs" else ""
        )
        log.doubt(
            "coarse-values",
            variable.name,
            f"Column {variable.name!r} goes in steps of {step} in {STUDIES[coarse]}, and in finer "
            f"ones in {STUDIES[fine]}, so few rows will seem comparable. Give both the same bands "
            f"and codes, as with {band} if a code is its band's lower end.{copy}",
        )
        return
    for start in range(0, len(variable.values), _BLOCK):
        block = variable.values[start : start + _BLOCK]
        block[:] = grid.rounded(block)
    log.say(
        f"Column {variable.name!r} of {STUDIES[fine]} was rounded to the values of "
        f"{STUDIES[coarse]}, which go in steps of {step}."
    )


def _mismatch(trial: Floats, obs: Floats) -> tuple[str, str, _Grid] | None:
    """The coarser study, the finer one, and the former's grid."""
    known = {"rct": present(trial), "obs": present(obs)}
    grids = {role: grid for role, values in known.items() if (grid := _grid_of(values))}
    if not grids:
        return None
    coarse = max(grids, key=lambda role: grids[role].step)
    (fine,) = set(known) - {coarse}
    if len(known[fine]) and grids[coarse].share_between(known[fine]) > _MOST_BETWEEN[fine]:
        return coarse, fine, grids[coarse]
    return None


def _grid_of(values: Floats) -> _Grid | None:
    distinct, rows = np.unique(values, return_counts=True)
    if len(distinct) < 3:
        return None
    # The commonest value does not count: it may be the zero of a quantity that has no grid.
    others = np.sort(rows)[:-1]
    typical = others[np.searchsorted(np.cumsum(others), others.sum() / 2)]
    common = distinct[rows >= 0.2 * typical]
    if typical < max(_FEWEST_ROWS, _LEAST_SHARE * len(values)) or len(common) < 3:
        return None
    step = float(np.median(np.diff(common)))
    stray = (distinct != (near := _nearest(common, distinct, step))) & (
        np.abs(distinct - near) < 0.75 * step
    )
    if rows[stray].sum() > 0.05 * len(values):
        return None  # A mere liking for round numbers leaves rows between them.
    low, high = np.quantile(values, [0.05, 0.95])
    return _Grid(distinct[~stray], step, float(high - low) / 3.3)


def _nearest(points: Floats, values: Floats, step: float) -> Floats:
    """A value half way between two points goes to the higher, whatever its last bits."""
    return points[np.searchsorted((points[1:] + points[:-1]) / 2 - 1e-6 * step, values)]
