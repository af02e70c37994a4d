"""A study's effects in the groups of a forest, from its summary or from its weighted rows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from kbias.data.summaries.model import USUAL_LEVEL, Effect, Summary
from kbias.estimation import types
from kbias.estimation.effects.linearised import UNKNOWN, Linearised
from kbias.estimation.effects.one_study import Fitted
from kbias.estimation.scales.base import Scale
from kbias.numerics.arrays import Floats, Mask

FEWEST_IN_ARM = 5
"""Fewer rows give no variance worth the name. A convention."""
FEW_ROWS = f"an arm has under {FEWEST_IN_ARM} rows"
MOST_ONE_SIDED = 0.5
"""A group is not estimated if more of it than this could not have had either treatment."""


@dataclass(frozen=True)
class Measured(Linearised):
    """A study's effect in a group, after the link."""

    rows: int | None = None
    interval: tuple[float, float] | None = None
    """The 95% interval, as a paper printed it."""
    reason: str | None = None
    """Why there is no estimate, if there is none."""

    @classmethod
    def of(cls, found: Linearised, **more: Any) -> "Measured":
        return cls(
            found.estimate, found.influence, found.most_df, found.unseen, found.spreads, **more
        )

    @classmethod
    def printed(
        cls, effect: Effect, ratio: bool, source: str = "", loading: Floats | None = None
    ) -> "Measured":
        """`loading` has a length of 1, and its products with others' are their correlations."""
        interval = None
        if effect.interval is not None and effect.level == USUAL_LEVEL:
            interval = float(effect.interval[0]), float(effect.interval[1])
        se = effect.standard_error(ratio=ratio)
        return cls(
            math.log(effect.estimate) if ratio else float(effect.estimate),
            {source: se * (np.ones(1) if loading is None else loading)},
            rows=effect.rows,
            interval=interval,
        )

    def shown(self, scale: Scale, alpha: float) -> types.Effect:
        effect = super().shown(scale, alpha)
        if self.interval is None:
            return effect
        # Through the log and back, a printed figure could leave an interval on whose end it lies.
        effect = replace(effect, estimate=float(f"{effect.estimate:.12g}"))
        as_printed = math.isclose(alpha, 1 - USUAL_LEVEL)
        return replace(effect, interval=self.interval) if as_printed else effect


Side = Mapping[str, Measured]
"""One study's effects by rule, everyone first."""


def published(summary: Summary, role: str, overlap: Mapping[str, Floats] | None = None) -> Side:
    """A paper's effects, with the covariance that they have for sharing patients.

    `overlap` gives each group's loading, where rows show who is in which. Otherwise a subgroup's
    error is everyone's plus one of its own, as it is if everyone's is the efficient mean.
    """
    errors = np.array([effect.standard_error(ratio=summary.ratio) for effect in summary.effects])
    shared = np.minimum(errors[0] / errors, 1)
    loadings = np.diag(np.sqrt(1 - shared**2))
    loadings[:, 0] = shared
    effects = {}
    for effect, loading in zip(summary.effects, loadings, strict=True):
        if overlap is None or effect.group in overlap:
            loading = loading if overlap is None else overlap[effect.group]
            found = Measured.printed(effect, summary.ratio, f"published {role}", loading)
            rows = summary.rows if effect is summary.effects[0] else effect.rows
            effects[effect.group] = Measured.of(found, rows=rows, interval=found.interval)
    return effects


def estimated(fitted: Fitted, weights: Floats, groups: Mapping[str, Mask]) -> Side:
    """The effect of a study alone in each group, under the weights."""
    return {rule: measure(fitted, weights, rows) for rule, rows in groups.items()}


def measure(fitted: Fitted, weights: Floats, rows: Mask, target: Floats | None = None) -> Measured:
    """One study's effect in a group, or the reason why it has none."""
    own, weights = fitted.sample.rows, weights * rows
    counts = np.bincount(fitted.sample.treated[weights[own] > 0], minlength=2)
    if (~fitted.either_arm & rows)[own].sum() > MOST_ONE_SIDED * rows[own].sum():
        return Measured.of(UNKNOWN, reason="most of it could not have had either treatment")
    if counts.min() < FEWEST_IN_ARM:
        return Measured.of(UNKNOWN, reason=FEW_ROWS)
    found = fitted.effect(weights, None if target is None else target * rows)
    reason = None if found.usable else "an arm has too few events or clusters"
    return Measured.of(found, rows=int(counts.sum()), reason=reason)
