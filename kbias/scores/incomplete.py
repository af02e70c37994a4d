"""Rows that lack a confounder, which an indicator of the gap would leave confounded.

Complete rows are right whether a value was lost or never measured. But many columns with a few
gaps each leave few of them, so a column must be complete only if its gaps could move a test.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np
import polars as pl
from scipy.special import chdtri

from kbias.data.cells.spelling import listing
from kbias.data.limits import MIN_ARM_ROWS
from kbias.data.study import Study
from kbias.designs.base import Design, Exposure
from kbias.errors import DataError, Notice
from kbias.numerics.arrays import Floats, Ints, Mask
from kbias.numerics.codes import levels, numbers, take
from kbias.numerics.sampling import thin
from kbias.settings.fields import DataSettings

MOST_ROWS = 30_000
# In standard errors, the bias that gaps may leave among a column's incomplete rows, and overall.
OWN_BIAS, JOINT_BIAS = 0.5, 0.25
CHANCE = 0.01
FEW_COMPLETE = 30
MOST_OF_TRIAL = 0.5


def complete_rows(study: Study, design: Design, settings: DataSettings) -> Study:
    """The study without the rows that lack a confounder, which are counted. It may be one alone."""
    trial = study.in_trial
    gaps = {
        column.name: missing
        for column in study.covariates.iter_columns()
        if column.has_nulls() and (missing := np.isnan(numbers(column)))[~trial].any()
    }
    if settings.missing == "indicator" or not gaps:
        return study
    outcome = study.outcome
    if study.event is not None:
        outcome = 1.0 * (study.event & (outcome <= (settings.horizon or np.inf)))
    names: set[str] = set()
    for exposure in design.exposures(study, outcome):
        names |= _confounders(study, gaps, exposure, outcome)
    if not names:
        return study

    lacking = np.any([gaps[n] & ~(trial & (n in study.obs_only)) for n in names], axis=0)
    lacking &= ~study.outside
    columns = listing(sorted(names))
    # The trial's incomplete rows would have no counterpart, and may well be other kinds of people.
    borrows = (lacking & trial).sum() > MOST_OF_TRIAL * trial.sum()
    lacking &= ~(trial & borrows)
    for arm in design.obs_arms(study):
        left = int((arm & ~lacking).sum())
        if left < max(MIN_ARM_ROWS, min(FEW_COMPLETE, arm.sum() / 2)):
            raise DataError(
                f"Only {left} of the {arm.sum():,} rows in an arm of the observational study have "
                f"all of {columns}, which confound, and that is too few complete rows. Impute them "
                "first, or keep the rows with --missing indicator, which leaves them confounded."
            )
    return _without(study, lacking, columns, bool(borrows))


@dataclass(frozen=True)
class _Slopes:
    """A column's part in a linear regression on all covariates."""

    slopes: Floats
    spread: Floats
    """The covariance of its terms, given the other covariates."""
    real: bool


def _confounders(
    study: Study, gaps: dict[str, Mask], exposure: Exposure, outcome: Floats
) -> set[str]:
    """The fewest columns without whose gaps the rest leave little, by omitted-variable bias."""
    if not exposure.measured.any() or len(np.unique(exposure.exposed[exposure.rows])) < 2:
        return set()
    on_exposure, variance = _regress(study, gaps, 1.0 * exposure.exposed, exposure.rows)
    on_outcome, _ = _regress(study, gaps, exposure.outcome, exposure.measured, exposure.exposed)
    _, noise = _regress(study, {}, outcome, exposure.rows, study.treated)
    # The variance of the average bias. A study alone is compared with a trial of unknown size.
    sizes = [int(rows.sum()) for rows in (study.in_trial, ~study.in_trial) if rows.any()]
    se = np.sqrt(4 * noise * sum(1 / size for size in sizes))
    overall, chosen = {}, set()
    for name, missing in gaps.items():
        first, second, share = on_exposure[name], on_outcome[name], missing[~study.in_trial].mean()
        if first.real and second.real:
            bias = float(first.slopes @ first.spread @ second.slopes) / variance
            if abs(bias) > OWN_BIAS * se / np.sqrt(share):
                chosen.add(name)
            else:
                overall[name] = bias * share
    while abs(total := sum(overall.values())) > JOINT_BIAS * se:
        chosen.add(worst := max(overall, key=lambda name: overall[name] * total))
        del overall[worst]
    return chosen


