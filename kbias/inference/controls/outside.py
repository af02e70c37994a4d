"""What negative controls show among the study's people who are unlike the trial.

That group is fixed before any control is seen, so it pays for no search. It is tested only once
the controls have shown bias somewhere: a closed test, which takes none of the run's level.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from msgspec import Struct

from kbias.estimation.plan import Plan
from kbias.estimation.pooling import pool, pool_effects, precision_weights
from kbias.estimation.scales.base import Scale
from kbias.estimation.types import Effect
from kbias.inference.controls.scores import FEWEST_EVENTS, ControlModels, Residuals, unusual
from kbias.inference.noise import p_value_of
from kbias.inference.several import ControlsOutside
from kbias.numerics.arrays import Mask
from kbias.numerics.units import Estimate

FEWEST_IN_ARM = 10
"""With fewer rows there in an arm, the controls do not reach those people. By judgement."""


class Outside(Struct, frozen=True, kw_only=True):
    """What one copy of one study shows there."""

    scores: dict[str, Estimate]
    """The mean score of each control that has enough events there, and of their sum."""
    df: float
    effect: Effect | None


@dataclass
class Tally:
    """It takes the controls one at a time, so that no more than their average is held."""

    models: ControlModels
    rows: Mask
    scores: dict[str, Estimate] = field(default_factory=dict)
    total: Residuals | None = None
    count: float = 0.0
    """How many of the controls a row there records, on average."""

    def test(self, name: str, outcome: Residuals) -> None:
        rows, study = self.rows & outcome.recorded, self.models.study
        arms = [rows & ~study.treated, rows & study.treated]
        if (
            min(map(np.count_nonzero, arms)) >= FEWEST_IN_ARM
            and min(map(study.units.count, arms)) > 1
            and np.count_nonzero(unusual(outcome.observed[rows])) >= FEWEST_EVENTS
        ):
            self.scores[name] = self.models.mean_score(outcome, self.rows)

    def add(self, outcome: Residuals) -> None:
        """To the common ratio: that of the controls' average, which rare events do not upset."""
        # A control counts only in the rows that record it, and as a number from 0 to 1.
        recorded, everyone = outcome.recorded, np.ones_like(self.rows)
        part = replace(outcome, fitted=outcome.fitted * recorded, recorded=everyone)
        self.total = part.added_to(self.total, 1 / float(outcome.observed.max()))
        self.count += self.models.study.units.average(recorded, self.rows)

    def found(self, scale: Scale) -> Outside | None:
        if not self.scores:
            return None
        study, rows = self.models.study, self.rows
        average = self.total.added_to(None, 1 / self.count) if self.total and self.count else None
        return Outside(
            scores=self.scores,
            df=study.units.take(rows).degrees_of_freedom(study.treated[rows]),
            effect=self.models.effect(average, rows, scale) if average else None,
        )


def over_copies(
    copies: Sequence[Outside | None], shares: Mapping[str, float], anywhere: float, plan: Plan
) -> ControlsOutside | None:
    """`shares` of alpha are by control, and `anywhere` is the controls' overall p-value."""
    known, alpha = [each for each in copies if each], plan.settings.alpha
    if len(known) < len(copies):
        return None
    p_values = []
    for name, share in shares.items():
        if all(name in each.scores for each in known):
            score = pool([each.scores[name] for each in known], [each.df for each in known])
            p_values.append(p_value_of(Estimate(score.estimate, score.se), score.df) / share)
    if not p_values:
        return None
    p_value = max(min(*p_values, 1.0), anywhere)
    effect = pool_effects([each.effect for each in known], plan.scale, alpha)
    return ControlsOutside(rejected=p_value <= alpha, p_value=p_value, effect=effect)


def over_studies(studies: Sequence[ControlsOutside | None], plan: Plan) -> ControlsOutside | None:
    """The test stays a single study's. A study with few such people counts little in the ratio."""
    known, alpha = [each for each in studies if each], plan.settings.alpha
    if not known:
        return None
    p_value, effect = min(each.p_value for each in known), None
    if effects := [each.effect for each in known if each.effect]:
        weights = precision_weights(np.array([each.se for each in effects]))
        effect = pool_effects(effects, plan.scale, alpha, weights)
    return ControlsOutside(rejected=p_value <= alpha, p_value=p_value, effect=effect)
