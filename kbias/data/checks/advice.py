"""Every check, in order. One that names a cause comes before those that would see its effects."""

from kbias.data.checks import (
    confounders,
    covariates,
    duplicates,
    follow_up,
    levels,
    missing_values,
    outcome,
    randomisation,
    reversed_coding,
    undeclared,
    units,
    yes_or_no,
)
from kbias.data.checks.base import Check, Loaded

CHECKS: tuple[Check, ...] = (
    duplicates.duplicate_rows,
    missing_values.coded_values,
    outcome.other_codes,
    yes_or_no.two_codes,
    yes_or_no.third_code,
    outcome.strays,
    units.of_outcome,
    undeclared.inverted_weights,
    undeclared.weights_and_entry,
    follow_up.half_named,
    follow_up.one_sided_competing,
    covariates.giveaways,
    units.of_covariates,
    undeclared.clusters,
    levels.numbered_levels,
    levels.similar_levels,
    randomisation.imbalance,
    randomisation.undeclared_in_trial,
    reversed_coding.reversals,
    follow_up.coarse_times,
    missing_values.unknown_levels,
    missing_values.unequal_gaps,
    confounders.unadjusted,
)


def advise(loaded: Loaded, checks: tuple[Check, ...] = CHECKS) -> None:
    """Run every check. A column that one has doubted draws nothing from those after it."""
    for check in checks:
        found = [notice for notice in check(loaded) if not loaded.doubted(notice.column)]
        loaded.sources[0].log.notices.extend(dict.fromkeys(found))
