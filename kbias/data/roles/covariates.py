"""Reading the covariates, and telling them from the shared columns that are none."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from kbias.data.cells.base import UnusableColumnError
from kbias.data.cells.spelling import fold, listing
from kbias.data.roles import identifiers
from kbias.data.roles.needs import Needs
from kbias.data.roles.plan import CovariatePlan, group_columns, refuse_study_only
from kbias.data.roles.variables import TooManyLevelsError, Variable, read_variable
from kbias.data.roles.weights import is_leftover
from kbias.data.source import Source
from kbias.data.sql.conditions import ranked_by, warn_of_alphabet
from kbias.errors import DataError, UsageError, did_you_mean
from kbias.settings.fields import DataSettings


def find_obs_only(
    plan: CovariatePlan, sources: Sequence[Source], settings: DataSettings, needs: Needs
) -> list[str]:
    """The named covariates that the trial lacks. In one table of both studies, they are empty."""
    if len(sources) == 1:
        return []
    rct, obs = sources
    has = rct.has if settings.data is None else rct.has_values
    names = [name for name in plan.required if not has(name)]
    for name in names:
        if not needs.treated_in("obs"):
            raise DataError(
                f"There is no column {name!r} in {rct.title}. External controls are matched to the "
                f"trial's patients, so a covariate of {obs.title} alone cannot be adjusted for. "
                "Leave it out of --covariates, or match its name with --rename OLD=NEW."
            )
        for flag, used in (("--by", settings.by or ()), ("--group", group_columns(settings))):
            if fold(name) in map(fold, used):
                raise refuse_study_only(name, flag)
    if names:
        obs.log.say(
            f"Only {obs.title} has {listing(names)}, so it alone is adjusted for that. This takes "
            "like patients of both studies to be alike in it, or the effect not to depend on it."
        )
    return names


def read_covariates(
    plan: CovariatePlan, sources: Sequence[Source], obs_only: Sequence[str], settings: DataSettings
) -> list[Variable]:
    """The covariates, sorted by name. Their columns in the sources are freed on the way."""
    categorical = set(map(fold, settings.categorical))
    covariates = []
    for name in sorted([*plan.required, *plan.candidates], key=lambda name: (fold(name), name)):
        if name in obs_only:
            own = read_required(name, sources[1:], fold(name) in categorical)
            unknown = np.full(len(sources[0].rows), np.nan)
            covariates.append(replace(own, values=np.concatenate([unknown, own.values])))
        elif name in plan.required:
            covariates.append(read_required(name, sources, fold(name) in categorical))
        elif isinstance(found := _read_candidate(name, sources, settings), str):
            plan.ignored[name] = found
            continue  # The checks for undeclared designs still read it.
        else:
            covariates.append(found)
        for source in sources:
            if source.has(name) and fold(name) != fold(settings.cluster or ""):
                source.release(name)
    ranked = set(map(fold, ranked_by(settings.group))) if settings.group else set()
    for variable in covariates:
        if variable.kind == "levels" and fold(variable.name) in ranked:
            title = f"--group {settings.group!r}"
            warn_of_alphabet(title, repr(variable.name), variable.levels, sources[0].log)
    return covariates


def read_required(name: str, sources: Sequence[Source], categorical: bool) -> Variable:
    for source in sources:
        if source.cells(name).values.count() == 0:
            raise DataError(f"{source.where(name)} has no values, so it cannot be used.")
    return read_variable(name, sources, categorical=categorical)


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


def _read_candidate(name: str, sources: Sequence[Source], settings: DataSettings) -> Variable | str:
    """The covariate, or the reason why the column is not one."""
    try:
        return _read_usable(name, sources, settings)
    except UnusableColumnError as error:
        return error.reason
    except TooManyLevelsError as error:
        if error.mostly_unique:
            return "an identifier, or free text"
        raise


def _read_usable(name: str, sources: Sequence[Source], settings: DataSettings) -> Variable | str:
    coded = identifiers.is_named_as_one(name)
    if coded and not identifiers.holds_shared_levels(name, sources):
        return "an identifier"
    if any(is_leftover(name, source, settings.treatment or "") for source in sources):
        return "left from a weighting or matching; give sampling weights in --weights"
    is_stratum = fold(name) in map(fold, settings.strata)
    columns = [source.cells(name).values for source in sources]
    for source, values in zip(sources, columns, strict=True):
        if values.count() == 0:
            if any(column.count() for column in columns) and not is_stratum:
                remedy = " To adjust the other for it, name it in --covariates." * (
                    source.role == "rct" and settings.data is not None
                )
                source.log.warn(
                    "empty-covariate",
                    f"{source.where(name)} has no values, so neither study is adjusted for it."
                    + remedy,
                )
            return f"empty in {source.title}"
    if all(_is_constant(values) for values in columns):
        same = fold(str(columns[0][0])) == fold(str(columns[-1][0]))
        return "constant" if same else "constant within each study"
    variable = read_variable(name, sources, categorical=coded)
    if reason := identifiers.judge(variable, sources, counted=settings.counts is not None):
        return reason
    if is_stratum and variable.kind == "levels" and len(sources) == 2:
        # A stratum that both studies know may be a confounder, and stays. The trial's sites go.
        in_trial, in_obs = np.split(variable.values, [len(sources[0].rows)])
        if not np.isin(in_trial, in_obs).any():
            return "a --strata column, with levels of the trial's own"
    return variable


def _is_constant(values: pl.Series) -> bool:
    return not values.has_nulls() and bool((values == values[0]).all())
