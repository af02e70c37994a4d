"""The baseline table of a summary beside the study's, before and after weighting."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from kbias.data.summaries.moments import QUARTILES, Moment
from kbias.estimation.published.matching import Match
from kbias.estimation.scores.balance import FEWEST, MOST_LEVELS
from kbias.estimation.types import Balance, Imbalance
from kbias.numerics.arrays import Floats, Mask
from kbias.numerics.codes import levels, numbers


def balance_of(
    match: Match, treated: Mask, propensity: Floats | None = None, frame: pl.DataFrame | None = None
) -> tuple[Balance, ...]:
    """The summary's figures, and then whatever else the covariates in `frame` hold.

    `propensity` is that of each row's own arm. Without it, the weighted arms are not compared.
    """
    shown: dict[tuple[str, str], Moment] = {}
    for moment in match.moments:
        if _binds(moment, match):
            shown.setdefault((moment.name, moment.statistic.replace("size", "share")), moment)
    printed = {moment.values.tobytes() for moment in shown.values()}
    others = [
        (level, moment)
        for column in (frame.iter_columns() if frame is not None else ())
        for level, moment in _unprinted(column)
        if moment.values.tobytes() not in printed
    ]
    return tuple(
        _entry(moment, level, match, treated, propensity)
        for level, moment in [*((None, moment) for moment in shown.values()), *others]
        if _hides_individuals(moment)
    )


def _unprinted(column: pl.Series) -> Iterator[tuple[str | None, Moment]]:
    """A column's mean, or the shares of its commonest levels, with no figure of the trial's."""
    values, names = numbers(column), levels(column)
    mean = Moment(
        entry="", name=column.name, statistic="mean", printed="", values=values, target=np.nan
    )
    if names is None:
        yield None, mean
        return
    counts = np.bincount(values[~np.isnan(values)].astype(np.intp), minlength=len(names))
    for code in np.sort(np.argsort(-counts, kind="stable")[:MOST_LEVELS]):
        yield names[code], replace(mean, values=np.where(np.isnan(values), np.nan, values == code))


def _binds(moment: Moment, match: Match) -> bool:
    """A quartile that many rows lie on has a share to show only if the weights had to reach it."""
    return not moment.side or abs(moment.mean(match.weights) - moment.target) < 1e-4


def _hides_individuals(moment: Moment) -> bool:
    known = moment.values[~np.isnan(moment.values)]
    return len(known) > 0 and bool(
        min((known > known.min()).sum(), (known < known.max()).sum()) >= FEWEST
    )


def _entry(
    moment: Moment, level: str | None, match: Match, treated: Mask, propensity: Floats | None
) -> Balance:
    """Differences are standardised by the study's sd before weighting."""
    squares = replace(moment, values=(moment.values - moment.mean(match.base)) ** 2)
    sd = squares.mean(match.base) ** 0.5

    def imbalance(weights: Floats, by_arm: Floats | None) -> Imbalance:
        arms = np.nan
        if by_arm is not None:
            arms = moment.mean(by_arm * treated) - moment.mean(by_arm * ~treated)
        studies = moment.mean(weights) - moment.target
        return Imbalance(studies=_finite(studies / sd), arms=_finite(arms / sd))

    name = moment.name
    if moment.statistic in QUARTILES:
        which = "at or under" if moment.side == 1 else "under"
        name += f" {which} {moment.printed} ({moment.statistic})"
    elif moment.statistic == "range":
        name += f" from {moment.printed} (range)"
    elif moment.statistic == "sd":
        name += " (sd)"
    return Balance(
        name=name,
        level=level,
        kind="covariate",
        rct=_finite(moment.target**0.5 if moment.statistic == "sd" else moment.target),
        obs=_finite(moment.figure(match.base)),
        obs_weighted=_finite(moment.figure(match.weights)),
        before=imbalance(match.base, match.base),
        after=imbalance(match.weights, None if propensity is None else match.weights / propensity),
    )


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
