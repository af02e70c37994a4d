"""Reading the covariates, and choosing those that define subgroups."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import polars as pl

from kbias.data import conversion, remedies
from kbias.data.cells.spelling import fold, level_key, listing
from kbias.data.patterns import EVERYTHING, matching, select
from kbias.data.roles.plan import CovariatePlan
from kbias.data.roles.variables import Variable, read_variable
from kbias.data.source import Source
from kbias.data.sql.conditions import columns_of, ranked_by
from kbias.data.sql.levels import doubt_alphabet
from kbias.errors import DataError, UsageError, did_you_mean
from kbias.settings.fields import DataSettings


def find_obs_only(
    plan: CovariatePlan, sources: Sequence[Source], settings: DataSettings
) -> list[str]:
    """The named covariates that the trial lacks. In one table of both studies, they are empty."""
    if len(sources) == 1:
        return []
    rct, obs = sources
    has = rct.has if settings.data is None else rct.has_values
    names = [name for name in plan.names if not has(name)]
    for name in names:
        if settings.contrast == "control":
            raise DataError(
                f"There is no column {name!r} in {rct.title}. External controls are matched to the "
                f"trial's patients, so a covariate of {obs.title} alone cannot be adjusted for. "
                "Leave it out of --covariates, or match its name with --rename OLD=NEW."
            )
        in_group = columns_of(settings.group, what="--group") if settings.group else ()
        for flag, used in (("--by", settings.by or ()), ("--group", in_group)):
            if fold(name) in map(fold, used):
                raise UsageError(
                    f"{flag} uses {name!r}, which only the observational study has. The trial's "
                    "rows cannot be told apart by it, so it can be adjusted for, in --covariates, "
                    f"but not used in {flag}. If the trial has it under another name, use --rename "
                    "OLD=NEW."
                )
    if names:
        obs.log.say(
            f"Only {obs.title} has {listing(names)}, so it alone is adjusted for that. This takes "
            "like patients of both studies to be alike in it, or the effect not to depend on it."
        )
    return names


def drop_uninformative(
    plan: CovariatePlan, sources: Sequence[Source], settings: DataSettings
) -> None:
    """A pattern may match a column that cannot be a covariate, whenever it was measured."""
    for name in sorted(plan.by_pattern):
        with _chosen_by_pattern(name, plan):
            reason = _why_uninformative(name, sources, settings)
        if reason:
            plan.names.remove(name)
            plan.ignored[name] = reason


def read_covariates(
    plan: CovariatePlan, sources: Sequence[Source], obs_only: Sequence[str], settings: DataSettings
) -> list[Variable]:
    """The covariates, sorted by name. Their columns in the sources are freed on the way."""
    categorical = set(map(fold, settings.categorical))
    covariates = []
    for name in sorted(plan.names, key=lambda name: (fold(name), name)):
        with _chosen_by_pattern(name, plan):
            holders = sources[1:] if name in obs_only else sources
            variable = read_required(name, holders, fold(name) in categorical)
        if name in obs_only:
            unknown = np.full(len(sources[0].rows), np.nan)
            variable = replace(variable, values=np.concatenate([unknown, variable.values]))
        covariates.append(variable)
        for source in sources:
            if source.has(name) and fold(name) != fold(settings.cluster or ""):
                source.release(name)
    ranked = ranked_by(settings.group) if settings.group else {}
    cuts = {fold(name): levels for name, levels in ranked.items()}
    for variable in covariates:
        if variable.kind == "levels" and (key := fold(variable.name)) in cuts:
            title = f"--group {settings.group!r}"
            doubt_alphabet(title, variable.name, variable.levels, cuts[key], sources[0].log)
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
    for name in select(by, "--by", covariates):
        alike = [known for known in covariates if fold(known) == fold(name)]
        if not alike:
            raise UsageError(
                f"--by names {name!r}, which is not among the covariates: "
                f"{listing(covariates, 20)}.{did_you_mean(name, covariates)}"
            )
        chosen.add(name if name in alike else alike[0])
    return tuple(name for name in covariates if name in chosen)


@contextmanager
def _chosen_by_pattern(name: str, plan: CovariatePlan) -> Iterator[None]:
    """An error about a column that the user never named also says how to do without it."""
    try:
        yield
    except DataError as error:
        if name not in plan.by_pattern:
            raise
        without = remedies.listed("--covariates", [f"!{name}"])
        raise DataError(f"{error} If it is no covariate, add {without}.") from None


def _why_uninformative(name: str, sources: Sequence[Source], settings: DataSettings) -> str | None:
    holders = [source for source in sources if source.has(name)]
    columns = [source.cells(name).values for source in holders]
    empty = [source for source, values in zip(holders, columns, strict=True) if not values.count()]
    if len(empty) == len(holders):
        return "empty"
    if empty and settings.data is not None:
        # In one table of both studies, a column that a study lacks is empty there.
        others = [item for item in settings.covariates or () if item != EVERYTHING]
        study_only = empty[0].role == "rct" and any(matching(item, [name]) for item in others)
        return None if study_only else f"empty in {empty[0].title}"
    if not empty and all(map(_is_constant, columns)):
        same = fold(str(columns[0][0])) == fold(str(columns[-1][0]))
        return "constant" if same else "constant within each study"
    if not empty and all(_names_each_row(source, name) for source in holders):
        return "different text in every row"
    if fold(name) in map(fold, settings.strata) and len(holders) == 2:
        # A stratum that both studies know may be a confounder, and stays. The trial's sites go.
        ours, theirs = ({*map(level_key, s.cells(name).labelled().levels())} for s in holders)
        if not ours & theirs:
            return "a --strata column, with levels of the trial's own"
    return None


def _names_each_row(source: Source, name: str) -> bool:
    values = source.cells(name).values
    if values.dtype != pl.String or not values.head(1000).is_unique().all():
        return False
    return (
        values.n_unique() == len(values)
        and conversion.typed(source, name, values).dtype == pl.String
    )


def _is_constant(values: pl.Series) -> bool:
    return not values.has_nulls() and bool((values == values[0]).all())
