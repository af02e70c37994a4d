"""Which columns are covariates, and which shared columns are not."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from kbias.data import limits
from kbias.data.cells.spelling import fold, listing
from kbias.data.roles import identifiers
from kbias.data.roles.variables import TooManyLevelsError, Variable, read_variable
from kbias.data.source import Source
from kbias.data.sql.conditions import columns_of
from kbias.errors import DataError, UsageError, did_you_mean
from kbias.settings.fields import DataSettings


@dataclass(frozen=True)
class Plan:
    """What the headers and the settings say about covariates, before any value is seen."""

    required: list[str]
    candidates: list[str]
    """Taken unless their values show them to be identifiers, constant or empty."""
    ignored: dict[str, str]


def plan_covariates(rct: Source, obs: Source, settings: DataSettings) -> Plan:
    roles = {
        rct.position(name): role
        for role in ("study", "cluster", "propensity", "event", "outcome", "treatment")
        if (name := getattr(settings, role)) is not None and rct.has(name)
    }
    # Of `age` and `Age` in the trial, the other study's one `age` pairs with the first alone.
    shared = {
        name: position
        for position, name in enumerate(rct.names)
        if obs.has(name) and (rct.is_unique(name) or name in obs.names)
    }
    named = settings.covariates
    if named is None:
        asked = [*(settings.by or ()), *settings.categorical]
        for source in (rct, obs):
            for name in settings.by or ():
                source.position(name)
        wanted = {fold(name) for name in [*asked, *_group_columns(settings)]}
        required = [name for name, at in shared.items() if fold(name) in wanted and at not in roles]
    else:
        required = list({rct.position(name): name for name in named}.values())
        for name in required:
            obs.position(name)
            role = roles.get(rct.position(name))
            if role not in (None, "cluster", "propensity"):
                raise UsageError(f"{name!r} is the --{role}, so not a covariate.")
        if len({obs.position(name) for name in required}) < len(required):
            raise DataError(f"Two of --covariates are one and the same column of {obs.title}.")
    for name in settings.categorical:
        (obs if obs.has(name) else rct).position(name)

    plan = Plan(required, [], {})
    if "" in rct.names[:1] and "" in obs.names[:1]:
        plan.ignored["(unnamed)"] = "no name: row names, or empty"
    taken = {rct.position(name) for name in required}
    for name, position in shared.items():
        if position in taken:
            continue
        if role := roles.get(position):
            if role in ("cluster", "propensity"):
                plan.ignored[name] = f"the --{role} column"
        elif named is not None:
            plan.ignored[name] = "not in --covariates"
        elif identifiers.is_named_as_one(name) and not (
            rct.is_unique(name) and obs.is_unique(name)
        ):
            plan.ignored[name] = "an identifier"
        else:
            plan.candidates.append(name)
    if (total := len(required) + len(plan.candidates)) > limits.MAX_COVARIATES:
        raise DataError(
            f"There are {total:,} covariates, and the limit is {limits.MAX_COVARIATES}. Choose "
            "those that matter with --covariates."
        )
    if named is None:
        design = [settings.cluster or "", *settings.strata, *(rct.names[at] for at in roles)]
        _tell_of_unshared(rct, obs, set(map(fold, design)))
    return plan


def read_covariates(plan: Plan, rct: Source, obs: Source, settings: DataSettings) -> list[Variable]:
    """The covariates, sorted by name. Their columns in the sources are freed on the way."""
    categorical = set(map(fold, settings.categorical))
    covariates = []
    for name in sorted([*plan.required, *plan.candidates], key=lambda name: (fold(name), name)):
        if name in plan.required:
            covariates.append(read_required(name, rct, obs, fold(name) in categorical))
        elif isinstance(found := _read_candidate(name, rct, obs, settings), str):
            plan.ignored[name] = found
        else:
            covariates.append(found)
        if fold(name) != fold(settings.cluster or ""):
            rct.release(name)
            obs.release(name)
    return covariates


def read_required(name: str, rct: Source, obs: Source, categorical: bool) -> Variable:
    for source in (rct, obs):
        if source.cells(name).values.count() == 0:
            raise DataError(f"{source.where(name)} has no values, so it cannot be used.")
    return read_variable(name, (rct, obs), categorical=categorical)


def choose_by(by: Sequence[str] | None, covariates: Sequence[str]) -> tuple[str, ...]:
    if by is None:
        return tuple(covariates)
    chosen = set()
    for name in by:
        alike = [known for known in covariates if fold(known) == fold(name)]
        if not alike:
            raise UsageError(
                f"--by names {name!r}, which is not among the covariates: "
                f"{listing(covariates, 20)}.{did_you_mean(name, covariates)}"
            )
        chosen.add(name if name in alike else alike[0])
    return tuple(name for name in covariates if name in chosen)


def _group_columns(settings: DataSettings) -> tuple[str, ...]:
    return columns_of(settings.group, what="--group") if settings.group else ()


def _read_candidate(name: str, rct: Source, obs: Source, settings: DataSettings) -> Variable | str:
    """The covariate, or the reason why the column is not one."""
    sources = (rct, obs)
    coded = identifiers.is_named_as_one(name)
    if coded and not identifiers.holds_shared_levels(name, rct, obs):
        return "an identifier"
    is_stratum = fold(name) in map(fold, settings.strata)
    columns = [source.cells(name).values for source in sources]
    for source, values in zip(sources, columns, strict=True):
        if values.count() == 0:
            if (columns[0].count() or columns[1].count()) and not is_stratum:
                source.log.warn(
                    "empty-covariate",
                    f"{source.where(name)} has no values, so neither study is adjusted for it.",
                )
            return f"empty in {source.title}"
    if all(_is_constant(values) for values in columns):
        same = fold(str(columns[0][0])) == fold(str(columns[1][0]))
        return "constant" if same else "constant within each study"
    try:
        variable = read_variable(name, sources, categorical=coded)
    except TooManyLevelsError as error:
        if error.mostly_unique:
            return "an identifier, or free text"
        raise
    if reason := identifiers.judge(variable, len(rct.rows), (rct.rows_read, obs.rows_read)):
        return reason
    if is_stratum and variable.kind == "levels":
        # A stratum that both studies know may be a confounder, and stays. The trial's sites go.
        in_trial, in_obs = np.split(variable.values, [len(rct.rows)])
        if not np.isin(in_trial, in_obs).any():
            return "a --strata column, with levels of the trial's own"
    return variable


def _is_constant(values: pl.Series) -> bool:
    return not values.has_nulls() and bool((values == values[0]).all())


def _tell_of_unshared(rct: Source, obs: Source, roles: set[str]) -> None:
    """A confounder that drops out over its spelling would show up as bias."""

    def unshared(source: Source, other: Source) -> dict[str, str]:
        return {
            re.sub(r"[\W_]", "", fold(name)): name
            for name in source.names
            if name and not other.has(name) and fold(name) not in roles
            if not identifiers.is_named_as_one(name)
        }

    ours, theirs = unshared(rct, obs), unshared(obs, rct)
    for source, names in ((rct, ours), (obs, theirs)):
        if names:
            only = listing(sorted(names.values()))
            source.log.say(f"Not matched, so not adjusted for: {only}, only in {source.title}.")
    for key, name in list(ours.items())[:100]:
        longer = [
            other
            for other in theirs
            if len(min(key, other, key=len)) > 2
            and (other.startswith(key) or key.startswith(other))
        ]
        synonyms = [other for other in theirs if {key, other} == {"sex", "gender"}]
        if near := synonyms or difflib.get_close_matches(key, theirs, n=1, cutoff=0.8) or longer:
            rct.log.warn(
                "similar-names",
                f"The trial's {name!r} and the observational study's {theirs[near[0]]!r} are not "
                f"adjusted for. If they are one covariate, add --rename "
                f"{theirs[near[0]] + '=' + name!r}.",
            )
