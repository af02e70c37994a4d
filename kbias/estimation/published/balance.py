"""The baseline table of a summary beside the study's, before and after weighting."""

import numpy as np
import polars as pl
from msgspec.structs import replace

from kbias.data.summaries.moments import QUARTILES, Moment
from kbias.estimation.published.matching import Match
from kbias.estimation.scores.balance import Groups, hides_individuals, shown_values
from kbias.estimation.types import Balance
from kbias.numerics.arrays import Floats, Mask


def balance_of(
    match: Match, treated: Mask, propensity: Floats | None = None, frame: pl.DataFrame | None = None
) -> tuple[Balance, ...]:
    """The summary's figures, and then whatever else the covariates in `frame` hold.

    `propensity` is that of each row's own arm. Without it, the weighted arms are not compared.
    """
    nobody = np.zeros(len(treated))
    by_arm = nobody if propensity is None else match.weights / propensity
    groups = Groups(nobody, match.base, match.weights, treated, by_arm)
    shown: dict[tuple[str, str], Moment] = {}
    for moment in match.moments:
        if _binds(moment, match):
            shown.setdefault((moment.name, moment.statistic.replace("size", "share")), moment)
    found = [
        _entry(moment, groups) for moment in shown.values() if hides_individuals(moment.values)
    ]
    printed = {moment.values.tobytes() for moment in shown.values()}
    for column in frame.iter_columns() if frame is not None else ():
        found += [
            groups.compare(column.name, level, values)
            for level, values in shown_values(column)
            if values.tobytes() not in printed
        ]
    return tuple(found)


def _binds(moment: Moment, match: Match) -> bool:
    """A quartile that many rows lie on has a share to show only if the weights had to reach it."""
    return not moment.side or abs(moment.mean(match.weights) - moment.target) < 1e-4


def _entry(moment: Moment, groups: Groups) -> Balance:
    name = moment.name
    if moment.statistic in QUARTILES:
        which = "at or under" if moment.side == 1 else "under"
        name += f" {which} {moment.printed} ({moment.statistic})"
    elif moment.statistic == "range":
        name += f" from {moment.printed} (range)"
    entry = groups.compare(name, None, moment.values, published=moment.target)
    if moment.statistic != "sd":
        return entry
    rct, obs, weighted = (
        None if variance is None else max(variance, 0) ** 0.5
        for variance in (entry.rct, entry.obs, entry.obs_weighted)
    )
    return replace(entry, name=f"{name} (sd)", rct=rct, obs=obs, obs_weighted=weighted)
