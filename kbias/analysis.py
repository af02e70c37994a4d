"""The method, from end to end: study, scores, tests, bounds, verdict."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from kbias.components.guard import blaming
from kbias.components.registry import Components, resolve
from kbias.data.load import load_study
from kbias.data.log import citing
from kbias.data.study import Study
from kbias.designs.plan import Plan, has_scores, make_plan
from kbias.inference.assessment import assess_rows
from kbias.inference.base import Context
from kbias.inference.decision import decide
from kbias.inference.explanation import explain
from kbias.inference.repeats import Split, combine, level_of_each
from kbias.numerics.sampling import child_seed
from kbias.record.assembly import assemble
from kbias.record.provenance import record_settings
from kbias.result import Result
from kbias.scores.account import account_for
from kbias.scores.comparison import compare
from kbias.scores.folds import fitting_pool
from kbias.scores.incomplete import complete_rows
from kbias.settings.fields import Settings
from kbias.summaries.analysis import analyse_forests

Progress = Callable[[str], None]


def analyse(
    settings: Settings, *, progress: Progress | None = None, simulated: dict[str, Any] | None = None
) -> Result:
    """Run the analysis that the settings describe."""
    say = progress or (lambda stage: None)
    components = resolve(settings)
    if not has_scores(settings):
        return analyse_forests(settings, components, say, simulated)
    plan = make_plan(settings, components)
    with blaming("tolerance", plan.tolerance):
        extra_columns = plan.tolerance.columns()
    say("Reading the data")
    study = complete_rows(load_study(settings, extra_columns), plan.design, settings)
    with citing(study.notices, ["coarse-covariate"]), fitting_pool() as pool:
        splits = [_split(study, plan, components, k, pool, say) for k in range(settings.repeats)]
    return assemble(
        combine(splits),
        plan.tolerance,
        record_settings(settings, components, study.inputs),
        design=plan.design.name,
        scale=plan.scale.name,
        assignment=plan.design.assignment,
        simulated=simulated,
    )


def _split(
    study: Study, plan: Plan, parts: Components, number: int, pool: Executor, say: Progress
) -> Split:
    """One random split into folds."""
    settings, strength = plan.settings, plan.tolerance.strength
    seed = child_seed(settings.seed, f"split {number}")

    def progress(stage: str) -> None:
        say(stage if settings.repeats == 1 else f"{stage} ({number + 1} of {settings.repeats})")

    progress("Fitting the models")
    comparison = compare(study, plan, seed, pool, last=number + 1 == settings.repeats)
    account = account_for(study, comparison, plan)
    assessment = assess_rows(study, comparison, plan)  # the forest and the upper bound

    context = Context(
        alpha=level_of_each(settings.alpha, settings.repeats),
        seed=seed,
        kernel=parts.kernel,
        g_class=lambda: parts.g_class,
        preset=settings.preset,
    )
    decision = decide(
        parts.tests,
        comparison.scores,
        context,
        strength,
        find_bound=not settings.no_bound,
        progress=progress,
        full_alpha=settings.alpha,
    )

    progress("Naming the subgroups")
    tested = explain(decision, comparison, strength, settings.alpha)
    return Split(tested, assessment, account)
