"""Which columns to read from each study. A wrong name fails here, before any row is read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from kbias.data.cells.spelling import fold
from kbias.data.log import Log
from kbias.data.roles import identifiers
from kbias.data.roles.arms import EXTERNAL
from kbias.data.roles.needs import Needs
from kbias.data.roles.plan import FLAGS, CovariatePlan, other_roles
from kbias.data.roles.received import names_use
from kbias.data.roles.values import trial_of
from kbias.data.roles.variables import Variable, read_variable
from kbias.data.source import Source
from kbias.errors import DataError, UsageError, did_you_mean
from kbias.settings.fields import DataSettings

_MOST_UNUSED = 50
_SITE = re.compile("site|cent(er|re)|strat|block|clinic|hospital|region|country|cohort|wave|prob")


@dataclass(frozen=True)
class Columns:
    needed: dict[str, list[str]]
    """By study, what the analysis uses."""
    identifiers: dict[str, list[str]]
    """By study, columns that may name a person."""
    unused: list[str]
    """Columns of the trial that are read only to see whether treatment depends on them."""

    def of(self, role: str) -> list[str]:
        own = [*self.needed.get(role, ()), *self.identifiers.get(role, ())]
        return [*own, *(self.unused * (role == "rct"))]


def choose_columns(
    sources: Sequence[Source],
    plan: CovariatePlan,
    settings: DataSettings,
    needs: Needs,
    extra: Sequence[str],
) -> Columns:
    needed = {source.role: _needed(source, plan, settings, needs, extra) for source in sources}
    for name in filter(None, _wherever_found(settings)):
        if not any(source.has(name) for source in sources):
            # The study with the likeliest misspelling gives the most useful error.
            max(sources, key=lambda source: bool(did_you_mean(name, source.names))).position(name)

    used = [*plan.names, *settings.strata, settings.study or ""]
    used += other_roles(sources, settings)
    repeatable = {
        source.role: [
            name
            for name in _others(source, used)
            if settings.cluster is None and identifiers.may_be_one(name)
        ]
        for source in sources
    }
    rct, unused = trial_of(sources), []
    if rct is not None:
        declared = bool(settings.strata) or settings.propensity is not None
        unused = [
            name
            for name in _others(rct, [*needed["rct"], *used, *plan.tied])
            # A shared column that was not chosen is most often a further outcome.
            if (len(sources) == 2 and not sources[1].has(name)) or _SITE.search(fold(name))
            if not declared or names_use(name)
        ]
    unused.sort(key=lambda name: (not _SITE.search(fold(name)), fold(name)))
    return Columns(needed, repeatable, unused[:_MOST_UNUSED])


def _wherever_found(settings: DataSettings) -> list[str | None]:
    """The columns that apply to whichever study has them."""
    return [settings.cluster, settings.weights, settings.counts, settings.entry, settings.person]


def _needed(
    source: Source, plan: CovariatePlan, settings: DataSettings, needs: Needs, extra: Sequence[str]
) -> list[str]:
    names = [settings.outcome, settings.event, *extra]
    if source.role == "rct":
        design = [settings.treatment, settings.propensity, settings.received, *settings.strata]
        names = [*design, *names]
    for name in filter(None, (*names, settings.study)):
        source.position(name)
    if source.role == "obs" and needs.treated_in("obs"):
        try:
            source.position(settings.treatment or "")
        except DataError as error:
            raise DataError(f"{error} {EXTERNAL}") from None
    names += [*plan.names, settings.treatment, *_wherever_found(settings)]
    return [name for name in names if name is not None and source.has(name)]


def check_roles(settings: DataSettings, extra: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for flag, name in ((flag, getattr(settings, flag)) for flag in FLAGS):
        if name is not None and seen.setdefault(name, flag) != flag:
            raise UsageError(f"{name!r} cannot be both the --{seen[name]} and the --{flag}.")
    for flag in ("treatment", "outcome", "event", "received"):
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
