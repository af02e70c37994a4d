"""Rows that lack a confounder, which an indicator of the gap would leave confounded.

Complete rows are right whether a value was lost or never measured. But many columns with a few
gaps each leave few of them, so a column must be complete only if its gaps could move a test.
"""

from dataclasses import fields, replace

import numpy as np
import polars as pl

from kbias.data.cells.spelling import listing
from kbias.data.limits import MIN_ARM_ROWS
from kbias.data.study import Study
from kbias.designs.base import Design
from kbias.errors import DataError, Notice
from kbias.numerics.arrays import Ints, Mask
from kbias.numerics.codes import drain, numbers
from kbias.scores.gaps import costly_gaps
from kbias.settings.fields import DataSettings

# Conventions: the complete rows that an arm needs, and the most of the trial that may be lost.
FEW_COMPLETE, MOST_OF_TRIAL = 30, 0.5


def complete_rows(study: Study, design: Design, settings: DataSettings) -> Study:
    """The study without the rows that lack a confounder, which are counted. It may be one alone.

    The study that is passed in is used up.
    """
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
        names |= costly_gaps(study, gaps, exposure, outcome)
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
    return drain(frame, frame.columns, rows) if frame.width else pl.DataFrame(height=len(rows))
