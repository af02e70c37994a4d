"""The baseline table of a summary beside the study's, before and after weighting."""

from dataclasses import replace

import numpy as np

from kbias.numerics.arrays import Floats, Mask
from kbias.record.types import Balance, Imbalance
from kbias.scores.balance import FEWEST
from kbias.summaries.matching import Match
from kbias.summaries.moments import QUARTILES, Moment


def balance_of(match: Match, treated: Mask, chance: Floats | None = None) -> tuple[Balance, ...]:
    """`chance` is that of each row's own arm. Without it, the weighted arms are not compared."""
    shown = [moment for moment in match.moments if _binds(moment, match)]
    moments = {(m.name, m.statistic.replace("size", "share")): m for m in reversed(shown)}
    return tuple(
        _entry(moment, match, treated, chance)
        for moment in shown
        if moments[moment.name, moment.statistic.replace("size", "share")] is moment
        and _hides_individuals(moment)
    )


def _binds(moment: Moment, match: Match) -> bool:
    """A quartile that many rows lie on has a share to show only if the weights had to reach it."""
    return not moment.side or abs(moment.mean(match.weights) - moment.target) < 1e-4


def _hides_individuals(moment: Moment) -> bool:
    known = moment.values[~np.isnan(moment.values)]
    return bool(min((known > known.min()).sum(), (known < known.max()).sum()) >= FEWEST)


def _entry(moment: Moment, match: Match, treated: Mask, chance: Floats | None) -> Balance:
    def spread(weights: Floats) -> float:
        return (
            replace(moment, values=(moment.values - moment.mean(weights)) ** 2).mean(weights) ** 0.5
        )

    sd = spread(match.base)

    def imbalance(weights: Floats, by_arm: Floats | None) -> Imbalance:
        arms = None
        if by_arm is not None:
            arms = (moment.mean(by_arm * treated) - moment.mean(by_arm * ~treated)) / sd
        return Imbalance(studies=(moment.mean(weights) - moment.target) / sd, arms=arms)

    name = moment.name
    if moment.statistic in QUARTILES:
        which = "at or under" if moment.side == 1 else "under"
        name += f" {which} {moment.printed} ({moment.statistic})"
    elif moment.statistic == "sd":
        name += " (sd)"
    return Balance(
        name=name,
        level=None,
        kind="covariate",
        rct=moment.target**0.5 if moment.statistic == "sd" else moment.target,
        obs=moment.figure(match.base),
        obs_weighted=moment.figure(match.weights),
        before=imbalance(match.base, match.base),
        after=imbalance(match.weights, None if chance is None else match.weights / chance),
    )
