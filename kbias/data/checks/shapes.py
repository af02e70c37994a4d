"""The search for a design that the tables have, but the settings do not declare."""

from collections.abc import Sequence

from kbias.data.cells.spelling import fold
from kbias.data.checks.aftermath import later_parts
from kbias.data.checks.censoring import check_censoring
from kbias.data.checks.counts import check_counts
from kbias.data.checks.endings import check_endings
from kbias.data.checks.omitted import Fit, warn_of_clusters, warn_of_confounders
from kbias.data.checks.repeats import check_repeats
from kbias.data.checks.spare import read_spare
from kbias.data.checks.undeclared import check_columns
from kbias.data.roles.design import Design
from kbias.data.roles.needs import Needs
from kbias.data.roles.plan import Plan
from kbias.data.roles.variables import Variable
from kbias.data.source import Source
from kbias.settings.fields import DataSettings


def check_shapes(
    sources: Sequence[Source],
    design: Design,
    covariates: Sequence[Variable],
    plan: Plan,
    settings: DataSettings,
    needs: Needs,
) -> set[str]:
    """Stop where it is certain, and warn where it is likely. Returns who has repeated rows."""
    fits, repeated, explained = {}, set(), set()
    for source in sources:
        own = [variable for variable in covariates if source.has(variable.name)]
        long, spare = read_spare(source, design, own, set(map(fold, plan.required)), settings)
        if names := check_counts(spare, settings) or check_repeats(long, settings):
            repeated.add(source.role)
        explained |= (
            names | check_columns(spare, settings, names) | check_censoring(spare, settings)
        )
        fits[source.role] = Fit(spare)
    check_endings(sources, design, settings)
    if "obs" in fits and needs.treated_in("obs"):
        # Of the outcome's own parts, only a baseline value can be a confounder.
        later = later_parts(plan.tied, settings.derive)
        skipped = explained | {c.name for c in fits["obs"].spare.unused if fold(c.name) in later}
        warn_of_confounders(fits["obs"], fits.get("rct"), skipped, plan.tied)
    if settings.cluster is None:
        tied = {c.name for f in fits.values() for c in f.spare.unused if fold(c.name) in plan.tied}
        warn_of_clusters(list(fits.values()), explained | tied)
    return repeated
