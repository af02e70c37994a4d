"""A study's effects in the groups of a forest, from its summary or from its weighted rows."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from kbias.data.study import Study
from kbias.errors import DataError
from kbias.numerics.arrays import Floats, Mask
from kbias.summaries.estimators import UNKNOWN, Estimator, Measured
from kbias.summaries.fitting import Fitted
from kbias.summaries.model import USUAL_LEVEL, Effect, Summary
from kbias.tolerances.checked import Reach

FEWEST_IN_ARM = 5
# A group is not estimated if more of it than this could not have had either treatment.
MOST_ONE_SIDED = 0.5


@dataclass(frozen=True)
class Weighted:
    """A study's rows, with weights that make both arms like the population compared."""

    study: Study
    weights: Floats


@dataclass(frozen=True, kw_only=True)
class Side:
    """What one study brings to the comparison."""

    effects: Mapping[str, Measured]
    """By rule, everyone first."""
    finding: Measured | None
    """The effect in the group of interest, over the study's own population."""
    left_out: int = 0
    """Rows of that group that could not have had either treatment."""
    reasons: Mapping[str, str] = field(default_factory=dict)
    """By rule, why a group has no usable effect."""
    bounds: Callable[[float, str | None], list[Measured]] | None = None
    """A tolerance's two bounds on a rule's effect, or with no rule on the finding."""
    reach: Reach | None = None
    rows: Weighted | None = None


def published(summary: Summary, group: str | None) -> Side:
    """`group` is the rule of the summary's line for the group of interest, if it has one."""
    effects = {effect.group: _as_measured(effect, summary) for effect in summary.effects}
    return Side(effects=effects, finding=None if group is None else effects[group])


def _as_measured(effect: Effect, summary: Summary) -> Measured:
    printed = None
    if effect.interval is not None and effect.level == USUAL_LEVEL:
        printed = float(effect.interval[0]), float(effect.interval[1])
    return Measured(
        math.log(effect.estimate) if summary.ratio else float(effect.estimate),
        effect.standard_error(ratio=summary.ratio),
        rows=summary.rows if effect is summary.effects[0] else effect.rows,
        interval=printed,
    )


def estimated(study: Study, fitted: Fitted, weights: Floats, groups: Mapping[str, Mask]) -> Side:
    """The effect in each group under the weights, and the study's own finding without them."""
    effects, reasons = {}, {}
    for rule, rows in groups.items():
        effects[rule] = UNKNOWN
        if fitted.either_arm[rows].sum() < (1 - MOST_ONE_SIDED) * rows.sum():
            reasons[rule] = "most of it could not have had either treatment"
        elif not _has_both_arms(study, rows & (weights > 0)):
            reasons[rule] = f"an arm has under {FEWEST_IN_ARM} rows"
        else:
            effects[rule] = fitted.effect(weights * rows)
            if not effects[rule].usable:
                reasons[rule] = "an arm has too few events or clusters"

    own = study.units.weigh(study.group & fitted.either_arm)
    finding = fitted.effect(own) if _has_both_arms(study, own > 0) else UNKNOWN
    if not finding.usable and not study.in_trial.all() and not study.group.all():
        raise DataError(
            f"The {study.group.sum():,} observational rows in --group have too few rows or events "
            "in an arm to give an effect. Choose a wider group."
        )
    bounds = fitted.bounds

    def bounded(strength: float, rule: str | None) -> list[Measured]:
        assert bounds is not None
        chosen = own if rule is None else weights * groups[rule]
        return [
            _or_far(end, chosen, sign) for end, sign in zip(bounds(strength), (-1, 1), strict=True)
        ]

    return Side(
        effects=effects,
        finding=finding if finding.usable else None,
        left_out=int((study.group & ~fitted.either_arm).sum()),
        reasons=reasons,
        bounds=bounded if bounds else None,
        reach=fitted.reach,
        rows=Weighted(study, weights / fitted.chance),
    )


def _or_far(bound: Estimator, weights: Floats, sign: int) -> Measured:
    """A bound on a ratio has no log once a mean may be zero. It then allows anything."""
    found = bound(weights)
    return found if found.usable else replace(found, estimate=sign * 700.0, se=1.0)


def _has_both_arms(study: Study, rows: Mask) -> bool:
    return bool(np.bincount(study.treated[rows], minlength=2).min() >= FEWEST_IN_ARM)
