"""From two studies' rows to the forest, the upper bound and the critical value."""

from dataclasses import replace

from kbias.data.study import Study
from kbias.designs.plan import Plan
from kbias.inference.forest import grow_forest
from kbias.inference.verdict import Assessment, Question, assess
from kbias.numerics.units import Estimate, among
from kbias.scores.claim import Claim
from kbias.scores.comparison import Comparison
from kbias.scores.effects import Group
from kbias.tolerances.base import AbstractTolerance


def assess_rows(study: Study, comparison: Comparison, plan: Plan) -> Assessment:
    settings, sides = plan.settings, comparison.sides
    group = Group(settings.group or "", among(study.group[sides.rows]))
    forest = grow_forest(comparison, group if group.rule else None, plan.tolerance, settings.alpha)
    question = Question(
        claim=_quickened(comparison.claim, plan.tolerance),
        scale=plan.scale,
        trial_effect=sides.trial_effect(plan.scale, group.members, settings.alpha),
        row=sides.effects([group], settings.alpha)[0] if group.rule else forest.rows[0],
    )
    return assess(forest, question, plan.tolerance.strength, comparison.obs.reach, settings)


def _quickened(claim: Claim, tolerance: AbstractTolerance) -> Claim:
    """A fixed width only shifts the claim, so its rows need be summed just once."""
    if tolerance.fixed_width(tolerance.null_strength) is None:
        return claim
    effect = claim.at(tolerance.null_strength)[0]

    def at(strength: float) -> tuple[Estimate, Estimate]:
        width = tolerance.fixed_width(strength) or 0.0
        return Estimate(effect.estimate - width, effect.se), Estimate(
            effect.estimate + width, effect.se
        )

    return replace(claim, at=at)