def _regress(
    study: Study, gaps: dict[str, Mask], target: Floats, among: Mask, beside: Mask | None = None
) -> tuple[dict[str, _Slopes], float]:
    """The slopes of each column with gaps, and the residual variance."""
    rows = thin(np.flatnonzero(among), MOST_ROWS)
    terms, blocks = [np.ones(len(rows)) if beside is None else 1.0 * beside[rows]], {}
    for column in study.covariates.iter_columns():
        *own, missing = _terms(column, rows)
        blocks[column.name] = slice(len(terms), len(terms) + len(own)), 1 - missing.mean()
        terms += [*own, missing] if missing.any() else own
    design = np.array(terms)
    design -= design.mean(axis=1, keepdims=True)
    centred = target[rows] - target[rows].mean()
    inverse = np.linalg.inv(design @ design.T + np.eye(len(terms)))
    slopes = inverse @ (design @ centred)
    residual = centred - slopes @ design
    variance = float(residual @ residual) / max(len(rows) - len(terms), len(rows) / 2) + 1e-300
    found = {}
    for name in gaps:
        block, share = blocks[name]
        information, own_slopes = np.linalg.inv(inverse[block, block]), slopes[block]
        real = own_slopes @ information @ own_slopes > variance * chdtri(len(own_slopes), CHANCE)
        found[name] = _Slopes(own_slopes, information / max(share * len(rows), 1), bool(real))
    return found, variance


def _terms(column: pl.Series, rows: Ints) -> Iterator[Floats]:
    """Levels, or a line and a bend; and last, where the value is missing."""
    values = numbers(column, rows)
    missing = np.isnan(values)
    if (names := levels(column)) is not None:
        yield from (1.0 * (values == code) for code in range(len(names)))
    else:
        everyone = numbers(column, np.arange(0, len(column), len(column) // MOST_ROWS + 1))
        everyone = everyone[~np.isnan(everyone)]
        centre, spread = (everyone.mean(), everyone.std() or 1.0) if len(everyone) else (0.0, 1.0)
        scaled = np.nan_to_num(np.clip((values - centre) / spread, -4, 4))
        yield scaled
        if len(np.unique(everyone[:: len(everyone) // 500 + 1])) > 2:
            yield np.abs(scaled)
    yield 1.0 * missing


def _without(study: Study, lacking: Mask, columns: str, borrows: bool) -> Study:
    summary, trial = dict(study.summary), study.in_trial
    for role, gone in (("rct", lacking & trial), ("obs", lacking & ~trial)):
        if count := int(gone.sum()):
            entry = dict(summary[role])
            entry["rows_used"] -= count
            entry["treated"] -= int((gone & study.treated).sum())
            entry["control"] -= int((gone & ~study.treated).sum())
            reason = {"reason": f"a confounder is missing: {columns}", "rows": count}
            summary[role] = entry | {"left_out": [*entry["left_out"], reason]}
    share = float(lacking[~trial].mean())
    message = f"{share:.0%} of the observational rows lack {columns}, and are set aside. " + (
        "Most trial rows lack them too. Those borrow values from similar rows, which is right "
        "only if the values are missing at random."
        if borrows
        else "The result speaks for people whose values are recorded."
    )
    told = [Notice("incomplete-rows", message, decisive=borrows)] if borrows or share > 0.25 else []
    rows = np.flatnonzero(~lacking)
    kept = {
        field.name: value[rows] if isinstance(value, np.ndarray) else _rows_of(value, rows)
        for field in fields(study)
        if isinstance(value := getattr(study, field.name), np.ndarray | pl.DataFrame) and len(value)
    }
    return replace(study, summary=summary, notices=(*study.notices, *told), **kept)  # type: ignore[arg-type]


def _rows_of(frame: pl.DataFrame, rows: Ints) -> pl.DataFrame:
    return pl.DataFrame([take(column, rows) for column in frame.iter_columns()], height=len(rows))
