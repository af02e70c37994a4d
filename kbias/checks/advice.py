"""Every check, in order. One that names a cause comes before those that would see its effects."""

from kbias.checks import (
    confounders,
    duplicates,
    follow_up,
    levels,
    missing_values,
    outcome,
    randomisation,
    reversed_coding,
    undeclared,
)
from kbias.checks.base import Check, Loaded

CHECKS: tuple[Check, ...] = (
    missing_values.coded_values,
    outcome.strays,
    outcome.further_codes,
    outcome.other_units,
    undeclared.inverted_weights,
    undeclared.weights_and_entry,
    follow_up.half_named,
    follow_up.one_sided_competing,
    confounders.unadjusted,
    confounders.clusters,
    reversed_coding.reversals,
    follow_up.coarse_times,
    duplicates.duplicate_rows,
    missing_values.unequal_gaps,
    missing_values.unknown_levels,
    levels.similar_levels,
    levels.numbered_levels,
    randomisation.imbalance,
)


def advise(loaded: Loaded) -> None:
    """Run every check, and log its warnings."""
    for check in CHECKS:
        for code, message in check(loaded):
            loaded.sources[0].log.warn(code, message)
