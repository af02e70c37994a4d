"""The method, from end to end: compare, pool the splits, test, bound, conclude."""

from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from kbias.compare.base import Comparison, Pair
from kbias.compare.routes import open_pair
from kbias.inference.correction import carry
from kbias.inference.explanation import run_tests
from kbias.inference.findings import Findings, Tested
from kbias.inference.forest_test import NAME as FOREST_TEST
from kbias.plan import has_several_cases, make_plan
from kbias.record.assembly import as_result, judge
from kbias.record.provenance import record_settings
from kbias.result import Result
from kbias.scores.folds import fitting_pool
from kbias.settings.fields import Settings
from kbias.synthesis.splits import pool_splits

Progress = Callable[[str], None]


def analyse(
    settings: Settings, *, progress: Progress | None = None, simulated: dict[str, Any] | None = None
) -> Result:
    """Run the analysis that the settings describe."""
    say = progress or (lambda stage: None)
    say("Reading the data")
    if has_several_cases(settings):
        from kbias.synthesis.emulation import analyse_cases  # Each case takes the steps below.

        return analyse_cases(settings, say)
    # Nothing keeps the pair, so a large study's rows are freed once they have been compared.
    comparison = compare(open_pair(make_plan(settings)), say)
    found, plan = measure(comparison, run_tests(comparison, say)), comparison.plan
    record = replace(judge(found, plan), simulated=simulated)
    return as_result(record, plan, found.tested.witness_rows)


def compare(pair: Pair, say: Progress) -> Comparison:
    """Fit whichever studies have rows, pool the splits, and put both on one population."""
    with fitting_pool() as pool, pair.explaining():
        pooled = pair.study and pool_splits(pair.study, pair.plan, pool, say, pair.support)
        return pair.compare(pooled)


def measure(comparison: Comparison, tested: Tested) -> Findings:
    """The bias wherever the tests point, and the trial's effect carried to the claim's people."""
    plan, account = comparison.plan, comparison.account
    searched = {each.rule: each for each in (*tested.best, *tested.named)}
    only_test = None if comparison.scored else FOREST_TEST
    return Findings(
        forest=comparison.forest,
        searched=comparison.table([*searched.values()] if tested.found else []),
        tested=tested,
        claim=comparison.claim,
        trial_effect=comparison.trial_effect,
        carried=carry(comparison.people(tested.named), tested.named, comparison.claim, plan),
        reach=comparison.reach,
        account=account,
        settings=record_settings(
            account.settings, plan.components, account.inputs, only_test=only_test
        ),
        splits=comparison.splits,
        relative_error=comparison.relative_error,
    )
