"""What the headers and the settings say about covariates, before any value is seen."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from kbias.data import limits, remedies
from kbias.data.cases import copies
from kbias.data.cells.spelling import fold, listing
from kbias.data.patterns import matching, select
from kbias.data.source import Source
from kbias.errors import DataError, UsageError
from kbias.settings.fields import DataSettings

FLAGS = (
    *("study", "treatment", "outcome", "event", "propensity", "cluster"),
    *("weights", "counts", "entry", "received", "person"),
)
"""The flags that give one column a role in the design."""
_MAY_BE_COVARIATES = ("cluster", "propensity")
AFTER_TREATMENT = ("treatment", "outcome", "event", "received")
_MOST_COMPARED = 100


@dataclass(frozen=True)
class CovariatePlan:
    names: list[str]
    """The covariates."""
    by_pattern: set[str]
    """Those that only a pattern chose. They are dropped if they hold no information."""
    free: list[str]
    """Every column of the last study that has no other role."""
    ignored: dict[str, str]
    """The shared columns that are not covariates, and why."""
    tied: dict[str, str]
    """By folded name, the columns that `--derive` ties to a role, and how."""


def plan_covariates(
    sources: Sequence[Source], settings: DataSettings, more: Sequence[str]
) -> CovariatePlan:
    """`more` names columns that must be covariates, whatever the settings say."""
    first, last = sources[0], sources[-1]
    for name in more:
        last.position(name)
    tied, others = tied_to_roles(sources, settings), other_roles(sources, settings)
    roles = tied | {name: f"a column of --{flag}" for name, flag in others.items()}
    roles |= {
        fold(name): f"the --{flag} column" for flag in FLAGS if (name := getattr(settings, flag))
    }
    # A covariate is spelt as the first study spells it.
    spelt = {fold(name): name for name in first.names if first.is_unique(name)}
    columns = [spelt.get(fold(n), n) if last.is_unique(n) else n for n in last.names if n]
    # Of `t` and `T` in one table, only the one that a flag spells has the role.
    flagged = {getattr(settings, flag) for flag in FLAGS}
    twins = {name for name in columns if not last.is_unique(name)}
    spared = {name for name in twins - flagged if fold(name) in map(fold, twins & flagged)}
    free = [name for name in columns if fold(name) not in roles or name in spared]
    shared = [name for name in free if first.has(name)]

    items = settings.covariates or ()
    chosen = select(
        items,
        "--covariates",
        [*columns, *first.names],
        eligible=shared if settings.contrast == "control" else free,
        everything=shared,
    )
    names = _distinct([*chosen, *more], sources, settings)
    for name in names:
        if (other := others.get(fold(name), "source")) != "source":
            raise UsageError(f"{name!r} is a column of --{other}, so not a covariate.")
    if len(names) > limits.MAX_COVARIATES:
        raise DataError(
            f"There are {len(names):,} covariates, and the limit is {limits.MAX_COVARIATES}. "
            "Choose those that matter with --covariates."
        )
    asked = set(map(fold, chosen))
    if added := [name for name in names if fold(name) not in asked]:
        last.log.say(f"{listing(added, 12)} joined the covariates, being named in the summary.")
    if len(sources) == 2:
        # With '*', the user may well expect a column that the two studies spell differently.
        wanted = select(items, "--covariates", [*columns, *first.names], eligible=free)
        _doubt_similar_names(first, last, wanted, {*roles, *map(fold, settings.strata)})
        if unshared := [name for name in wanted if name not in chosen]:
            last.log.say(f"Not adjusted for, being only in {last.title}: {listing(unshared)}.")

    named = {fold(name) for name in (*items, *more)}
    essential = (settings.study, settings.treatment, settings.outcome, settings.event)
    used = {fold(name) for name in (*names, *essential) if name}
    return CovariatePlan(
        names=names,
        by_pattern={name for name in names if fold(name) not in named},
        free=free,
        ignored={
            name: roles.get(fold(name), "not in --covariates")
            for name in columns
            if first.has(name) and fold(name) not in used
        },
        tied=tied,
    )


def with_categorical(
    settings: DataSettings, plan: CovariatePlan, sources: Sequence[Source]
) -> DataSettings:
    """The settings with the patterns of `--categorical` replaced by the covariates they match."""
    if settings.covariates is None:
        return settings
    columns = [name for source in sources for name in source.names]
    names = select(settings.categorical, "--categorical", columns, eligible=plan.names)
    for name in names if len(sources) == 2 else ():
        (sources[-1] if sources[-1].has(name) else sources[0]).position(name)
    return replace(settings, categorical=tuple(names))


def other_roles(sources: Sequence[Source], settings: DataSettings) -> dict[str, str]:
    """By folded name, the flag of each column that serves the run's other cases, not this one."""
    roles = {name: "outcome" for pair in settings.outcomes for name in pair}
    for control in settings.negative_controls:
        is_whole = any(source.has(control) for source in sources)
        for part in [control] if is_whole else control.split(":"):
            roles |= dict.fromkeys([part, *matching(part, sources[-1].names)], "negative-controls")
    if settings.imputation is not None:
        roles |= dict.fromkeys([settings.imputation, *copies.IDS, copies.INCOMPLETE], "imputation")
    roles[settings.source] = "source"
    own = {fold(name) for name in (settings.outcome, settings.event) if name}
    return {fold(name): flag for name, flag in roles.items() if name and fold(name) not in own}


