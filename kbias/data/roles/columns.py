"""Which columns to read from each study. A wrong name fails here, before any row is read."""

from collections.abc import Sequence

from kbias.data.cells.spelling import fold
from kbias.data.log import Log
from kbias.data.roles.arms import EXTERNAL
from kbias.data.roles.needs import Needs
from kbias.data.roles.plan import FLAGS, CovariatePlan
from kbias.data.roles.variables import Variable, read_variable
from kbias.data.source import Source
from kbias.errors import DataError, UsageError, did_you_mean
from kbias.settings.fields import DataSettings


def choose_columns(
    sources: Sequence[Source],
    plan: CovariatePlan,
    settings: DataSettings,
    needs: Needs,
    extra: Sequence[str],
) -> dict[str, list[str]]:
    """By study, the columns that the analysis uses."""
    needed = {source.role: _needed(source, plan, settings, needs, extra) for source in sources}
    for name in filter(None, _wherever_found(settings)):
        if not any(source.has(name) for source in sources):
            # The study with the likeliest misspelling gives the most useful error.
            max(sources, key=lambda source: bool(did_you_mean(name, source.names))).position(name)
    return needed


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
    quiet = rct.view(log=Log())
    variables = []
    for name in names:
        try:
            if quiet.has_values(name):
                variables.append(read_variable(name, [quiet]))
        except DataError:
            continue
    return variables
