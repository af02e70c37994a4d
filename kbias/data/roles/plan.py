"""What the headers and the settings say about covariates, before any value is seen."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from kbias.data import limits
from kbias.data.cells.spelling import fold, listing, pasted
from kbias.data.roles import identifiers
from kbias.data.source import Source
from kbias.data.sql.conditions import columns_of
from kbias.errors import DataError, UsageError
from kbias.settings.fields import DataSettings
from kbias.settings.values import join_list

FLAGS = (
    *("study", "treatment", "outcome", "event", "propensity", "cluster"),
    *("weights", "counts", "entry", "received", "person"),
)
"""The flags that give one column a role in the design."""
_MAY_BE_COVARIATES = ("cluster", "propensity")
AFTER_TREATMENT = ("treatment", "outcome", "event", "received")
_COPY_IDS = (".id", "_mi_id", "_mi_miss")
"""What mice and Stata add to stacked imputations, beside the number of the copy."""


class AbsentColumnError(DataError):
    """The study lacks a column that the caller of `load_one` asked for."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(message)
        self.name = name


@dataclass(frozen=True)
class CovariatePlan:
    required: list[str]
    candidates: list[str] = field(default_factory=list)
    """Taken unless their values show them to be identifiers, constant or empty."""
    ignored: dict[str, str] = field(default_factory=dict)
    tied: dict[str, str] = field(default_factory=dict)
    """By folded name, the columns that `--derive` ties to a role, and how."""


Plan = CovariatePlan


def plan_covariates(
    sources: Sequence[Source], settings: DataSettings, more: Sequence[str]
) -> CovariatePlan:
    """`more` names columns that must be covariates, whatever the settings say."""
    first, last = sources[0], sources[-1]
    for wanted_by_caller in more:
        try:
            last.position(wanted_by_caller)
        except DataError as error:
            raise AbsentColumnError(wanted_by_caller, str(error)) from None
    roles = {
        first.position(name): flag
        for flag in FLAGS
        if (name := getattr(settings, flag)) is not None and first.has(name)
    }
    # Of `age` and `Age` in the trial, the other study's one `age` pairs with the first alone.
    shared = {
        name: position
        for position, name in enumerate(first.names)
        if last.has(name) and (first.is_unique(name) or name in last.names)
    }
    named = settings.covariates
    if named is None:
        for name in settings.by or ():
            _check_shared(name, "--by", sources)
        for name in group_columns(settings):
            if last.has(name) and not first.has(name):
                raise refuse_study_only(name, "--group")
        asked = [*(settings.by or ()), *settings.categorical, *group_columns(settings)]
        wanted = set(map(fold, asked))
        required = [name for name, at in shared.items() if fold(name) in wanted and at not in roles]
        required = _distinct([*required, *more], sources, settings)
    else:
        required = _distinct([*named, *more], sources, settings)
    for name in settings.categorical if len(sources) == 2 else ():
        (last if last.has(name) else first).position(name)

    plan = CovariatePlan(required, tied=_tied_to_roles(sources, settings))
    if all("" in source.names[:1] for source in sources):
        plan.ignored["(unnamed)"] = "no name: row names, or empty"
    others = other_roles(sources, settings)
    for name in required:
        if (other := others.get(fold(name), "source")) != "source":
            raise UsageError(f"{name!r} is a column of --{other}, so not a covariate.")
    taken = {first.position(name) for name in required if first.has(name)}
    for name, position in shared.items():
        if position in taken:
            continue
        if flag := roles.get(position):
            if flag not in ("study", "treatment", "outcome", "event"):
                plan.ignored[name] = f"the --{flag} column"
        elif fold(name) in others:
            plan.ignored[name] = f"a column of --{others[fold(name)]}"
        elif named is not None:
            plan.ignored[name] = "not in --covariates"
        elif fold(name) in plan.tied:
            plan.ignored[name] = plan.tied[fold(name)]
        elif identifiers.is_named_as_one(name) and not all(s.is_unique(name) for s in sources):
            plan.ignored[name] = "an identifier"
        else:
            plan.candidates.append(name)
    if (total := len(required) + len(plan.candidates)) > limits.MAX_COVARIATES:
        raise DataError(
            f"There are {total:,} covariates, and the limit is {limits.MAX_COVARIATES}. Choose "
            "those that matter with --covariates."
        )
    if len(sources) == 2:
        design = [*(getattr(settings, flag) or "" for flag in FLAGS), *settings.strata]
        _tell_of_unshared(first, last, {*map(fold, design), *plan.tied, *others}, named)
    return plan


