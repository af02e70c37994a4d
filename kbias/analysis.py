"""The method, from end to end, for any number of cases.

A case is one study, one outcome and one imputed copy. An ordinary run has one of each.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from kbias.estimation.routes.choice import compare
from kbias.inference.controls import testing as controls
from kbias.inference.explanation import run_tests
from kbias.inference.findings import Findings, Tested
from kbias.inference.measurement import measure
from kbias.inference.pooled.copies import pool_copies
from kbias.inference.pooled.studies import pool_studies
from kbias.record.assembly import judge
from kbias.result import Result
from kbias.settings.fields import DataSettings, Settings
from kbias.synthesis.case import Analysed, Case
from kbias.synthesis.listing import Judged, as_result, checked
from kbias.synthesis.population import share_population
from kbias.synthesis.run import Progress, Run


def analyse(
    settings: Settings, *, progress: Progress | None = None, simulated: dict[str, Any] | None = None
) -> Result:
    """Run the analysis that the settings describe. Its level holds over all the cases together."""
    # Read each file once, and stop at every doubt before anything is fitted.
    run = Run(settings, progress)
    # Several studies are compared on the same people.
    share_population(run)
    # Each first copy searches for bias. The later ones measure what it found.
    analysed = run.analyse(_analyse_case)
    outcomes = {
        outcome: _judge_outcome(run, outcome, studies) for outcome, studies in analysed.items()
    }
    return as_result(run, outcomes, simulated)


def preview(data: DataSettings) -> dict[str, Any]:
    """The record of `kbias check`: the same cases, with no model fitted."""
    return checked(Run(Settings(**vars(data)), checking=True))


def _analyse_case(case: Case, say: Progress) -> Analysed:
    # A negative control is an outcome on which the study should find no effect.
    searched = case.search_controls()
    # Fit the models, pool the splits, and put both studies on one population. Nothing keeps the
    # pair, so a large study's rows are freed here.
    comparison = compare(case.take_pair(), say)
    # Is there bias, and where?
    if case.first is not None:
        comparison, tested = case.first.applied_to(comparison), case.first.found.tested
    else:
        tested = run_tests(comparison, say) if comparison.plan.has_trial else Tested.nothing()
    # How large is it there, and what is the effect without it?
    found = measure(comparison, tested, every_rule=case.is_imputed)
    return case.analysed(found, comparison, searched)


def _judge_outcome(run: Run, outcome: int, studies: Mapping[int, Sequence[Analysed]]) -> Judged:
    """Pool each study's copies, and judge it. Then pool the studies, and judge the pool."""
    found, records = {}, {}
    for study, copies in studies.items():
        name, plan = run.members[study].name, run.plans[study, outcome]
        found[name] = _pool_study(run, study, outcome, copies)
        records[name] = judge(found[name], plan, run.recorded(study, outcome, copies[0]))
    if not run.members[1:]:
        return Judged(records[name], plan, witness_rows=found[name].tested.witness_rows)
    # That all the studies are within a bound needs no allowance for their number.
    plan = replace(run.plans[min(studies), outcome], share=1.0)
    apart = {name for name, own in run.apart if own == outcome}
    pool, weights = pool_studies(found, apart, plan, run.shares.gaps)
    settings = next(iter(records.values())).settings
    complete = len(records) == len(run.members)
    return Judged(judge(pool, plan, settings, records, complete=complete), plan, records, weights)


def _pool_study(run: Run, study: int, outcome: int, copies: Sequence[Analysed]) -> Findings:
    """One study's findings over its copies, with its claim calibrated by its negative controls."""
    plan, share = run.plans[study, outcome], run.shares.controls
    found = pool_copies([each.found for each in copies], run.members[study].imputed, plan)
    if searched := run.controls_of(study):
        tested, warnings = controls.in_one_study(searched, found.claim.effect, plan, share)
        notices = (*found.account.notices, *warnings)
        return replace(found, controls=tested, account=replace(found.account, notices=notices))
    return found
