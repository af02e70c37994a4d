"""From two studies' rows to the forest, the upper bound and the critical value."""

from kbias.data.study import Study
from kbias.designs.plan import Plan
from kbias.inference.forest import grow_forest
from kbias.inference.verdict import Assessment, Question, assess
from kbias.numerics.units import among
from kbias.scores.comparison import Comparison
from kbias.scores.effects import Group


def assess_rows(study: Study, comparison: Comparison, plan: Plan) -> Assessment:
    settings, sides = plan.settings, comparison.sides
    group = Group(settings.group or "", among(study.group[sides.rows]))
    forest = grow_forest(comparison, group if group.rule else None, plan.tolerance, settings.alpha)
    question = Question(
        claim=comparison.claim,
        scale=plan.scale,
        trial_effect=sides.trial_effect(plan.scale, group.members, settings.alpha),
        row=sides.effects([group], settings.alpha)[0] if group.rule else forest.rows[0],
    )
    return assess(forest, question, plan.tolerance.strength, comparison.obs.reach, settings)