def other_roles(sources: Sequence[Source], settings: DataSettings) -> dict[str, str]:
    """By folded name, the flag of each column that serves the run's other cases, not this one."""
    roles = {name: "outcome" for pair in settings.outcomes for name in pair}
    for control in settings.negative_controls:
        is_whole = any(source.has(control) for source in sources)
        roles |= dict.fromkeys([control] if is_whole else control.split(":"), "negative-controls")
    if settings.imputation is not None:
        roles |= dict.fromkeys([settings.imputation, *_COPY_IDS], "imputation")
    roles[settings.source] = "source"
    own = {fold(name) for name in (settings.outcome, settings.event) if name}
    return {fold(name): flag for name, flag in roles.items() if name and fold(name) not in own}


def group_columns(settings: DataSettings) -> tuple[str, ...]:
    return columns_of(settings.group, what="--group") if settings.group else ()


def refuse_study_only(name: str, flag: str) -> UsageError:
    return UsageError(
        f"{flag} uses {name!r}, which only the observational study has. The trial's rows cannot be "
        f"told apart by it, so it can be adjusted for, in --covariates, but not used in {flag}. If "
        "the trial has it under another name, use --rename OLD=NEW."
    )


def _check_shared(name: str, flag: str, sources: Sequence[Source]) -> None:
    if sources[-1].has(name) and not sources[0].has(name):
        raise refuse_study_only(name, flag)
    for source in sources:
        source.position(name)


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


def _tied_to_roles(sources: Sequence[Source], settings: DataSettings) -> dict[str, str]:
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


def _tell_of_unshared(
    rct: Source, obs: Source, roles: set[str], named: Sequence[str] | None
) -> None:
    """A confounder that drops out over its spelling would show up as bias."""

    def unshared(source: Source, other: Source) -> dict[str, str]:
        return {
            re.sub(r"[\W_]", "", fold(name)): name
            for name in source.names
            if name and not other.has(name) and fold(name) not in roles
            if not identifiers.is_named_as_one(name)
        }

    ours, theirs = unshared(rct, obs), unshared(obs, rct)
    if named is not None:
        wanted = set(map(fold, named))
        theirs = {key: name for key, name in theirs.items() if fold(name) in wanted}
    for source, names in ((rct, ours), (obs, theirs)):
        if names and named is None:
            only = listing(sorted(names.values()))
            source.log.say(f"Not matched, so not adjusted for: {only}, only in {source.title}.")
    others = list(theirs)[:1000]
    for key, name in list(ours.items())[:100]:
        longer = [
            other
            for other in others
            if len(min(key, other, key=len)) > 2
            and (other.startswith(key) or key.startswith(other))
        ]
        synonyms = [other for other in others if {key, other} == {"sex", "gender"}]
        if near := synonyms or difflib.get_close_matches(key, others, n=1, cutoff=0.8) or longer:
            state = "are not adjusted for" if named is None else "were not matched"
            rct.log.warn(
                "similar-names",
                f"The trial's {name!r} and the observational study's {theirs[near[0]]!r} {state}. "
                "If they are one covariate, add --rename "
                f"{pasted(join_list([f'{theirs[near[0]]}={name}']))}.",
                decisive=True,
            )
