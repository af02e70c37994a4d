"""Which columns to read from each study. A wrong name fails here, before any row is read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from kbias.data.cells.spelling import fold
from kbias.data.log import Log
from kbias.data.roles import identifiers
from kbias.data.roles.arms import EXTERNAL
from kbias.data.roles.covariates import Plan
from kbias.data.roles.variables import Variable, read_variable
from kbias.data.source import Source
from kbias.errors import DataError, UsageError
from kbias.settings.fields import DataSettings

_MOST_UNUSED = 50
_SITE = re.compile("site|cent(er|re)|strat|block|clinic|hospital|region|country|cohort|wave|prob")


@dataclass(frozen=True)
class Columns:
    needed: dict[str, list[str]]
    """By study, what the analysis uses."""
    identifiers: dict[str, list[str]]
    """By study, columns that are read only to see whether they repeat."""
    unused: list[str]
    """Columns of the trial that are read only to see whether treatment depends on them."""

    def of(self, role: str) -> list[str]:
        return [*self.needed[role], *self.identifiers[role], *(self.unused * (role == "rct"))]


def choose_columns(
    rct: Source, obs: Source, plan: Plan, settings: DataSettings, extra: Sequence[str]
) -> Columns:
    both = [*filter(None, (settings.outcome, settings.event)), *plan.required, *plan.candidates]
    design = filter(None, (settings.treatment, settings.propensity, *settings.strata))
    needed = {"rct": [*design, *both, *extra], "obs": [*both, *extra]}
    for source in (rct, obs):
        for name in filter(None, (*needed[source.role], settings.study)):
            source.position(name)
        for name in filter(None, (settings.cluster, settings.treatment)):
            if source.has(name):
                needed[source.role].append(name)
    if settings.cluster is not None and not obs.has(settings.cluster):
        rct.position(settings.cluster)
    if settings.treatment is not None and settings.contrast != "control":
        try:
            obs.position(settings.treatment)
        except DataError as error:
            raise DataError(f"{error} {EXTERNAL}") from None

    used = [*plan.required, *settings.strata, settings.study or ""]
    repeatable = {
        source.role: [
            name
            for name in _others(source, used)
            if settings.cluster is None and identifiers.may_be_one(name)
        ]
        for source in (rct, obs)
    }
    unused = [
        name
        for name in _others(rct, [*needed["rct"], *used])
        if not settings.strata and settings.propensity is None
        # A shared column that was not chosen is most often a further outcome.
        if not obs.has(name) or _SITE.search(fold(name))
    ]
    unused.sort(key=lambda name: (not _SITE.search(fold(name)), fold(name)))
    return Columns(needed, repeatable, unused[:_MOST_UNUSED])


def check_roles(settings: DataSettings, extra: Sequence[str]) -> None:
    if settings.treatment is None or settings.outcome is None:
        raise UsageError("Name the columns of the --treatment and the --outcome.")
    if settings.event is not None and settings.horizon is None:
        raise UsageError("--event needs --horizon, the time at which to compare the studies.")
    seen: dict[str, str] = {}
    flags = ("study", "treatment", "outcome", "event", "propensity", "cluster")
    for flag, name in ((flag, getattr(settings, flag)) for flag in flags):
        if name is not None and seen.setdefault(name, flag) != flag:
            raise UsageError(f"{name!r} cannot be both the --{seen[name]} and the --{flag}.")
    for flag in ("treatment", "outcome", "event"):
        if fold(name := getattr(settings, flag) or "") in map(fold, extra):
            raise UsageError(
                f"The tolerance uses {name!r}, which is the --{flag}. It may only use what was "
                "known before treatment."
            )


def read_unused(rct: Source, names: Sequence[str]) -> list[Variable]:
    """Those that can be read. Nothing about a column that is not in use may stop a run."""
    quiet = replace(rct, log=Log())
    variables = []
    for name in names:
        try:
            if quiet.has_values(name):
                variables.append(read_variable(name, [quiet]))
        except DataError:
            continue
    return variables


def _others(source: Source, used: Sequence[str]) -> list[str]:
    taken = set(map(fold, used))
    return [name for name in source.names if source.is_unique(name) and fold(name) not in taken]
