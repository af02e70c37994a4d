"""From a comparison and its tests to the findings."""

from kbias.estimation.routes.base import Comparison
from kbias.inference.correction import carry
from kbias.inference.findings import Findings, Tested
from kbias.inference.forest_test import NAME as FOREST_TEST
from kbias.record.provenance import record_settings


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
