"""One study's effect under any weights on its rows: from its arms' means, or by Cox's model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from kbias.numerics.arrays import Floats, Mask, Values
from kbias.numerics.units import Estimate, Units, effective_rows
from kbias.scores.hidden_variance import FEW, PSEUDO_EVENTS
from kbias.summaries.censoring import Stretches
from kbias.summaries.cox import fit_cox

Link = Callable[[Floats], tuple[float, Floats]]
"""From some sums to an effect, after the scale's link, and its gradient in them."""


@dataclass(frozen=True)
class Measured(Estimate):
    """A study's effect in a group, after the link. It is NaN where there is none."""

    df: int | None = None
    rows: int | None = None
    interval: tuple[float, float] | None = None
    """The 95% interval, as a paper printed it."""
    few_events: bool = False

    @property
    def usable(self) -> bool:
        return bool(np.isfinite(self.estimate) and 0 < self.se < np.inf)


UNKNOWN = Measured(np.nan, np.nan)


class Estimator(Protocol):
    """The weights say whom the effect is for. They are 0 outside the group."""

    def __call__(self, weights: Floats) -> Measured: ...


def log_odds_ratio(sums: Floats) -> tuple[float, Floats]:
    """From the events under control and under treatment, and the number of people."""
    events, others = sums[:2], sums[2] - sums[:2]
    if not min(events.min(), others.min()) > 0:
        return np.nan, np.full(3, np.nan)
    sign = np.array([-1, 1])
    gradient = np.r_[sign * (1 / events + 1 / others), -sign @ (1 / others)]
    return float(sign @ np.log(events / others)), gradient


@dataclass(frozen=True, kw_only=True)
class FromMeans:
    """A function of the weighted sums of doubly robust values."""

    columns: Sequence[Values]
    link: Link
    ratio: bool
    observed: Floats
    treated: Mask
    chance: Floats
    """That of the arm that each row is in."""
    clusters: Units

    def __call__(self, weights: Floats) -> Measured:
        rows = weights > 0
        weight = weights[rows]
        values = np.array([np.broadcast_to(c, len(rows))[rows] for c in self.columns])
        estimate, gradient = self.link(values @ weight)
        unseen = self._unseen_variance(rows, weight)
        if np.isnan(estimate) or np.isnan(unseen):
            return UNKNOWN
        # On a ratio the sums of outcomes are the first two columns, and on a difference the first.
        slope = float(np.abs(gradient[: 1 + self.ratio]).max())
        moves = weight * (gradient @ values)
        return _measured(estimate, moves, self, rows, added=unseen * slope**2, few=unseen > 0)

    def _unseen_variance(self, rows: Mask, weight: Floats) -> float:
        """An arm with few events looks too precise, so it gets the variance of two more."""
        observed, treated = self.observed[rows], self.treated[rows]
        usual = np.quantile(observed, 0.5, method="lower")
        unusual = observed != usual
        if not unusual.any():
            return np.nan
        size, added = float(np.mean((observed[unusual] - usual) ** 2)), 0.0
        for arm in (~treated, treated):
            if self.ratio and not observed[arm].any():
                return np.nan
            own = (weight / self.chance[rows])[arm]
            effective = effective_rows(own)
            if unusual.mean() <= 0.5 and unusual[arm].mean() * effective < FEW:
                added += PSEUDO_EVENTS * size * float(own.sum() / effective) ** 2
        return added


@dataclass(frozen=True, kw_only=True)
class FromHazards:
    """The marginal hazard ratio: Cox's model, weighted by the inverse chance of each row's arm.

    Fitted chances leave some imbalance. So each row's influence is regressed on its prognosis,
    and the imbalance in that is taken out, as in the augmented estimate of a mean.
    """

    stretches: Stretches
    treated: Mask
    chance: Floats
    prognosis: Sequence[Floats]
    """For each arm, columns that predict every row's follow-up in it."""
    clusters: Units

    def __call__(self, weights: Floats) -> Measured:
        rows = weights > 0
        target, treated = weights[rows], self.treated[rows]
        weight, owner = target / self.chance[rows], self.stretches.row
        spells, factor = self.stretches.spells.take(rows[owner]), self.stretches.weight[rows[owner]]
        owner = (rows.cumsum() - 1)[owner[rows[owner]]]
        spell_weight = weight[owner] * factor
        estimate, by_spell = fit_cox(spells, spell_weight)
        if np.isnan(estimate):
            return UNKNOWN
        influence = np.bincount(owner, factor * by_spell, len(weight)).astype(np.float64)
        arms = (~spells.treated, spells.treated)
        events = min(effective_rows(spell_weight[arm & spells.event]) for arm in arms)
        expected = np.zeros(len(weight))
        # With few events the regression would fit their noise, and hide it.
        prognosis = self.prognosis if events >= FEW else ()
        for arm, columns in zip((~treated, treated), prognosis, strict=False):
            design, root = columns[rows], np.sqrt(weight[arm])
            slopes = np.linalg.lstsq(design[arm] * root[:, None], influence[arm] * root, 1e-6)[0]
            expected += design @ slopes
            influence = influence - arm * (design @ slopes)
        shift = float(target @ expected)
        moves = weight * influence + target * (expected - shift / target.sum())
        return _measured(estimate + shift, moves, self, rows, few=events < FEW)


def _measured(
    estimate: float,
    moves: Floats,
    study: FromMeans | FromHazards,
    rows: Mask,
    *,
    added: float = 0.0,
    few: bool,
) -> Measured:
    """`moves` is how far each row moves the estimate. The sandwich takes the weights as given."""
    units = study.clusters.take(rows)
    count = units.count(np.ones(len(moves), dtype=bool))
    squares = (moves if units.cluster is None else np.bincount(units.cluster, moves)) ** 2
    if count < 2 or not squares.any():
        return UNKNOWN
    # Satterthwaite: a variance that rests on a few events or large weights is itself uncertain.
    df = min(
        units.degrees_of_freedom(study.treated[rows]), 2 * effective_rows(squares / squares.max())
    )
    se = float(np.sqrt(squares.sum() * count / (count - 1) + added))
    return Measured(estimate, se, round(df), int(rows.sum()), few_events=few)
