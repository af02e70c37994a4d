"""A trial's baseline table and subgroups, as far as an enclave's rules let them out."""

import math
import re
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import polars as pl

from kbias.data.sql.quoting import literal, quote_name
from kbias.data.study import Study
from kbias.data.summaries.model import EVERYONE, Characteristic
from kbias.errors import DataError
from kbias.estimation.effects.groups import MOST_VALUES, fixed_family
from kbias.numerics.arrays import Mask
from kbias.numerics.codes import as_written, levels, numbers
from kbias.summarising.disclosure import Rules

# Of a column with more levels, only the commonest are written, to keep the file short.
MOST_LEVELS = 12

Groups = dict[str, Mask]


@dataclass
class Tables:
    """What may be written, but for the effects themselves."""

    baseline: list[Characteristic] = field(default_factory=list)
    groups: dict[str, Mask] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)
    withheld: list[str] = field(default_factory=list)
    """The columns of which something was left out."""
    told: dict[str, Mask] = field(default_factory=dict)
    """By rule, each set of rows whose count or effect the file gives."""


def rounded(value: float, unit: float) -> Decimal:
    """To the largest power of ten that is no more than `unit`."""
    places = -math.floor(math.log10(unit))
    return Decimal(f"{round(value, places) + 0.0:.{max(places, 0)}f}")


def tabulate(study: Study, group: str | None, rules: Rules) -> Tables:
    """Each covariate's lines, and the forest's groups: `group`, and those of the `by` columns.

    Lines that are safe alone may give few people away together. The smallest of them then goes.
    """
    barred: set[str] = set()
    while True:
        tables = _tabulate(study, group, rules, barred)
        told = {EVERYONE: np.ones(len(study.treated), dtype=bool)} | tables.told
        names = list(told)
        exposing = {names[at] for at in rules.exposing(list(told.values()))} - {EVERYONE, group}
        if not exposing:
            return tables
        barred.add(min(exposing, key=lambda name: (int(told[name].sum()), name)))


def _tabulate(study: Study, group: str | None, rules: Rules, barred: set[str]) -> Tables:
    tables = Tables()
    if group and not study.group.all():
        inside = study.group
        if not (rules.may_count(inside) and all(map(rules.may_estimate, (inside, ~inside)))):
            raise DataError(
                f"In --group {group!r} or outside it, an arm has under {rules.least} people or "
                "events, so its effect cannot be written. Choose another group, or see --min-cell."
            )
        tables.groups[group] = tables.told[group] = inside
        if study.weight is None:
            tables.sizes[group] = rules.count(inside)
    for column in study.covariates.iter_columns():
        if not _add_column(tables, study, column, rules, barred):
            tables.withheld.append(column.name)
    return tables


def _add_column(
    tables: Tables, study: Study, column: pl.Series, rules: Rules, barred: set[str]
) -> bool:
    """Whether all that the column has to give could be written."""
    forest: Groups = {}
    if column.name in study.by:
        family = fixed_family(pl.DataFrame([column]), np.ones(len(column), dtype=bool))[1:]
        forest = {group.rule: group.members(slice(None)) for group in family}
    classes = _classes(column)
    parts, complete = forest | (classes or {}), True
    if classes is None:
        cuts = {cut for rule in forest for cut in _cuts(rule, column.name)}
        if not all(rules.may_name(cut, _holders(column, cut)) for cut in cuts):
            parts, complete = {}, False
        if column.dtype != pl.Date:
            complete &= _add_mean(tables, study, column, rules)
    by_size = sorted(parts, key=lambda rule: -int(parts[rule].sum()))[:MOST_LEVELS]
    allowed = {r: parts[r] for r in by_size if rules.may_count(parts[r]) and r not in barred}

    # A share is of those with a value, and so gives their number away. If few lack the value, it
    # is taken of everyone.
    known, recorded = ~np.isnan(numbers(column)), f"{quote_name(column.name)} IS NOT NULL"
    whole = known if rules.people(~known) >= rules.least else np.ones_like(known)
    counted = {} if recorded in barred else dict(allowed)
    while counted and rules.is_small(_rest(counted) & whole):
        counted.popitem()
    for rule, rows in parts.items():
        if rule not in counted:
            continue
        if (study.weight is not None or not whole.all()) and known[rows].all():
            tables.told |= {rule: rows} | ({} if whole.all() else {recorded: whole})
            share = rules.count(rows) / rules.count(whole)
            if study.weight is not None:
                share = study.units.average(rows, whole)
            tables.baseline.append(Characteristic(name=rule, share=rounded(share, 0.001)))
        elif classes and rule in classes:
            tables.told[rule] = rows
            tables.baseline.append(Characteristic(name=rule, count=rules.count(rows)))
    sized = counted if study.weight is None else {}
    complete &= _add_groups(tables, forest, allowed, sized, rules)
    return complete and len(counted) == len(parts)


def _add_mean(tables: Tables, study: Study, column: pl.Series, rules: Rules) -> bool:
    """Whether its mean and sd could be written."""
    values = numbers(column)
    known = ~np.isnan(values)
    if not (known.any() and rules.may_average(values)):
        return False
    mean = study.units.average(values, known)
    sd = study.units.average((values - mean) ** 2, known) ** 0.5
    line = Characteristic(name=column.name, mean=rounded(mean, sd / 20), sd=rounded(sd, sd / 20))
    tables.baseline.append(line)
    return True


def _add_groups(
    tables: Tables, forest: Groups, allowed: Groups, sized: Groups, rules: Rules
) -> bool:
    """Whether all of one column's subgroups could be written.

    `allowed` may be named, and are in falling order of size. `sized` may have their size given.
    """
    safe = {
        rule: rows
        for rule, rows in allowed.items()
        if rule in forest and rules.may_estimate(rows) and rules.may_estimate(~rows)
    }
    # A group that is withheld must not be the difference between everyone and the others.
    while 0 < len(safe) < len(forest) and not rules.may_estimate(_rest(safe)):
        safe.popitem()
    for rule in (rule for rule in forest if rule in safe and rule not in tables.groups):
        # If few people are in no group, they join the smallest, whose size is then not given.
        hides = rule == [*safe][-1] and rules.is_small(_rest(safe))
        tables.groups[rule] = safe[rule] | _rest(safe) if hides else safe[rule]
        # The effect is of the group with those few, but the baseline table counts it without.
        tables.told.setdefault(rule, tables.groups[rule])
        if rule in sized and not hides:
            tables.sizes[rule] = rules.count(safe[rule])
    return len(safe) == len(forest)


def _rest(groups: Groups) -> Mask:
    """The rows that are in none of them."""
    return np.asarray(~np.any([*groups.values()], axis=0))


def _classes(column: pl.Series) -> dict[str, Mask] | None:
    """Each value's rows, if there are few. Their mean and sd would give the counts away."""
    values, name = numbers(column), quote_name(column.name)
    distinct, names = np.unique(values[~np.isnan(values)]), levels(column)
    if names is None and len(distinct) > MOST_VALUES:
        return None
    return {
        f"{name} = {literal(names[int(v)] if names else as_written(column, v))}": values == v
        for v in distinct
    }


def _cuts(rule: str, name: str) -> list[str]:
    return re.findall(r"[>=] (?:DATE ')?([-+.e0-9]+)", rule.replace(quote_name(name) + " ", " "))


def _holders(column: pl.Series, cut: str) -> Mask:
    value = np.datetime64(cut).astype(np.int64) if column.dtype == pl.Date else float(cut)
    return np.asarray(numbers(column) == value)
