"""The method, from end to end."""

from collections.abc import Callable
from typing import Any

from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from kbias.estimation.plan import has_several_cases, make_plan, plan_of_data
from kbias.estimation.routes.choice import compare, open_pair
from kbias.inference.explanation import run_tests
from kbias.inference.measurement import measure
from kbias.record.assembly import as_result, checked, judge
from kbias.result import Result
from kbias.settings.fields import DataSettings, Settings

Progress = Callable[[str], None]


def analyse(
    settings: Settings, *, progress: Progress | None = None, simulated: dict[str, Any] | None = None
) -> Result:
    """Run the analysis that the settings describe."""
    say = progress or (lambda stage: None)
    say("Reading the data")
    if has_several_cases(settings):
        from kbias.synthesis.emulation import analyse_cases

        # Each study, outcome and imputed copy takes the steps below, and pools before `judge`.
        return analyse_cases(settings, say)
    # Stages run side by side. A second BLAS thread would only spin, and change the order of sums.
    with threadpool_limits(1, "blas"):
        # Fit the models, pool the splits, and put both studies on one population. Nothing keeps
        # the pair, so a large study's rows are freed here.
        comparison = compare(open_pair(make_plan(settings)), say)
        # Is there bias, and where?
        tested = run_tests(comparison, say)
        # How large is it there, and what is the effect without it?
        found = measure(comparison, tested)
        # The bounds, the conclusion and the verdict.
        record = replace(judge(found, comparison.plan), simulated=simulated)
    return as_result(record, comparison.plan, tested.witness_rows)


def preview(data: DataSettings) -> dict[str, Any]:
    """The record of `kbias check`: the same plan and pair, with no model fitted."""
    settings = Settings(**vars(data))
    if has_several_cases(settings):
        from kbias.synthesis.emulation import preview_cases

        return preview_cases(settings)
    return checked(open_pair(plan_of_data(settings)))