def outcomes_of(settings: DataSettings) -> tuple[tuple[str, str | None], ...]:
    """Each outcome of the run with its event, the primary first."""
    return settings.outcomes or ((settings.outcome or "", settings.event),)


def columns_of_control(name: str, source: Source) -> list[str]:
    """A negative control's column, or its time's and its event's."""
    return [name] if source.has(name) else name.rsplit(":", 1)


def _distinct(names: Sequence[str], sources: Sequence[Source], settings: DataSettings) -> list[str]:
    """Each column once. The observational study must have them all, but the trial need not."""
    first, last = sources[0], sources[-1]
    chosen = {}
    for name in names:
        owner = last if last.has(name) and not first.has(name) else first
        chosen[owner.role, owner.position(name)] = name
        last.position(name)
        for flag in FLAGS:
            column = getattr(settings, flag)
            if column is None or flag in _MAY_BE_COVARIATES or not owner.has(column):
                continue
            if owner.position(column) == owner.position(name):
                raise UsageError(f"{name!r} is the --{flag}, so not a covariate.")
    if len({last.position(name) for name in chosen.values()}) < len(chosen):
        raise DataError(f"Two of --covariates are one and the same column of {last.title}.")
    return list(chosen.values())


def tied_to_roles(sources: Sequence[Source], settings: DataSettings) -> dict[str, str]:
    """To adjust for a part of the outcome, or for something made of it, would hide any bias."""
    roles = [(getattr(settings, f), f) for f in (*AFTER_TREATMENT, "entry", "weights", "counts")]
    later = (*AFTER_TREATMENT, "negative-controls")
    roles += [role for role in other_roles(sources, settings).items() if role[1] in later]
    tied: dict[str, str] = {}
    for source in sources:
        for name, flag in filter(all, roles):
            for fed in source.inputs_of(name):
                tied.setdefault(fold(fed), f"used to derive the --{flag}")
            for made, inputs in source.derived.items() if flag in later else ():
                if fold(name) in map(fold, inputs):
                    tied.setdefault(fold(made), f"derived from the --{flag}")
    return tied


def _doubt_similar_names(
    rct: Source, obs: Source, covariates: Sequence[str], roles: set[str]
) -> None:
    """A covariate that the trial has under another name would be adjusted for in one study."""

    def by_letters(names: Iterable[str]) -> dict[str, str]:
        return {re.sub(r"[\W_]", "", fold(name)): name for name in names}

    theirs = by_letters(name for name in covariates if not rct.has(name))
    ours = by_letters(n for n in rct.names if n and not obs.has(n) and fold(n) not in roles)
    for key, name in list(ours.items())[:_MOST_COMPARED]:
        longer = [
            other
            for other in theirs
            if len(min(key, other, key=len)) > 2
            and (other.startswith(key) or key.startswith(other))
        ]
        synonyms = [other for other in theirs if {key, other} == {"sex", "gender"}]
        alike = synonyms or difflib.get_close_matches(key, theirs, n=1, cutoff=0.8) or longer
        # Numbered columns, such as cond_1 and cond_2, are alike by design.
        if near := [other for other in alike if not _differ_in_number(key, other)]:
            own = theirs[near[0]]
            rct.log.doubt(
                "similar-spelling",
                own,
                f"The column {own!r} is not in {rct.title}, which has {name!r}. If they are "
                f"the same, add {remedies.listed('--rename', [f'{name}={own}'])}.",
            )


def _differ_in_number(one: str, other: str) -> bool:
    numbers = [re.findall("[0-9]+", name) for name in (one, other)]
    return all(numbers) and numbers[0] != numbers[1]
