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
from kbias.synthesis.checking import Cases
from kbias.synthesis.ledger import Key
from kbias.synthesis.listing import Judged, as_result, checked, recorded_settings
from kbias.synthesis.population import Population, shared_population
from kbias.synthesis.run import Run
from kbias.synthesis.tasks import Progress, one_blas_thread, silent
from kbias.synthesis.waves import analyse_each

ByCase = Mapping[Key, Sequence[Analysed]]
"""For each study and outcome, what each imputed copy found."""


@one_blas_thread()
def analyse(
    settings: Settings, *, progress: Progress | None = None, simulated: dict[str, Any] | None = None
) -> Result:
    """Run the analysis that the settings describe. Its level holds over all the cases together."""
    say = progress or silent
    say("Reading the data")
    # Read each file once, and stop at every doubt before anything is fitted.
    cases = Cases(Run.open(settings))
    # Several studies are compared on the same people.
    population = shared_population(cases, say)
    # Each first copy searches for bias. The later ones measure what it found.
    analysed = analyse_each(cases, population, _analyse_case, say)
    outcomes = sorted({outcome for _, outcome in analysed})
    judged = {outcome: _judge_outcome(cases, population, analysed, outcome) for outcome in outcomes}
    return as_result(cases, judged, simulated)


def preview(data: DataSettings) -> dict[str, Any]:
    """The record of `kbias check`: the same cases, with no plugin loaded and no model fitted."""
    return checked(Cases(Run.open(Settings(**vars(data)), plugins=False), previews=True))


def _analyse_case(say: Progress, case: Case) -> Analysed:
    # Fit the models, pool the splits, and put both studies on one population.
    pair = case.take_pair()
    comparison = compare(pair, say)
    # A negative control is an outcome on which the study should find no effect.
    searched = case.search_controls(pair, comparison)
    del pair  # Nothing else keeps it, so a large study's rows are freed here.
    # Is there bias, and where?
    if case.first is not None:
        comparison, tested = case.first.applied_to(comparison), case.first.found.tested
    else:
        tested = run_tests(comparison, say) if comparison.plan.has_trial else Tested.nothing()
    # How large is it there, and what is the effect without it?
    found = measure(comparison, tested, every_rule=case.is_imputed)
    return case.analysed(found, comparison, searched)


def _judge_outcome(cases: Cases, population: Population, analysed: ByCase, outcome: int) -> Judged:
    """Pool each study's copies, and judge it. Then pool the studies, and judge the pool."""
    run, found, shown, records = cases.run, {}, {}, {}
    keys = {run.members[key[0]].name: key for key in analysed if key[1] == outcome}
    for name, key in keys.items():
        plan, (found[name], own) = cases.plans[key], _pool_study(cases, analysed, key)
        if own:
            shown[name] = own
        records[name] = judge(found[name], plan, recorded_settings(run, plan, analysed[key][0]))
    first = next(iter(keys))
    plan = cases.plans[keys[first]]
    if len(run.members) == 1:
        return Judged(records[first], plan, witness_rows=found[first].tested.witness_rows)
    # That all the studies are within a bound needs no allowance for their number.
    plan = replace(plan, share=1.0)
    apart = {name for name, key in keys.items() if key in population.apart}
    pool, weights = pool_studies(found, apart, plan, run.shares.gaps)
    if shown:
        together = controls.over_studies(shown, weights, pool.claim.effect, plan)
        pool = replace(pool, controls=together.beside(pool.carried.corrected, plan))
    is_complete = len(records) == len(run.members)
    record = judge(pool, plan, records[first].settings, records, complete=is_complete)
    return Judged(record, plan, records, weights)


def _pool_study(cases: Cases, analysed: ByCase, key: Key) -> tuple[Findings, controls.Shown | None]:
    """One study's findings over its copies, with its claim calibrated by its negative controls."""
    run, plan, study = cases.run, cases.plans[key], key[0]
    found = pool_copies([copy.found for copy in analysed[key]], run.members[study].imputed, plan)
    # The controls are searched with the first outcome, or printed in a summary, and serve them all.
    searched = [copy.controls for copy in analysed.get((study, 0), ()) if copy.controls]
    if (summary := run.summary_of(study)) and summary.negative_controls:
        searched = [controls.from_summary(summary, plan)]
    if not searched:
        return found, None
    claim = found.claim.effect
    shown, warnings = controls.in_one_study(searched, claim, plan, run.shares.controls)
    tested = shown.beside(found.carried.corrected, plan)
    account = replace(found.account, notices=(*found.account.notices, *warnings))
    return replace(found, controls=tested, account=account), shown
